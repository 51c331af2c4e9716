"""Several right columns, and ids whose letter case is folded."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.io.rows.in_memory import rows_to_edges, table_to_edges
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError
from tests.beam.inputs.reading import Result, read

LOGINS = [
    {"user": "ann", "device": "7", "card": 7},
    {"user": "bob", "device": None, "card": 8},
    {"user": "cy", "device": "D1", "card": None},
    {"user": "di", "device": "NULL", "card": None},
]
LINKS = [("ann", "device:7"), ("ann", "card:7"), ("bob", "card:8"), ("cy", "device:D1")]


def in_every_form(write, rows, **options):
    table, columns = pa.Table.from_pylist(rows), Columns(**options)
    sparse = [{name: value for name, value in row.items() if value is not None} for row in rows]
    pq.write_table(table, parquet := write("", "e.parquet"))
    yield read(parquet, **options)
    yield read(write(table.to_pandas().to_csv(index=False)), **options)
    yield read(write("\n".join(map(json.dumps, sparse))), **options)
    yield read(table.to_pandas(), **options)
    yield Result().add(*table_to_edges(table, columns, origin="", names=True))
    yield Result().add(*rows_to_edges(sparse, columns, origin="", names=True))


@pytest.mark.parametrize("right", ["device,card", "device, card", ["device", "card"]])
def test_each_column_gives_an_edge_and_a_row_needs_only_one(write, right):
    for result in in_every_form(write, LOGINS, left="user", right=right):
        assert result.pairs == LINKS
        assert [reason for _, reason in result.reasons] == ["empty right id"]


def test_a_column_that_is_really_named_so_wins(write):
    rows = [{"user": "ann", "a": "1", "b": "2", "a,b": "3"}]
    for result in in_every_form(write, rows, left="user", right="a,b"):
        assert result.pairs == [("ann", "3")]
    for result in in_every_form(write, rows, left="user", right=["a", "b"]):
        assert result.pairs == [("ann", "a:1"), ("ann", "b:2")]


def test_lists_nested_fields_and_positions(write):
    path = write('{"u":1,"tags":["a","b"],"to":{"id":5}}\n{"u":2,"tags":[],"to":{"id":6}}')
    ids = [right for _, right in read(path, left="u", right="tags,to.id").pairs]
    assert ids == ["tags:a", "tags:b", "to.id:5", "to.id:6"]
    result = read(write("1,a|b,c\n2,,c\n"), left=1, right="2,3", split="|")
    assert result.pairs == [("1", "2:a"), ("1", "2:b"), ("1", "3:c"), ("2", "3:c")]
    short = rows_to_edges([(1, 2)], Columns(1, [2, 3]), origin="", names=True)
    assert Result().add(*short).pairs == [("1", "2:2")]


def test_a_wrong_column_among_several_is_named(write):
    path = write("user,device,card\nann,1,2\n")
    with pytest.raises(UsageError, match="no column 'crad' for `right`; its columns are 'user'"):
        read(path, left="user", right="device,crad")
    with pytest.raises(UsageError, match="both column 1"):
        read(path, left="user", right="device,user")


def test_folding_joins_ids_and_spares_null_markers_and_labels(write):
    rows = [
        {"u": "Ann", "Tag": "#ΟΔΟΣ", "b": "0xAB"},
        {"u": "ANN", "Tag": "#οδος", "b": "0xab"},
        {"u": "NULL", "Tag": "x", "b": "x"},
    ]
    for result in in_every_form(write, rows, left="u", right="Tag", fold_case=True):
        assert result.pairs == [("ann", "#οδοσ")] * 2
    for result in in_every_form(write, rows, left="u", right="Tag,b", fold_case=True):
        assert result.pairs == [("ann", "Tag:#οδοσ"), ("ann", "b:0xab")] * 2
