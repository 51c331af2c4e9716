"""A batch is bounded in bytes, however long its ids or its unused fields are."""

import tracemalloc

import deltalake
import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from fleet_beam.io.files import avro
from fleet_beam.io.files.columnar import arrow_source, parquet
from fleet_beam.io.rows import sizes
from tests.beam.inputs.reading import plan
from tests.beam.inputs.test_edge_batch import gathered

LIMIT = 200_000
IDS = [str(number).ljust(500, "x") for number in range(80)]
LEFT, RIGHT = np.divmod(np.arange(80 * 80), 80)
RING = pa.table({"a": pa.array(IDS).take(LEFT), "b": pa.array(IDS).take(RIGHT)})


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    for module in (sizes, arrow_source, parquet):
        monkeypatch.setattr(module, "BATCH_BYTES", LIMIT)
    monkeypatch.setattr(parquet, "_TRIAL_ROWS", 16)
    monkeypatch.setattr(avro, "_MOST_BYTES", LIMIT)


def many_files(path):
    path.mkdir()
    for at in range(80):
        pq.write_table(RING.slice(80 * at, 80), path / f"{at:02}.parquet")


WRITERS = {
    "Parquet": lambda path: pq.write_table(RING, path),
    "Parquet, plain": lambda path: pq.write_table(RING, path, use_dictionary=False),
    "Parquet, lists": lambda path: pq.write_table(pa.table({"a": IDS, "b": [IDS] * 80}), path),
    "many files": many_files,
    "ORC": lambda path: pyarrow.orc.write_table(RING, path),
    "Delta": lambda path: deltalake.write_deltalake(path, RING),
}


@pytest.mark.parametrize("form", WRITERS)
def test_long_ids(tmp_path, form):
    WRITERS[form](tmp_path / "ring")
    splits = plan(tmp_path / "ring", left="a", right="b").splits
    tables = [edges.to_arrow() for split in splits for edges, _ in split.read(names=True)]
    assert pa.concat_tables(tables).rename_columns(["a", "b"]) == RING
    assert max(table.nbytes for table in tables) < 1.5 * LIMIT


def test_parquet_is_not_decoded_in_one_piece(tmp_path):
    pq.write_table(RING, tmp_path / "ring")
    batches = list(parquet.read_batches(pq.ParquetFile(tmp_path / "ring"), 10**6, ["a", "b"]))
    assert 0.9 * LIMIT < max(batch.nbytes for batch in batches) < 1.1 * LIMIT


def test_avro_with_a_large_field_that_is_not_used(tmp_path):
    fields = [{"name": name, "type": "string"} for name in "abc"]
    records = ({"a": str(n % 9), "b": str(n % 7), "c": "x" * 20_000} for n in range(600))
    with (tmp_path / "e").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "e", "fields": fields}, records, "deflate")
    [split] = plan(tmp_path / "e", left="a", right="b").splits
    tracemalloc.start()
    rows = sum(len(edges) for edges, _ in split.read())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 600 and peak < 10 * LIMIT


def test_a_pipelines_own_large_elements():
    batches = gathered([{"left": 1, "right": 2, "page": "x" * 1000}] * 1000)
    assert sum(len(batch.edges) for batch in batches) == 1000
    assert max(len(batch.edges) for batch in batches) <= LIMIT / 1000
