import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.io.rows.in_memory import rows_to_edges, table_to_edges
from fleet_beam.io.rows.options import MAX_ITEMS
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import EDGES, LISTS, Result, plan, read

RECORDS = [
    {"user": user, "tags": items, "about": {"tags": [{"at": 0, "tag": item} for item in items]}}
    for user, items in [("u0", []), *LISTS.items()]
]


def from_table(table, **columns):
    return Result().add(*table_to_edges(table, Columns(**columns), origin="t", names=True))


def from_rows(rows, **columns):
    return Result().add(*rows_to_edges(rows, Columns(**columns), origin="t", names=True))


def csv(cells):
    return "user,tags\n" + "".join(f'{u},"{c}"\n' for u, c in zip(LISTS, cells, strict=True))


@pytest.mark.parametrize("right", ["tags", "about.tags.tag"])
def test_real_lists_need_no_option(write, tmp_path, right):
    table = pa.Table.from_pylist(RECORDS)
    pq.write_table(table, tmp_path / "e.parquet", row_group_size=2)
    lines = write("".join(json.dumps(record) + "\n" for record in RECORDS))
    for reader, data in [
        (read, tmp_path / "e.parquet"),
        (read, lines),
        (read, table),
        (from_table, table),
        (from_rows, RECORDS),
    ]:
        result = reader(data, left="user", right=right)
        assert (result.pairs, result.rejected) == (EDGES, [])
        assert result.rows == [2, 2, 2, 3, 3, 4, 4, 4, 4, 5]
        assert reader(data, left=right, right="user").pairs == [pair[::-1] for pair in EDGES]
    assert plan(tmp_path / "e.parquet", right=right).splits[0].rows is None


@pytest.mark.parametrize(
    "kind", [pa.large_list(pa.int64()), pa.list_(pa.int8(), 2), pa.list_view(pa.int64())], ids=str
)
def test_every_type_of_list(kind):
    table = pa.table({"a": list("xyz"), "b": pa.array([[1, 2], [3, 4], None], kind)}).slice(1)
    result = from_table(table)
    assert (result.pairs, result.reasons) == ([("y", "3"), ("y", "4")], [(2, "empty right id")])


def test_a_row_is_rejected_once_for_each_reason():
    rows = [(None, [1, 2, 3]), (1, [None, 7, None]), ([1, 2], [3, 4]), (2, [[5], [6]]), (3, 8)]
    result = from_rows(rows)
    assert result.pairs == [("1", "7"), ("2", "5"), ("2", "6"), ("3", "8")]
    assert result.reasons == [
        (1, "empty left id"),
        (2, "empty right id"),
        (3, "both sides hold several ids"),
    ]


def test_each_edge_has_its_rows_time_key_and_change():
    rows = [("u", {"b", "a"}, "k", 5, -1), ("v", np.array(["c"]), "l", 6, 1)]
    result = from_rows(rows, key=3, time=4, change=5)
    assert result.pairs == [("u", "a"), ("u", "b"), ("v", "c")]
    assert (result.keys, result.changes) == (["k", "k", "l"], [-1, -1, 1])
    assert result.times == [5e6, 5e6, 6e6]


@pytest.mark.parametrize(
    ("written", "items"),
    [
        ("['a', \"it's\", 'b, c']", ["a", "it's", "b, c"]),
        ('["caf\\u00e9","\\ud83e\\udd8b","a\\/b"]', ["café", "🦋", "a/b"]),
        ("['it\\'s', u'\\xe9']", ["it's", "é"]),
        ("[1, 2.0, 007]", ["1", "2.0", "007"]),
        ("['a' 'b'\n 'c']", ["a", "b", "c"]),
        ("[ 1 20 3.]", ["1", "20", "3"]),
        ('{whole milk,"a,b"}', ["whole milk", "a,b"]),
        ('c("a", "b")', ["a", "b"]),
        ("('a',)", ["a"]),
        ("<c++><f#>", ["c++", "f#"]),
        ("[]", []),
        ("[1 2 ... 9]", None),
        ("['a' ... 'z']", None),
        ("[{'id': 1}]", None),
        ("['a', 'b", None),
        ("a", None),
    ],
)
def test_lists_written_as_text(written, items):
    result = from_rows([("u", written)], split="list")
    assert [right for _, right in result.pairs] == (items or [])
    assert result.reasons == ([(1, "text is not a list of ids")] if items is None else [])


@pytest.mark.parametrize(
    ("spell", "split"),
    [
        (str, "list"),
        (lambda items: "{" + ",".join(items) + "}", "list"),
        ("|".join, "pipe"),
        (", ".join, "comma"),
        (" ".join, "space"),
    ],
)
def test_a_list_in_a_cell_is_refused_until_it_is_split(write, spell, split):
    path = write(csv(map(spell, LISTS.values())))
    with pytest.raises(UsageError, match=f"give `split='{split}'`"):
        plan(path, left="user", right="tags")
    assert read(path, split=split).pairs == EDGES
    assert len(read(path, split="none").pairs) == len(LISTS)


@pytest.mark.parametrize(
    "ids",
    [
        ["Smith, John", "Smith, Ann", "Jones, John", "Jones, Ann"],
        ["Lee, Kim", "Kim, Lee", "Kim, Ann", "Ann, Lee"],
        ["RED HEART MUG", "HEART BOX", "MUG RED", "BOX"],
        ["[::1]", "[::2]", "[::3]", "[::4]"],
        ["{0f8fad5b-d9cb}", "{7c9e6679-7425}", "{0f8fad5b-d9cc}", "{7c9e6679-7426}"],
        ["Apis mellifera", "Bombus terrestris", "Bombus sp. 1", "Apis"],
    ],
)
def test_ids_of_several_parts_are_not_lists(write, ids):
    rows = "".join(f'{user},"{id_}"\n' for user in ("u1", "u2") for id_ in ids)
    assert read(write("user,item\n" + rows)).doubts == []
    assert len(read(write(csv(ids))).pairs) == 4


def test_a_split_column_of_parquet_has_no_known_number_of_edges(tmp_path):
    pq.write_table(pa.table({"a": [1, 2, 3], "b": ["x|| y", "", None]}), tmp_path / "e.parquet")
    result = read(tmp_path / "e.parquet", split="|")
    assert (result.pairs, result.reasons) == ([("1", "x"), ("1", "y")], [(3, "empty right id")])
    assert plan(tmp_path / "e.parquet", split="|").splits[0].rows is None


def test_most_rows_may_lack_their_list(write):
    records = [{"user": "u9"}] * 1500 + [{"user": "u9", "about": None}] + RECORDS
    table = pa.table({name: [r.get(name) for r in records] for name in ("user", "about")})
    for data in (write("".join(json.dumps(record) + "\n" for record in records)), table):
        result = read(data, left="user", right="about.tags.tag")
        assert result.pairs == EDGES
        assert result.reasons == [(row, "row has no list") for row in range(1, 1502)]
        with pytest.raises(InputError, match="row has no list"):
            plan(data, left="user", right="about.tags.tag", max_rejected=0)


def test_a_list_past_the_limit():
    items = pa.ListArray.from_arrays(
        [0, MAX_ITEMS + 1, MAX_ITEMS + 2], np.zeros(MAX_ITEMS + 2, int)
    )
    table = pa.table({"a": [1, 2], "b": items})
    assert from_table(table).reasons == [(1, "over 1,000,000 ids in one row")]
    with pytest.raises(InputError, match="Row 1 of the table has over 1,000,000 ids"):
        read(table)
