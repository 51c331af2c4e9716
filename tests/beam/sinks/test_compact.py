"""Compacting a day while a job writes to it, restarts, and is read."""

import base64
import os
import threading
import time
from datetime import datetime, timezone
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main
from fleet_beam.io.sinks import compaction, merged_files, tick_files
from fleet_beam.io.storage.stores import LocalStore
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.reports import ALERT_SCHEMA, REPORT_SCHEMA, alerts_of, schema_of, to_table
from fleet_beam.model.tables import ALERTS, ESTIMATES
from tests.beam.sinks import test_alerts
from tests.beam.sinks.test_live import DAY, names, report

STORED = Path(__file__).parent / "stored"


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(compaction, "LISTING_SECONDS", 0)


def tick(out, second, keys="ab", timed=True):
    reports = [report(key, second if timed else None, edges=second) for key in keys]
    tick_files.add_tick(str(out), ESTIMATES, second, to_table(reports, REPORT_SCHEMA))


def rows(out):
    table = pq.read_table(out / "estimates")
    return sorted(zip(table["edges"].to_pylist(), table["key"].to_pylist(), strict=True))


def compact(out):
    return [compaction.compact(day) for day in compaction.days_in(str(out))]


def test_the_command_merges_finished_days_of_every_table_and_nothing_else(tmp_path, capsys):
    out, now = tmp_path / "out[1]", int(datetime.now(timezone.utc).timestamp()) + 60
    for second in (DAY, DAY + 1, DAY + 2, now, now + 1):
        tick(out, second)
        raised = alerts_of(test_alerts.report(test_alerts.ring(str(second))))
        tick_files.add_tick(str(out), ALERTS, second, to_table(list(raised), ALERT_SCHEMA))
    day = out / "estimates/date=1970-01-02"
    old, new = (f".{digit * 32}.partial" for digit in "01")
    for name in ("notes.txt", ".notes.partial", old, new):
        (day / name).touch()
    for name in (old, ".notes.partial"):
        os.utime(day / name, (0, 0))
    today = [name for name in names(out) if "1970" not in name]

    assert main(["compact", str(out)]) == 0
    assert "estimates/date=1970-01-02: replaced 3 files with 1 file" in capsys.readouterr().err
    assert names(day) == [new, ".notes.partial", "merged-0.parquet", "notes.txt"]
    assert [name for name in names(out) if "1970" not in name] == today
    assert len(pq.read_table(out / "alerts/date=1970-01-02/merged-0.parquet")) == 3

    for raw in (b"x", b"y"):
        table = pa.table([["late"], ["topic"], [1], [raw]], schema=REJECTED_SCHEMA)
        tick_files.add_rejected(str(out), table)
    assert main(["compact", str(out), "--before=9999-01-01"]) == 0
    (merged,) = (out / "rejected").glob("*/*")
    assert sorted(pq.read_table(merged)["raw"].to_pylist()) == [b"x", b"y"]


def test_a_folder_without_days_and_a_wrong_date_are_refused(tmp_path, capsys):
    assert main(["compact", str(tmp_path)]) == 1
    assert main(["compact", str(tmp_path), "--before=yesterday"]) == 2
    assert "no folders of days" in capsys.readouterr().err


@pytest.mark.parametrize("timed", [True, False])
def test_a_restart_after_compaction_writes_only_what_is_new(tmp_path, monkeypatch, timed):
    monkeypatch.setattr(merged_files, "_GROUP_ROWS", 3)
    monkeypatch.setattr(compaction, "_MOST_BYTES", 300)
    for keys in ("ab", "abc", "abcd", "abcd"):
        for second in range(DAY, DAY + 6):
            tick(tmp_path, second, keys, timed)
        expected = [(second, key) for second in range(DAY, DAY + 6) for key in keys]
        assert rows(tmp_path) == expected
        compact(tmp_path)
        assert rows(tmp_path) == expected
    assert sum("merged" not in name for name in names(tmp_path)) <= 1


@pytest.mark.parametrize("deleted", [0, 1, 3])
def test_a_compaction_that_is_cut_short_is_finished_by_the_next(tmp_path, monkeypatch, deleted):
    for keys in ("a", "ab"):
        tick(tmp_path, DAY, keys)
        tick(tmp_path, DAY + 1, keys)
    before, delete = rows(tmp_path), LocalStore.delete

    def die(self, paths):
        delete(self, paths[:deleted])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LocalStore, "delete", die)
        compact(tmp_path)
    assert sorted(set(rows(tmp_path))) == before
    tick(tmp_path, DAY, "abc")
    compact(tmp_path)
    assert rows(tmp_path) == sorted([*before, (DAY, "c")])


def test_two_compactions_at_once_merge_each_file_once(tmp_path, monkeypatch):
    for second in range(DAY, DAY + 3):
        tick(tmp_path, second)
    before, read_some = rows(tmp_path), compaction._read_some

    def overtaken(*arguments):
        tables = read_some(*arguments)
        monkeypatch.setattr(compaction, "_read_some", read_some)
        compact(tmp_path)
        return tables

    monkeypatch.setattr(compaction, "_read_some", overtaken)
    assert compact(tmp_path) == [(3, 0)]
    assert rows(tmp_path) == before


@pytest.mark.slow
def test_a_reader_misses_no_row_while_a_job_restarts_and_days_are_merged(tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "LISTING_SECONDS", 0.2)
    written = []

    def job():
        for last in range(DAY, DAY + 40):
            for second in range(max(last - 2, DAY), last + 1):
                tick(tmp_path, second)
            written.append(last)

    def compactions():
        while threads[0].is_alive():
            compact(tmp_path)
            time.sleep(0.01)
        compact(tmp_path)

    threads = [threading.Thread(target=work) for work in (job, compactions)]
    for thread in threads:
        thread.start()
    query = f"select count(distinct (key, time)) from '{tmp_path}/estimates/*/*.parquet'"
    while threads[1].is_alive():
        least = 2 * len(written)
        try:
            assert duckdb.sql(query).fetchall()[0][0] >= least
        except duckdb.IOException as error:
            assert "No such file" in str(error) or "No files found" in str(error)
    assert rows(tmp_path) == [(second, key) for second in range(DAY, DAY + 40) for key in "ab"]


def test_a_damaged_file_is_named_and_nothing_is_deleted(tmp_path, capsys):
    for second in range(DAY, DAY + 3):
        tick(tmp_path, second)
    (tmp_path / "estimates/date=1970-01-02/000001-0.parquet").write_bytes(b"torn")
    before = names(tmp_path)
    assert main(["compact", str(tmp_path)]) == 1
    assert "000001-0.parquet is damaged" in capsys.readouterr().err
    assert names(tmp_path) == before


def test_a_merged_file_of_version_1_still_keeps_a_tick_from_being_written_twice(tmp_path):
    (day := tmp_path / "estimates/date=1970-01-02").mkdir(parents=True)
    stored = base64.b64decode((STORED / "merged.v1.base64").read_text())
    (day / "merged-0.parquet").write_bytes(stored)
    tick(tmp_path, DAY + 1, "abc")
    assert rows(tmp_path) == [(DAY, "a"), (DAY, "b"), *((DAY + 1, key) for key in "abc")]


def test_a_day_on_which_the_job_was_upgraded_is_merged_whole(tmp_path):
    """The earlier release's reports lack columns, and their rings lack fields."""
    schema = schema_of(test_alerts.WithRings)
    ring = pa.struct(list(schema.field("rings").type.value_type)[:9])
    earlier = pa.schema([*REPORT_SCHEMA, pa.field("rings", pa.list_(ring))])
    for key, columns in (("old", earlier), ("new", schema)):
        reports = [test_alerts.report(test_alerts.ring(key), key=key)]
        tick_files.add_tick(str(tmp_path), ESTIMATES, 60, to_table(reports, columns))
    compact(tmp_path)
    [merged] = tmp_path.glob("estimates/*/*")
    rings = [report["rings"][0] for report in pq.read_table(merged).to_pylist()]
    assert [(ring["id"], ring["resembles"]) for ring in rings] == [("old", None), ("new", None)]
