import errno
import os
import subprocess
import sys
from pathlib import Path

import apache_beam as beam
import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

import fleet_beam as fb
from fleet_beam.batch import sorting
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.sinks import staging
from fleet_beam.io.sinks.staged_file import StagedTable
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.reports import Rejected
from fleet_beam.model.tables import ESTIMATES
from fleet_beam.transforms.replay import replay
from tests.beam.transforms.running import COLUMNS, archive, in_process, orders, replayed

SQUARE = [(left, right) for left in "ab" for right in "xy"]


def write(folder, edges, overwrite=False, **options):
    with in_process() as pipeline:
        both = pipeline | beam.Create(edges) | fb.EstimateButterflies(**options).with_rejected()
        _ = both.estimates | fb.WriteEstimates(folder, overwrite)
        _ = both.rejected | fb.WriteRejected(folder, overwrite)


def contents(folder):
    paths = folder.rglob("*")
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in paths}


def test_pandas_and_duckdb_open_one_table_and_no_key_becomes_a_path(tmp_path):
    out = tmp_path / "out [1]"
    write(out, [(*edge, "../up") for edge in [*SQUARE, ("", "x")]], key=3, top=1)
    assert {name for name, data in contents(tmp_path).items() if data} == {
        "out [1]/estimates/estimates.parquet",
        "out [1]/rejected/rejected.parquet",
    }
    out = out.rename(tmp_path / "out")
    frame = pd.read_parquet(out / "estimates")
    assert frame[["key", "butterflies", "edges"]].values.tolist() == [["../up", 1.0, 4]]
    query = f"select top_left[1].butterflies, time from '{out}/estimates/*.parquet'"
    assert duckdb.sql(query).fetchall() == [(1.0, None)]
    assert len(pd.read_parquet(out / "rejected")) == 1
    column = pq.read_metadata(out / "estimates/estimates.parquet").row_group(0).column(0)
    assert column.compression == "ZSTD"


def test_a_second_run_is_refused_or_replaces_the_first_whole(tmp_path):
    write(tmp_path, SQUARE)
    first = contents(tmp_path)
    with pytest.raises(fb.OutputError, match="`overwrite`"):
        write(tmp_path, SQUARE)
    assert contents(tmp_path) == first
    (tmp_path / "estimates/date=2020-01-01").mkdir()
    archive(orders(), tmp_path / "estimates/date=2020-01-01/000000-0.parquet")
    write(tmp_path, [], overwrite=True)
    table = pq.read_table(tmp_path / "estimates")
    assert (len(table), table.column_names[:3]) == (0, ["key", "time", "window"])


def test_a_run_that_finished_first_is_not_destroyed(tmp_path):
    slower = in_process()
    _ = slower | beam.Create([(1, 2)]) | fb.EstimateButterflies() | fb.WriteEstimates(tmp_path)
    write(tmp_path, SQUARE)
    with pytest.raises(Exception, match="earlier run"):
        slower.run()
    assert pq.read_table(tmp_path / "estimates")["edges"].to_pylist() == [4]


def test_a_file_in_the_way_is_refused_before_the_job(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(fb.OutputError, match="notes is not a folder"):
        write(tmp_path / "notes" / "out", SQUARE)


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


FAILURES = {
    "strict": "row 1401",
    "max_reports": "more than 5 reports",
    "max_rejected": "100 of 1,500 rows",
    "full disk": "No space",
}


def test_a_failed_replay_leaves_everything_as_it_was(tmp_path, monkeypatch):
    table = orders()
    table = table.set_column(
        0, "user", pa.array([*table["user"].to_pylist()[:1400], *[None] * 100])
    )
    path, saved = archive(table, tmp_path / "orders.parquet"), tmp_path / "saved"
    replayed(path, tmp_path / "out", every="1d", save=saved)
    before = contents(tmp_path)

    monkeypatch.setattr(sorting, "INLINE_ROWS", 1)
    for failure, words in FAILURES.items():
        if failure == "full disk":
            monkeypatch.setattr(staging, "_read_parts", fill_the_disk)
        share = 0.01 if failure == "max_rejected" else 1
        estimate = fb.EstimateButterflies(
            every="1h",
            save=saved,
            overwrite=True,
            strict=failure == "strict",
            max_reports=5 if failure == "max_reports" else 999,
        )
        options = PipelineOptions([], temp_location=str(tmp_path))
        with pytest.raises(Exception, match=words):
            read = fb.ReadEdges(path, max_rejected=share, **COLUMNS)
            replay(read, estimate, str(tmp_path / "out"), options=options, overwrite=True)
        assert contents(tmp_path) == before, failure


def test_spilled_runs_are_removed_when_the_job_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "INLINE_ROWS", 1)
    options = PipelineOptions([], temp_location=str(tmp_path / "temp"))
    with beam.Pipeline("FnApiRunner", options) as pipeline:
        _ = pipeline | beam.Create(SQUARE) | fb.EstimateButterflies()
    assert contents(tmp_path) == {"temp": False}


KILLED_WHILE_WRITING = """
import os, signal, sys
from fleet_beam.cli.loading import load_beam
load_beam(bare=True)
import fleet_beam as fb
from fleet_beam.batch import scratch
from fleet_beam.batch import sorting
from fleet_beam.io.sinks import staging
from fleet_beam.transforms.replay import replay

sorting.INLINE_ROWS = 1
write = staging._Part._write
staging._Part._write = lambda self: (write(self), os.kill(os.getpid(), signal.SIGKILL))
replay(fb.ReadEdges(sys.argv[1], key="shop"), fb.EstimateButterflies(), sys.argv[2], overwrite=True)
"""


def test_a_killed_run_leaves_no_result_and_the_next_run_clears_up(tmp_path, monkeypatch):
    path, out, temp = (
        archive(orders(), tmp_path / "orders.parquet"),
        tmp_path / "out",
        tmp_path / "t",
    )
    temp.mkdir()
    write(out, SQUARE)
    before = contents(out)
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, path, out]
    assert subprocess.run(command, env={**os.environ, "TMPDIR": str(temp)}).returncode == -9
    left_behind = contents(out).keys() - before.keys()
    assert before.items() <= contents(out).items()
    assert left_behind and all(n[0] == "." and not n.endswith("parquet") for n in left_behind)

    (abandoned,) = temp.glob("fleet-beam-spill-*")
    os.utime(abandoned, (0, 0))
    monkeypatch.setattr("tempfile.tempdir", str(temp))
    write(out, SQUARE, overwrite=True)
    assert contents(out) == before
    assert not abandoned.exists()


def test_an_unknown_file_system_is_refused():
    with pytest.raises(fb.UsageError, match="No installed file system serves nowhere://out"):
        fb.WriteEstimates("nowhere://out")


def test_a_sink_refuses_what_is_meant_for_another(tmp_path):
    both = in_process() | beam.Create(SQUARE) | fb.EstimateButterflies().with_rejected()
    wrong = [
        (both, fb.WriteEstimates),
        (both.rejected, fb.WriteEstimates),
        (both.estimates, fb.WriteRejected),
    ]
    for n, (rows, sink) in enumerate(wrong):
        with pytest.raises(fb.UsageError, match="takes only the"):
            _ = rows | str(n) >> sink(tmp_path)


def test_edges_are_not_taken_for_results(tmp_path):
    edges = in_process() | beam.Impulse() | beam.Map(id).with_output_types(EdgeBatch)
    with pytest.raises(fb.UsageError, match="takes only the"):
        _ = edges | fb.WriteRejected(tmp_path)


def test_rejected_rows_may_come_as_tables_and_from_several_steps(tmp_path):
    table = pa.table([["late"], ["a"], [2], [b"x"]], schema=REJECTED_SCHEMA)
    with in_process() as pipeline:
        tables = pipeline | "Tables" >> beam.Create([table])
        rows = pipeline | "Rows" >> beam.Create([Rejected("empty", "a", 1, None)])
        _ = (tables, rows) | fb.WriteRejected(tmp_path)
    assert pq.read_table(tmp_path / "rejected")["reason"].to_pylist() == ["empty", "late"]


def test_a_file_that_is_discarded_takes_its_new_folders_with_it(tmp_path):
    file = StagedTable(str(tmp_path / "new/out"), ESTIMATES, False)
    Path(file.staged("job")).mkdir(parents=True)
    file.discard()
    assert contents(tmp_path) == {}
