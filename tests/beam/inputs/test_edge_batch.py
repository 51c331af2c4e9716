"""A batch's rejected rows travel in its table, and are counted once."""

import pickle

import apache_beam as beam
import pyarrow as pa

import fleet_beam as fb
from fleet_beam.model.edges import Columns
from fleet_beam.model.settings import check_settings
from fleet_beam.transforms.gather import GatherEdges


def table_with_a_bad_row():
    return fb.EdgeBatch.from_arrow(pa.table({"left": [1, None, 3], "right": [1, 2, 3]})).to_arrow()


def gathered(elements, **columns):
    gather = GatherEdges(check_settings(), Columns(**columns), names=True)
    gather.start_bundle()
    stamp = beam.utils.timestamp.MIN_TIMESTAMP
    found = [batch for element in elements for batch in gather.process(element, stamp)]
    return [getattr(batch, "value", batch) for batch in (*found, *gather.finish_bundle())]


def test_they_outlive_the_batch_and_the_process():
    table = pickle.loads(pickle.dumps(table_with_a_bad_row()))
    assert fb.EdgeBatch.from_arrow(table).rejected["row"].to_pylist() == [2]


def test_a_table_that_is_built_anew_takes_them_from_the_one_it_is_like():
    table = table_with_a_bad_row()
    rebuilt = pa.table(table.to_pydict())
    assert fb.EdgeBatch.from_arrow(rebuilt, like=table).rejected["row"].to_pylist() == [2]


def test_they_count_once_however_a_table_is_cut():
    table = table_with_a_bad_row()
    spoiled = table[1:].set_column(0, "left", pa.nulls(1, pa.int64()))
    batches = gathered([table[:1], fb.EdgeBatch.from_arrow(spoiled), table_with_a_bad_row()])
    assert [batch.rejected["row"].to_pylist() for batch in batches] == [[2], [1], [2]]


def test_a_pipelines_own_elements_are_filtered_linked_and_folded():
    rows = [{"u": "Ann", "a": "X", "b": 1, "n": n} for n in (0, 1)]
    options = {"left": "u", "right": "a,b", "where": "n > 0", "fold_case": True}
    *batches, no_rows = gathered([pa.Table.from_pylist(rows), *rows, None], **options)
    for batch in batches:
        assert batch.to_arrow().to_pydict() == {"left": ["ann"] * 2, "right": ["a:x", "b:1"]}
        assert batch.edges.left_out == 1
    assert (len(batches), len(no_rows.rejected)) == (2, 1)
    [pairs] = gathered([("Key", ("Ann", "Tea"))], fold_case=True)
    assert pairs.to_arrow().to_pylist() == [{"left": "ann", "right": "tea", "key": "Key"}]
