"""Sorting, spilling and merging, with sizes shrunk so that small inputs take every path."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from fleet_beam.batch import merging, sorting
from fleet_beam.batch.references import Reference
from fleet_beam.batch.shards import Shard
from fleet_beam.model.blocks import Block, join
from fleet_beam.model.errors import InputError
from fleet_beam.model.keyed_blocks import KeyedBlock
from tests.beam.engine.graphs import random_block


@pytest.fixture(autouse=True)
def small_sizes(monkeypatch):
    monkeypatch.setattr(sorting, "RUN_ROWS", 16)
    monkeypatch.setattr(sorting, "LARGE_ROWS", 40)
    monkeypatch.setattr(merging, "MERGE_ROWS", 50)


def columns(block):
    return [None if column is None else column.tolist() for column in block]


def shards(lots, spill):
    references = defaultdict(list)
    for lot in lots:
        for shard, reference in sorting.spilled(sorting.sort_into_runs(lot), spill):
            references[shard].append(Reference.from_bytes(reference))
    return [Shard(found[::-1], names=True) for found in references.values()]


@pytest.mark.parametrize("spilled", [False, True])
def test_each_stream_comes_back_whole_and_in_order(spilled, tmp_path):
    random = np.random.default_rng(0)
    block = random_block(6_000)
    block = block._replace(
        change=random.choice(np.int8([1, -1]), 6_000),
        left_names=pa.array(map("é{}".format, block.left)),
    )
    # A hot key, some that are large in one lot and small in the next, and many small ones.
    codes = np.minimum(random.zipf(1.4, 6_000), 600) - 1
    keyed = KeyedBlock([f"key\n{n}" for n in range(600)], codes, block)
    lots = [keyed.take(np.arange(start, start + 1_000)) for start in range(0, 6_000, 1_000)]

    found = {
        key: columns(join(list(shard.blocks(key))))
        for shard in shards(lots, str(tmp_path) if spilled else None)
        for key in shard.keys()  # noqa: SIM118
    }

    assert found == {
        keyed.keys[code]: columns(block.take(np.flatnonzero(codes == code)).ordered())
        for code in np.unique(codes)
    }
    assert len(list(tmp_path.iterdir())) == 6 * spilled


def test_a_merge_holds_a_small_part_of_its_stream():
    block = random_block(20_000, hours=10_000)
    lots = [
        KeyedBlock(["a"], np.zeros(2_000, int), block.cut(n, n + 2_000))
        for n in range(0, 20_000, 2_000)
    ]
    (shard,) = shards(lots, None)
    sizes = [part.rows for part in shard.blocks("a")]
    assert sum(sizes) == 20_000
    assert max(sizes) < 500


def test_times_far_apart_and_microseconds_apart_are_all_ordered():
    block = random_block(5_000)
    time = np.random.default_rng(0).integers(3_000, size=5_000)
    time[:2] = -(62 * 10**15), 253 * 10**15  # The years 5 and 9987.
    block = block._replace(time=time)
    (shard,) = shards([KeyedBlock(["a"], np.zeros(5_000, int), block)], None)
    assert columns(join(list(shard.blocks("a")))) == columns(block.ordered())


def test_a_cut_spill_file_is_an_error(tmp_path):
    (shard,) = shards([KeyedBlock(["a"], np.zeros(99, int), random_block(99))], str(tmp_path))
    next(tmp_path.iterdir()).write_bytes(b"")
    with pytest.raises(InputError, match="cut short"):
        list(shard.blocks("a"))


def test_only_splits_that_barely_overlap_are_read_in_place():
    def splits(*ranges):
        return [SimpleNamespace(time_range=span, rows=1_000_000) for span in ranges]

    assert merging.merges_in_place(splits(*[(day, day + 1) for day in range(99, 0, -1)]))
    assert not merging.merges_in_place(splits(*[(0, 99)] * 9))
    assert not merging.merges_in_place(splits((0, 1), None))


def test_numbers_name_themselves_beside_text():
    plain = random_block(2)
    named = random_block(3)._replace(right_names=pa.array(["x", "", "yz"])).cut(1)
    restored = Block.from_bytes(join([plain, Block.from_bytes(named.to_bytes())]).to_bytes())
    assert restored.right_names.tolist() == [*map(str, plain.right), "", "yz"]


def test_runs_of_long_ids_are_cut_by_their_bytes(monkeypatch):
    monkeypatch.setattr(sorting, "RUN_ROWS", 1_000)
    numbers = np.arange(100)
    names = pa.array([f"{number:06400}" for number in numbers])
    block = Block(numbers, numbers, numbers, None, names)
    runs = list(sorting.sort_into_runs(KeyedBlock(["shop"], numbers * 0, block)))
    assert max(len(run.inline) for run in runs) < 70_000
    assert sum(Block.from_bytes(run.inline).rows for run in runs) == 100
