"""A user's own steps between the source and the estimator."""

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

import fleet_beam as fb
from fleet_beam.io.files import batches, source
from fleet_beam.io.files.text import lines
from tests.beam.transforms.running import (
    COLUMNS,
    archive,
    as_dicts,
    collect,
    in_process,
    orders,
    replayed,
    run,
    streaming,
)

SAMPLED = {"max_edges": 64, "window": "3d", "every": "1d", "top": 2}
CRAWLERS = [3, 4, 5]
HUMANS = ~pc.field("left").isin(CRAWLERS)


def as_roles(table):
    return table.select(list(COLUMNS.values())).rename_columns(list(COLUMNS))


def through_arrow(batch, expression=HUMANS):
    return fb.EdgeBatch.from_arrow(batch.to_arrow().filter(expression))


@pytest.fixture(scope="module")
def without_crawlers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("humans")
    humans = orders().filter(~pc.field("user").isin(CRAWLERS))
    return replayed(archive(humans, folder / "humans.parquet"), folder, **SAMPLED)[1]


def test_a_source_can_be_filtered_mapped_and_teed(tmp_path, without_crawlers):
    path = archive(orders(), tmp_path / "orders.parquet")
    estimate = fb.EstimateButterflies(**SAMPLED)
    with in_process() as pipeline:
        edges = pipeline | fb.ReadEdges(path, **COLUMNS)
        crawlers = beam.pvalue.AsList(pipeline | beam.Create(CRAWLERS))
        steps = {
            "filter": beam.Map(lambda b, ids: b.filter(~pc.field("left").isin(ids)), crawlers),
            "map": beam.Map(through_arrow),
            "table": beam.Map(lambda batch: batch.to_arrow().filter(HUMANS)),
        }
        found = [collect(edges | n >> step | f"Of {n}" >> estimate) for n, step in steps.items()]
        tables = collect(edges | beam.Map(lambda batch: batch.to_arrow()))
    assert [as_dicts(reports) for reports in found] == [without_crawlers] * 3
    assert pa.concat_tables(tables).equals(as_roles(orders()))


def test_files_and_batches_in_memory_flatten_into_one_stream(tmp_path):
    table, columns = orders(), {**COLUMNS, "key": None}
    whole = archive(table, tmp_path / "whole.parquet")
    _, expected = replayed(whole, tmp_path, columns, **SAMPLED)
    pipeline = in_process()
    read = pipeline | fb.ReadEdges(archive(table[::2], tmp_path / "half.parquet"), **columns)
    rest = pipeline | beam.Create([fb.EdgeBatch.from_arrow(as_roles(table[1::2]).drop("key"))])
    reports = run((read, rest) | beam.Flatten() | fb.EstimateButterflies(**SAMPLED))
    assert as_dicts(reports) == expected


def test_flattened_sources_must_have_the_same_columns(tmp_path):
    path, pipeline = archive(orders(), tmp_path / "orders.parquet"), in_process()
    reads = [pipeline | str(key) >> fb.ReadEdges(path, 1, 2, key=key) for key in ("shop", None)]
    with pytest.raises(fb.UsageError, match="Give `key` to all of the flattened sources"):
        run(reads | beam.Flatten() | fb.EstimateButterflies())


def test_a_step_in_a_live_job_and_keyed_pairs_equal_the_replay(without_crawlers):
    table = as_roles(orders())
    stream = test_stream.TestStream()
    for start in range(0, len(table), 500):
        part = table[start : start + 500]
        at = int(part["time"][0].as_py().timestamp())
        stream.advance_watermark_to(at)
        stream.add_elements([TimestampedValue(fb.EdgeBatch.from_arrow(part), at)])

    def pairs(batch):
        for row in batch.to_arrow().to_pylist():
            pair = row["key"], (row["left"], row["right"])
            yield TimestampedValue(pair, row["time"].timestamp())

    with streaming() as pipeline:
        edges = pipeline | stream.advance_watermark_to_infinity()
        humans = edges | beam.Map(lambda batch: batch.filter(HUMANS))
        of_batches = collect(humans | "Batches" >> fb.EstimateButterflies(**SAMPLED))
        of_pairs = collect(humans | beam.FlatMap(pairs) | fb.EstimateButterflies(**SAMPLED))
    assert as_dicts(of_batches) == as_dicts(of_pairs) == without_crawlers


def test_keyed_pairs_need_no_timestamps_for_one_count():
    pairs = [(shop, (u, i)) for shop, n in (("a", 2), (7, 3)) for u in "xy" for i in range(n)]
    reports = run(in_process() | beam.Create(pairs) | fb.EstimateButterflies())
    assert {report.key: report.butterflies for report in reports} == {"a": 1, "7": 3}


def test_a_long_file_comes_in_batches_and_keeps_its_order_and_bad_rows(tmp_path, monkeypatch):
    """Fleet3's answer depends on the order of the rows, and this file has no times."""
    monkeypatch.setattr(batches, "_SMALL_BYTES", 0)
    monkeypatch.setattr(source, "BATCH_ROWS", 100)
    monkeypatch.setattr(lines, "MAX_CHUNK_BYTES", 2_000)
    users = pa.array(orders()["user"].to_numpy(), mask=np.arange(1_500) % 10 == 0)
    pyarrow.csv.write_csv(pa.table({"left": users, "right": orders()["item"]}), tmp_path / "a.csv")
    estimate = fb.EstimateButterflies(algorithm="fleet3", max_edges=64, every_edges=400)
    with in_process() as pipeline:
        whole = collect(pipeline | fb.ReadEdges(tmp_path / "a.csv", whole_files=True) | estimate)
        edges = pipeline | "Again" >> fb.ReadEdges(tmp_path / "a.csv")
        sizes = collect(edges | beam.Map(lambda batch: len(batch.to_arrow())))
        mapped = edges | beam.Map(through_arrow, pc.scalar(True))
        reports, rejected = map(collect, mapped | "Mapped" >> estimate.with_rejected())
    assert sum(sizes) == 1_350 and max(sizes) < 300
    assert reports == whole and len(reports) == 4
    assert sorted(row.row for row in rejected) == list(range(2, 1_502, 10))


@pytest.mark.parametrize("ids", [[7, 8], ["7", "8"]], ids=str)
@pytest.mark.parametrize("wanted", [7, "7"], ids=repr)
def test_a_filter_may_write_an_id_as_a_number_or_as_text(ids, wanted):
    batch = fb.EdgeBatch.from_arrow(pa.table({"left": ids, "right": ["007", "x"]}))
    for expression in (pc.field("left") == wanted, pc.field("left").isin([wanted])):
        assert batch.filter(expression).to_arrow().to_pylist() == [{"left": ids[0], "right": "007"}]


def test_a_filter_that_cannot_work_names_the_columns():
    batch = fb.EdgeBatch.from_arrow(pa.table({"left": ["007"], "right": [1]}))
    for expression in (pc.field("user") == 1, pc.field("left") == 7):
        with pytest.raises(fb.UsageError, match=r"left \(string\), right \(int64\)\.$"):
            batch.filter(expression)
    with pytest.raises(fb.UsageError, match="takes a PyArrow expression, not function"):
        batch.filter(lambda row: True)


@pytest.mark.parametrize(
    "mistake",
    [lambda b: None, lambda b: 42, lambda b: [b], lambda b: ("key", b), lambda b: b.to_arrow, str],
    ids=["None", "number", "list", "keyed", "method", "text"],
)
def test_a_mistake_in_between_names_the_type_that_was_expected(mistake):
    batch = fb.EdgeBatch.from_arrow(as_roles(orders(9)))
    edges = in_process() | beam.Create([batch]) | beam.Map(mistake)
    with pytest.raises(fb.FleetBeamError, match=r"an fb\.EdgeBatch"):
        run((edges | fb.EstimateButterflies().with_rejected()).estimates)


def test_a_change_column_that_a_step_adds_is_obeyed():
    rows = {"left": [1, 1, 2, 2, 2], "right": [1, 2, 1, 2, 2], "change": [1, 1, 1, 1, -1]}
    batch = fb.EdgeBatch.from_arrow(pa.table({**rows, "time": [1, 2, 3, 4, 5]}))
    (report,) = run(in_process() | beam.Create([batch]) | fb.EstimateButterflies())
    assert (report.butterflies, report.algorithm) == (0, "fleet2")
