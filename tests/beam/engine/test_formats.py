"""What earlier releases stored must open. Add to `stored/`; never change what is there."""

import base64
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.live.clock import SHARDS
from fleet_beam.live.estimate_fn import EstimateFn
from fleet_beam.model.blocks import Block, join
from fleet_beam.model.durations import DAY
from fleet_beam.model.keyed_blocks import shards_of
from fleet_beam.model.settings import check_settings
from tests.beam.engine.graphs import block_of
from tests.beam.engine.runner import FOREVER, Job, lateness_check
from tests.beam.transforms.running import START, archive, orders, replayed

OPTIONS = {"algorithm": "exact", "window": "2d", "every": "1d"}


def stored(name):
    return base64.decodebytes((Path(__file__).parent / "stored" / f"{name}.base64").read_bytes())


def test_a_block_of_version_1():
    assert [column.tolist() for column in Block.from_bytes(stored("block.v1"))[:6]] == [
        *([1, 2**63 - 1], [-2, 5], [3, -6]),
        *([1, -1], ["é", ""], ["x", "yz"]),
    ]


def test_a_block_of_version_2_is_put_in_the_order_of_its_log():
    """An edge is added, removed and added again at one time. Additions would else come first."""
    block = join([Block.from_bytes(stored("block.v2")), block_of([(7, 7, 1_000)])]).ordered()
    assert block.change.tolist() == [1, 1, -1, 1]
    assert block.sequence.tolist() == [b"", b"\x01", b"\x01\x00\x02", b"\xff"]


def test_a_live_job_resumes_from_state_of_version_1():
    """Three edges of a butterfly were reported on day 1, and the fourth waits for day 2."""
    job = Job(**OPTIONS)
    assert (SHARDS, shards_of(["a", "é"], SHARDS).tolist()) == (16, [3, 14])
    job.lateness.state[3, "clock"] = stored("clock.v1")
    job.streams.state["a", "stream"] = stored("stream.v1")
    job.streams.state["a", "waiting"] = [stored("waiting.v1")]
    job.streams.timers = {("a", "ts-tick", str(day * DAY)): day * DAY for day in (2, 3)}
    job.send("a", block_of([(9, 9, DAY - 1)]))
    job.advance(FOREVER)
    assert [(r.butterflies, r.edges) for r in job.reports["a"]] == [(1, 4), (0, 4), (0, 4)]
    assert [(row["reason"], row["origin"]) for row in job.rejected] == [("late", "topic")]


def test_a_replay_resumes_a_saved_run_of_version_1(tmp_path):
    (tmp_path / "streams.parquet").write_bytes(stored("saved.v1"))
    rest = pa.table({"user": ["bob"], "item": [2], "shop": ["a"], "at": ["1970-01-02"]})
    path = archive(rest, tmp_path / "rest.parquet")
    _, (report, *_) = replayed(path, tmp_path, resume=tmp_path, top=2, **OPTIONS)
    assert (report["butterflies"], report["edges"]) == (1, 4)
    assert {vertex["id"] for vertex in report["top_left"]} == {"ann", "bob"}


def test_a_live_job_resumes_from_a_journal_and_gathered_edges():
    """Of a 3 by 2 block, one edge is in the snapshot, two are marked, and three wait for day 4."""
    job = Job(algorithm="exact", window="9d", every="1d")
    states = json.loads((Path(__file__).parent / "stored" / "journal.v1.json").read_text())
    job.lateness.state = {
        (3, "clock"): base64.b64decode(states["clock"]),
        (3, "gathered"): list(map(base64.b64decode, states["gathered"])),
        (3, "gathered_bytes"): states["gathered_bytes"],
    }
    job.streams.state = {
        ("a", "stream"): base64.b64decode(states["stream"]),
        ("a", "waiting"): list(map(base64.b64decode, states["waiting"])),
    }
    job.lateness.timers = {(3, "ts-edge_tick", str(4 * DAY)): 4 * DAY}
    job.advance(4 * DAY + 1)
    assert [(report.butterflies, report.edges) for report in job.reports["a"]] == [(3, 6)]


def test_a_run_that_was_saved_under_auto_stays_with_its_algorithm(tmp_path):
    """The first three days of these orders were saved when "auto" with a window was tsw."""
    (tmp_path / "streams.parquet").write_bytes(stored("saved-auto.v1"))
    table, options = orders(300, days=6), {"window": "3d", "every": "1d", "max_edges": 32}
    cut = pa.scalar(START + 3 * DAY, table["at"].type)
    whole = archive(table, tmp_path / "whole.parquet")
    _, expected = replayed(whole, tmp_path / "whole", algorithm="tsw", **options)
    rest = archive(table.filter(pc.field("at") >= cut), tmp_path / "rest.parquet")
    _, found = replayed(rest, tmp_path / "rest", resume=tmp_path, **options)
    assert found == [report for report in expected if report["time"] > cut.as_py()]


def test_live_state_that_was_made_under_auto_stays_with_its_algorithm():
    job = Job(algorithm="tsw", window="2d", every="1d")
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(DAY + 1)
    auto = check_settings(window="2d", every="1d")
    job.lateness.restart(lateness_check(auto))
    job.streams.restart(EstimateFn(auto))
    job.send("a", block_of([(1, 2, DAY), (1, 3, 9 * DAY)]))
    job.advance(FOREVER)
    assert [report.algorithm for report in job.reports["a"]] == ["tsw"] * 7


def test_a_live_job_resumes_from_a_pack():
    """Of four streams, one has ended, one is idle, one has a marked tick, and one is new.

    Each has a gathered edge, and the third has two more that wait in the journal.
    """
    job = Job(algorithm="exact", every="1d", idle_timeout="4d")
    states = json.loads((Path(__file__).parent / "stored" / "pack.v1.json").read_text())
    job.lateness.state = {
        (0, "clock"): base64.b64decode(states["clock"]),
        (0, "gathered"): list(map(base64.b64decode, states["gathered"])),
        (0, "gathered_bytes"): states["gathered_bytes"],
    }
    job.streams.state = {
        ("#0", name): list(map(base64.b64decode, states[name])) for name in ("streams", "waiting")
    }
    job.lateness.timers = {(0, "ts-edge_tick", str(7 * DAY)): 7 * DAY}
    job.advance(7 * DAY + 1)
    found = [(report.butterflies, report.edges) for (report,) in job.reports.values()]
    assert sorted(found) == [(0, 1), (0, 1), (0, 151), (3, 6)]
