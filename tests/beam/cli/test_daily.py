"""A job that a scheduler runs each day: retries, stray rows, empty days, and two runs at once."""

import base64
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fleet_beam as fb
from fleet_beam.batch.saved import SavedRun
from fleet_beam.transforms import replay as replaying
from tests.beam.sinks.test_write import contents

JOB = "--left user --right item --key shop --time at --window 3d --every 1d --rings 2"
GO_ON = f"{JOB} --alert-threshold 5 --resume state --save state"
FIRST = f"{JOB} --alert-threshold 5 --save state"


def orders(day, rows=200):
    """A day of March. On the second, a ring joins in. Some rows come twice, as in real orders."""
    random = np.random.default_rng(day)
    found = [
        (f"u{user}", f"i{item}", "ab"[item % 2], at(day, int(second)))
        for user, item, second in random.integers((300, 100, 86_400), size=(rows, 3))
    ]
    ring = [(f"bot{n}", f"fake{m}", "a", at(day, 60)) for n in range(8) for m in range(8)]
    return found + found[:5] + (ring if day == 2 else [])


def at(day, second=0):
    return (datetime(2025, 3, day) + timedelta(seconds=second)).isoformat()


def csv(name, rows):
    Path(name).write_text("".join(f"{','.join(row)}\n" for row in [HEADER, *rows]))
    return name


HEADER = ("user", "item", "shop", "at")


def table(pattern, name="estimates"):
    files = sorted(Path().glob(f"{pattern}/{name}/*.parquet"))
    rows = pa.concat_tables(map(pq.read_table, files)).to_pylist()
    return sorted(rows, key=lambda row: (row["key"], row["time"], str(row)))


def ran(cli, line):
    done = cli(f"estimate {line}")
    assert done.status == 0, done.err
    return done.err


STRAY = ("early", "bird", "a", at(2, 3))


@pytest.mark.parametrize("given", ["each day's file", "one name", "all so far", "all there is"])
def test_with_until_daily_runs_report_what_one_run_would(cli, given):
    # The stray row is in two files, and is two rows. The third day is empty.
    far_ahead = ("far", "ahead", "b", at(4, 9))
    days = [[*orders(1), STRAY, far_ahead], [STRAY, *orders(2)], [], orders(4)]
    files = [csv(f"{number}.csv", rows) for number, rows in enumerate(days, 1)]
    ran(cli, f"{' '.join(files)} {JOB} --alert-threshold 5 --until 2025-03-05 --output whole")
    for day, rows in enumerate(days, 1):
        inputs = {
            "each day's file": [files[day - 1]],
            "one name": [csv("today.csv", rows)],
            "all so far": files[:day],
            "all there is": files,
        }[given]
        flags = f"{GO_ON if day > 1 else FIRST} --until 2025-03-0{day + 1} --output day{day}"
        said = ran(cli, f"{' '.join(inputs)} {flags}")
        assert ("wait in the saved run" in said) == (day < 4)
        assert ("skipped or empty" in said) == (day == 3)
    assert len(table("day3")) == 2
    assert max(row["time"] for row in table("whole")).day == 5
    assert table("whole", "alerts")
    for name in ("estimates", "alerts", "evidence"):
        assert table("day*", name) == table("whole", name)
    assert not SavedRun.find("state").waiting


def test_a_file_of_no_bytes_is_an_empty_day(cli):
    ran(cli, f"{csv('1.csv', orders(1))} {FIRST} --until 2025-03-02")
    Path("2.jsonl").touch()
    assert "skipped or empty" in ran(cli, f"2.jsonl {GO_ON} --until 2025-03-03 --output out")
    assert [row["time"].day for row in table("out")] == [3, 3]


def test_a_run_without_until_takes_the_rows_that_wait(cli):
    ran(cli, f"{csv('1.csv', [*orders(1), STRAY])} {FIRST} --until 2025-03-02T07:00Z")
    assert "Applied 270 edges" in ran(cli, f"{csv('2.csv', orders(2))} {GO_ON}")


@pytest.mark.parametrize("until", ["", "--until 2025-03-03"])
def test_a_retry_leaves_the_days_results_and_the_saved_run_alone(cli, until):
    ran(cli, f"{csv('1.csv', orders(1))} {FIRST}")
    day = [*orders(2), *([("early", "bird", "a", at(3, 3))] if until else [])]
    line = f"{csv('2.csv', day)} {GO_ON} {until} --output out --overwrite"
    ran(cli, line)
    before = contents(Path())
    assert table("out", "alerts")
    assert "left as they are" in ran(cli, line)
    assert contents(Path("out")) == {k[4:]: v for k, v in before.items() if k.startswith("out/")}
    assert len(SavedRun.find("state").waiting) == bool(until)

    # The next day may still replace them.
    ran(cli, f"{csv('3.csv', orders(3))} {GO_ON} --output out --overwrite")
    assert {row["time"].day for row in table("out")} == {4}
    assert sum(row["edges"] for row in table("out")) == 2 * 205 + len(day)


def test_a_retry_of_rows_without_times_is_not_applied_twice(cli):
    job = "--left user --right item --every-edges 100 --save state"
    ran(cli, f"{csv('1.csv', orders(1))} {job}")
    line = f"{csv('2.csv', orders(2))} {job} --resume state --output out --overwrite"
    ran(cli, line)
    before = contents(Path())
    assert "left as they are" in ran(cli, line)
    assert contents(Path()) == before


def test_without_until_a_stray_row_and_a_skipped_day_are_warned_of(cli):
    assert "warning" not in ran(cli, f"{csv('1.csv', orders(1))} {FIRST}")
    said = ran(cli, f"{csv('3.csv', [*orders(3), ('early', 'bird', 'a', at(4, 3))])} {GO_ON}")
    assert "no row from 2025-03-02T00:00:00Z to 2025-03-03T00:00:00Z, so 1 day was skip" in said
    assert "a tick that has only 1 of 206 rows" in said
    assert "--until" in said


@pytest.mark.parametrize("moment", ["_write", "_publish"])
def test_of_two_runs_on_one_saved_run_the_slower_changes_nothing(cli, monkeypatch, moment):
    ran(cli, f"{csv('1.csv', orders(1))} {FIRST}")
    ours, theirs = csv("ours.csv", orders(2)), csv("theirs.csv", orders(2, rows=50))
    step, after = getattr(replaying, moment), {}

    def let_another_run_in(*arguments, **options):
        monkeypatch.setattr(replaying, moment, step)
        working = set(Path("state").glob(".unfinished-*/*/*"))
        state = {"resume": "state", "save": "state", "window": "3d", "every": "1d", "rings": 2}
        fb.estimate(theirs, left="user", right="item", key="shop", time="at", **state)
        assert working and working <= set(Path("state").rglob("*"))
        after["saved"] = Path("state/streams.parquet").read_bytes()
        return step(*arguments, **options)

    monkeypatch.setattr(replaying, moment, let_another_run_in)
    slower = cli(f"estimate {ours} {GO_ON} --output out")
    assert slower.status == 1
    assert "Another run has replaced state/streams.parquet" in slower.err
    assert contents(Path("state")) == {"streams.parquet": after["saved"]}
    assert not Path("out").exists()


@pytest.mark.parametrize("rings", ["", "--rings 2"])
def test_overwrite_deletes_only_what_fleet_beam_wrote(cli, rings):
    ran(cli, f"{csv('1.csv', orders(1))} --rings 2 --suspects 5 --output .")
    theirs = ["alerts/notes.txt", "alerts/date=2025-01-01/part-0.parquet", "estimates/q1.parquet"]
    for path in map(Path, theirs):
        path.parent.mkdir(exist_ok=True)
        shutil.copy("alerts/alerts.parquet", path)
    ran(cli, f"1.csv {rings} --output . --overwrite")
    ours = ["estimates", "rejected", *(["alerts", "evidence"] if rings else [])]
    files = {name for name, content in contents(Path()).items() if content}
    assert files == {"1.csv", *theirs, *(f"{name}/{name}.parquet" for name in ours)}


@pytest.mark.parametrize(
    ("path", "flags"), [("alerts/alerts.parquet", "--rings 2"), ("streams.parquet", "--save .")]
)
def test_a_users_file_under_one_of_our_names_is_never_replaced(cli, path, flags):
    Path(path).parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"key": ["mine"]}), path)
    ran(cli, f"{csv('1.csv', orders(1))} --output . --overwrite")
    refused = cli(f"estimate 1.csv {flags} --output . --overwrite")
    assert (refused.status, "was not written by fleet-beam" in refused.err) == (1, True)
    assert pq.read_table(path).to_pydict() == {"key": ["mine"]}


@pytest.mark.parametrize(
    ("flags", "words"), [("--until 2025-03-02", "--until needs times"), ("--until May", "a date")]
)
def test_until_is_checked(cli, flags, words):
    refused = cli(f"estimate {csv('1.csv', orders(1))} {flags}")
    assert (refused.status, words in refused.err) == (2, True)


@pytest.mark.parametrize(("name", "waiting"), [("saved-rings.v1", 0), ("saved-waiting.v2", 1)])
def test_a_stored_run_goes_on_and_does_not_alert_again(cli, name, waiting):
    """The first two days were saved with the ring's alert: by 759adcc, and with a row waiting."""
    Path("state").mkdir()
    stored = Path(__file__).parent / "stored" / f"{name}.base64"
    Path("state/streams.parquet").write_bytes(base64.decodebytes(stored.read_bytes()))
    ran(cli, f"{csv('3.csv', orders(3))} {GO_ON} --output resumed")
    rows = [*orders(1), *orders(2), *orders(3), *[("early", "bird", "a", at(3, 3))] * waiting]
    ran(cli, f"{csv('all.csv', rows)} {JOB} --alert-threshold 5 --until 2025-03-04 --output whole")

    def counts(reports):
        return [(row["key"], row["butterflies"], row["edges"]) for row in reports]

    assert counts(table("resumed")) == counts(r for r in table("whole") if r["time"].day == 4)
    assert not table("resumed", "alerts")
    assert table("resumed")[0]["rings"][0]["id"] == table("whole", "alerts")[0]["id"]
