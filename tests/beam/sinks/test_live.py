import os
import threading

import apache_beam as beam
import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from fleet_beam.io.sinks import live, tick_files
from fleet_beam.io.sinks.live import WriteLive
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.errors import OutputError
from fleet_beam.model.reports import REPORT_SCHEMA, Rejected, Report, to_table
from fleet_beam.model.tables import ESTIMATES, REJECTED

DAY = 86_400


def report(key, second=DAY, butterflies=1.0, edges=4):
    time = None if second is None else Timestamp(second)
    return Report(key, time, "1d", butterflies, 0.0, 9.0, False, edges, 4, "tsw")


def add(folder, *reports, second=DAY):
    tick_files.add_tick(str(folder), ESTIMATES, second, to_table(reports, REPORT_SCHEMA))


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def written(folder):
    return sorted(pq.read_table(folder).to_pandas()[["key", "butterflies"]].values.tolist())


def test_a_tick_worked_out_again_adds_only_what_is_new(tmp_path):
    add(tmp_path, report("a"), report("b"))
    add(tmp_path, report("b", butterflies=7.0, edges=5), report("c"), report("c"))
    add(tmp_path, report("c"), report("a"))

    assert names(tmp_path) == [
        f"estimates/date=1970-01-02/000000-{part}.parquet" for part in (0, 1)
    ]
    assert written(tmp_path) == [["a", 1.0], ["b", 1.0], ["c", 1.0]]


def test_ticks_within_a_second_and_reports_without_a_tick_are_told_apart(tmp_path):
    add(tmp_path, report("a", DAY), report("a", None, edges=10))
    add(tmp_path, report("a", DAY + 0.5), report("a", None, edges=10), report("a", None, edges=20))
    assert len(written(tmp_path)) == 4


def test_a_write_that_fails_leaves_nothing_to_read(tmp_path, monkeypatch):
    def fail(_):
        (draft,) = names(tmp_path)
        assert pq.read_table(tmp_path / draft).num_rows == 1
        assert pq.read_table(tmp_path).num_rows == 0
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="no space"):
        add(tmp_path, report("a"))
    assert names(tmp_path) == []


@pytest.mark.parametrize("second", [-(10**11), 10**12])
def test_a_tick_outside_the_calendar_is_still_written(tmp_path, second):
    tick_files.add_tick(str(tmp_path), ESTIMATES, second, to_table([report("a")], REPORT_SCHEMA))
    assert len(names(tmp_path)) == 1


def write(folder, stream, *flags, overwrite=False, table=ESTIMATES):
    options = PipelineOptions(["--streaming", *flags])
    with beam.Pipeline("BundleBasedDirectRunner", options) as pipeline:
        _ = pipeline | stream | WriteLive(str(folder), table, table.schema, overwrite)


def reports_on(*days):
    stream = test_stream.TestStream()
    for number, day in enumerate(days):
        stream.add_elements([TimestampedValue(report(str(number), day * DAY), day * DAY)])
        stream.advance_watermark_to(max(days[: number + 1]) * DAY + number + 1)
    return stream.advance_watermark_to_infinity()


def test_a_report_behind_the_watermark_is_kept_and_readers_see_one_table(tmp_path):
    write(tmp_path, reports_on(1, 2, 1))

    assert len(names(tmp_path)) == 3
    assert sorted(pd.read_parquet(tmp_path)["key"]) == ["0", "1", "2"]
    query = f"select key from '{tmp_path}/*/*/*.parquet' where date = '1970-01-02' order by key"
    assert duckdb.sql(query).fetchall() == [("0",), ("2",)]


@pytest.mark.parametrize("flag", ["--savepoint_path=somewhere", "--create_from_snapshot=some-id"])
def test_an_earlier_run_is_added_to_only_by_a_job_that_continues_it(tmp_path, flag):
    add(tmp_path, report("earlier"))
    with pytest.raises(OutputError, match="already holds the output of another run"):
        write(tmp_path, reports_on(1))

    write(tmp_path, reports_on(1), flag)
    assert written(tmp_path) == [["0", 1.0], ["earlier", 1.0]]
    write(tmp_path, reports_on(2), overwrite=True)
    assert written(tmp_path) == [["0", 1.0]]


def test_a_writer_that_loses_a_race_replaces_nothing(tmp_path, monkeypatch):
    add(tmp_path, report("first"))
    monkeypatch.setattr(tick_files, "_read_tick", lambda *_: [])
    with pytest.raises(FileExistsError):
        add(tmp_path, report("second"))
    assert written(tmp_path) == [["first", 1.0]]


def test_the_first_reports_of_a_tick_do_not_wait_and_the_rest_share_a_file(tmp_path):
    stream = test_stream.TestStream()
    for key in "abcd":
        stream.add_elements([TimestampedValue(report(key), DAY)])
    write(tmp_path, stream.advance_watermark_to_infinity())

    files = [pq.read_table(tmp_path / name)["key"].to_pylist() for name in names(tmp_path)]
    assert files == [["a"], ["b", "c", "d"]]


def bad_messages():
    table = pa.table([["late"], ["topic"], [1], [b"x"]], schema=REJECTED_SCHEMA)
    rows = [TimestampedValue(row, 0) for row in (table, Rejected("empty", "topic", 2, b""))]
    return test_stream.TestStream().add_elements(rows).advance_watermark_to_infinity()


@pytest.mark.parametrize(
    ("stream", "table"), [(reports_on(1, 2), ESTIMATES), (bad_messages(), REJECTED)]
)
def test_a_folder_that_cannot_be_written_for_a_while_loses_nothing(
    tmp_path, monkeypatch, stream, table
):
    (folder := tmp_path / "out").touch()
    warned = threading.Event()

    def repair(subject, _):
        if subject == str(folder / table.name) and not warned.is_set():
            warned.set()
            folder.unlink()

    monkeypatch.setattr(live, "notice", repair)
    write(folder, stream, "--savepoint_path=somewhere", table=table)
    assert warned.is_set()
    assert len(pq.read_table(folder)) == 2


def test_a_folder_that_stays_unwritable_fails_the_bundle(tmp_path, monkeypatch):
    (tmp_path / "out").touch()
    monkeypatch.setattr(live, "_PATIENCE_SECONDS", 0)
    with pytest.raises(OutputError, match="out is not a folder"):
        write(tmp_path / "out", reports_on(1))
    with pytest.raises(Exception, match=r"Cannot write to .*estimates \(Not a directory\)"):
        write(tmp_path / "out", reports_on(1), "--savepoint_path=somewhere")
