import sys
from types import SimpleNamespace

import pytest

from fleet_beam.cli import stream
from fleet_beam.model.durations import SECOND
from fleet_beam.runners.flink.rest import Flink
from fleet_beam.runners.flink.supervise.metrics import WATERMARK, read_metrics
from fleet_beam.runners.flink.supervise.status import METRICS, Status
from tests.beam.flink.fake_flink import JOB

NOON = 1_709_294_400
"""2024-03-01 12:00:00, in seconds."""


@pytest.fixture
def status():
    """Of a job with a tick every minute, and 5 s of lateness."""
    return Status(60 * SECOND, 5 * SECOND, NOON)


def at(seconds):
    return {WATERMARK: (NOON + seconds) * 1000}


def test_the_line_gives_rate_tick_lag_and_rejected_rows(status):
    status.update([{"edges_read": 1000}, {WATERMARK: -(2**63)}], NOON + 60)
    assert status.line() == "0 edges/s, no tick yet, 0 rejected"
    sources = [{"edges_read": 7000, "rows_rejected": 2}, {"edges_read": 6000}]
    status.update([*sources, {**at(69), "rows_late": 1}, at(64)], NOON + 70)
    assert status.line() == "1,200 edges/s, last tick 2024-03-01 12:00:00, lag 6 s, 3 rejected"
    status.update([{"edges_read": 10}, at(65)], NOON + 72)  # The tasks have restarted.
    assert status.line() == "0 edges/s, last tick 2024-03-01 12:01:00, lag 7 s, 0 rejected"


def test_a_terminal_gets_one_line_and_a_log_one_a_minute(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(stream, "time", clock)
    line = stream.StatusLine()

    def shown():
        for second in range(0, 130, 2):
            clock.monotonic = second.__int__
            line.show("1 edges/s")
        return capsys.readouterr().err

    assert shown().count("\n") == 2
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    redrawn = shown()
    assert "\n" not in redrawn
    assert redrawn.count("edges/s") == 65


def warned_at(status, watermark, caplog):
    seconds = []
    for second in range(200):
        status.update([at(watermark(second))], NOON + second)
        status.warn_of_stall(lambda: "a reason")
        seconds += [second] * caplog.text.count(": a reason")
        caplog.clear()
    return seconds


@pytest.mark.parametrize(
    ("watermark", "expected"),
    [
        (lambda second: second - 1, []),
        (lambda second: -86_400 + 10 * second, []),
        (lambda second: min(second, 20), [95, 155]),
        (lambda second: -86_400, [30, 90, 150]),
    ],
    ids=["live", "catching up", "live, then stalled", "stalled in the past"],
)
def test_a_stall_is_told_30_s_after_the_tick_was_due(watermark, expected, status, caplog):
    assert warned_at(status, watermark, caplog) == expected


def test_the_awaited_partition_is_the_one_furthest_behind(status):
    def source(partition, lag):
        return {"awaited_partition": partition, "awaited_reason": 4, "watermark_lag_ms": lag}

    status.update([source(0, 10), source(3, 90_000), at(5)], NOON + 100)
    assert (status.awaited(), status.is_behind) == ((3, 4), False)
    status.update([source(0, -1), source(3, 90_000), at(5)], NOON + 100)
    assert (status.awaited(), status.is_behind) == ((0, 4), False)
    status.update([source(0, 10), source(3, 20), at(5)], NOON + 100)
    assert status.is_behind


def test_metrics_are_read_by_subtask(fake):
    fake.run_job("any")
    values = {
        "0.currentInputWatermark": "7",
        "0.Step.currentInputWatermark": "1",
        "0.Parse.fleet_beam.rows_rejected": "2",
        "0.Route.fleet_beam.rows_rejected": "3",
        "1.Route.fleet_beam.edges_read": "4",
        "1.Route.other.edges_read": "9",
    }
    asked = [name for name in values if "Step" not in name and "other" not in name]
    path = f"jobs/{JOB}/vertices/v/metrics"
    fake.answers[path] = [{"id": name} for name in values]
    answer = [{"id": name, "value": values[name]} for name in asked]
    fake.answers[f"{path}?get={'%2C'.join(asked)}"] = answer
    found = read_metrics(Flink(fake.url), JOB, METRICS)
    assert found == [{WATERMARK: 7, "rows_rejected": 5}, {"edges_read": 4}]
