"""`where`: the rows that DuckDB would keep, in every format, and no reading of the others."""

import json
import random
from datetime import datetime, timedelta

import duckdb
import fastavro
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from fleet_beam.io.rows.in_memory import check_columns, rows_to_edges, table_to_edges
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import Result, plan, read

CONDITIONS = [
    "stars > 0 and not is_bot",
    "stars between -2 and 3 or kind is null",
    "not (stars = 4 or price < 2.5)",
    "kind in ('buy', 'view') and stars not in (1, 2)",
    "kind <> 'buy'",
    "kind is distinct from 'buy'",
    "kind like 'b%' or upper(kind) not like '_IEW'",
    "kind >= 'c' and is_bot is not true",
    "is_bot = false and 2 <= stars",
    "seen >= '2024-01-01 12:00:00' and seen < date '2024-01-03'",
    "cast(seen as date) = date '2024-01-02'",
    "price * 2 - 1 > abs(stars) and -stars < 3",
    "post = 1500000000000000007 or post % 10 = 3",
    "coalesce(stars, 5) > 4 and length(kind) = 3",
    "price > stars",
    "regexp_matches(kind, '^v') or starts_with(kind, 'bu') and contains(kind, 'y')",
    '"user" > 40 and `item` = 1',
    "stars = null or stars < -100",
]


def _events():
    chance = random.Random(1)

    def perhaps(value):
        return None if chance.random() < 0.15 else value

    return [
        {
            "user": row,
            "item": row % 7,
            "stars": perhaps(row // 6 - 5),
            "price": perhaps(chance.randrange(20) / 4),
            "kind": perhaps(["buy", "view", "cart"][row // 10 % 3]),
            "is_bot": perhaps(chance.random() < 0.3),
            "seen": perhaps(datetime(2024, 1, 1) + timedelta(hours=row)),
            "post": 1500000000000000000 + row,
        }
        for row in range(72)
    ]


EVENTS = _events()
TABLE = pa.Table.from_pylist(EVENTS)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    pq.write_table(TABLE, folder / "e.parquet", row_group_size=3)
    pyarrow.csv.write_csv(TABLE, folder / "e.csv")
    sparse = [{name: v for name, v in event.items() if v is not None} for event in EVENTS]
    (folder / "e.jsonl").write_text("\n".join(json.dumps(e, default=str) for e in sparse))
    kinds = {"price": "double", "kind": "string", "is_bot": "boolean"}
    kinds["seen"] = {"type": "long", "logicalType": "local-timestamp-micros"}
    fields = [{"name": n, "type": ["null", kinds.get(n, "long")]} for n in TABLE.column_names]
    with (folder / "e.avro").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "e", "fields": fields}, EVENTS)
    return sorted(folder.iterdir())


@pytest.mark.parametrize("where", CONDITIONS)
def test_every_format_keeps_the_rows_that_duckdb_does(files, where):
    kept = duckdb.from_arrow(TABLE).filter(where.replace("`", '"')).project("user, item")
    expected = [(str(user), str(item)) for user, item in kept.fetchall()]
    columns = Columns("user", "item", where=where)
    results = {path.name: read(path, left="user", right="item", where=where) for path in files}
    results["table"] = Result().add(*table_to_edges(TABLE, columns, origin=""))
    results["rows"] = Result().add(*rows_to_edges(EVENTS, columns, origin=""))
    results["single rows"] = one_by_one = Result()
    for event in EVENTS[::4]:
        one_by_one.add(*rows_to_edges([event], columns, origin=""))
    assert results.pop("single rows").pairs == [p for p in expected if int(p[0]) % 4 == 0]
    for name, result in results.items():
        found = result.pairs, result.left_out, result.rejected
        assert found == (expected, len(EVENTS) - len(expected), []), name


def test_row_groups_that_cannot_pass_are_not_read(tmp_path):
    path = tmp_path / "e.parquet"
    pq.write_table(TABLE, path, row_group_size=24, compression="none")
    group = pq.read_metadata(path).row_group(1)
    start, stop = (group.column(at).dictionary_page_offset for at in (0, 3))
    stored = path.read_bytes()
    path.write_bytes(stored[:start] + b"\xff" * (stop - start) + stored[stop:])
    result = read(path, left="user", right="item", where="stars > 5 or user < 2")
    assert result.rows == [1, 2, *(e["user"] + 1 for e in EVENTS if (e["stars"] or 0) > 5)]
    assert result.left_out == 72 - len(result.rows)
    with pytest.raises(InputError, match="corrupt"):
        read(path, left="user", right="item", where="stars > 0")


def test_partition_folders_are_columns_and_rule_out_their_files(tmp_path):
    pq.write_to_dataset(TABLE, tmp_path, ["kind"])
    options = {"left": "user", "right": "item", "where": "kind = 'buy' or kind is null"}
    users = [event["user"] for event in EVENTS if event["kind"] in ("buy", None)]
    assert sorted(int(user) for user, _ in read(tmp_path, **options).pairs) == users
    assert [s.is_ruled_out for s in plan(tmp_path, **options).splits] == [0, 0, 1, 1]


def test_an_unreadable_value_rejects_a_row_only_if_it_decides(write):
    path = write("u,i,type,n\na,x,rate,5\nb,x,rate,many\nc,x,note,hello\n,x,note,1\n,x,rate,1\n")
    result = read(path, left="u", right="i", where="type = 'rate' and n > 0", max_rejected=1)
    assert (result.pairs, result.left_out) == ([("a", "x")], 2)
    assert result.reasons == [(3, "where: n is not a number"), (6, "empty left id")]


def test_a_broken_line_is_rejected_and_another_kind_of_event_is_not(write):
    lines = ['{"u":"a","t":"like","o":{"i":1}}'] * 2 + ['{"u":"a","t":"login"}', '{"u": nonsense}']
    for where in ("t = 'like'", "o is not null", "O.I > 0"):
        result = read(write("\n".join(lines)), left="u", right="o.i", where=where)
        assert (len(result.pairs), result.left_out) == (2, 1)
        assert result.reasons == [(4, "not a JSON object")]


def test_a_field_may_change_its_spelling_between_records(write):
    names = ["is_bot"] * 3 + ["isBot", "IS-BOT", "other"]
    path = write(
        "\n".join(json.dumps({"u": n, "i": 1, name: True}) for n, name in enumerate(names))
    )
    assert read(path, left="u", right="i", where="is_bot").rows == [1, 2, 3, 4, 5]


def test_positions_and_the_format_of_the_time_column(write):
    path = write("1,7,01/02/2024\n2,7,01/03/2024\n3,7,25/01/2024\n")
    assert read(path, time=3, where="#3 >= '2024-02-01' and #1 < 2").rows == [1]


def test_numbers_as_spreadsheets_write_them(write):
    cells = ["1250,5", "1,250.5", "1.250,5", "1\u00a0250,5", "+1250.50", "2,5", "1,250", "inf"]
    path = write("u;i;n\n" + "".join(f"{row};x;{cell}\n" for row, cell in enumerate(cells)))
    result = read(path, left="u", right="i", where="n = 1250.5")
    assert (result.rows, result.left_out) == ([2, 3, 4, 5, 6], 2)
    assert result.reasons == [(8, "where: n is not a number")]


def test_text_is_not_taken_for_a_number(write):
    path = write("u,i,zip\na,x,007\nb,x,7\n")
    assert read(path, where="zip = '007'").rows == [2]
    assert read(path, where="zip = 7").rows == [2, 3]


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("stars >", "no SQL condition"),
        ("", "one condition"),
        ("stars > 0; select 1", "one condition"),
        ("stars > 0 kind", "stray word"),
        ("'stars' > 'a'", "names no column"),
        ("stars in (select 1)", "cannot evaluate"),
        ("sqrt(stars) > 1", "cannot evaluate 'SQRT"),
        ("regexp_matches(kind, '(')", "cannot be evaluated"),
        ("seen > date 'soon'", "'soon' is not a time"),
    ],
)
def test_a_bad_condition_is_refused_before_any_row(where, cause):
    with pytest.raises(UsageError, match=cause):
        check_columns(Columns(where=where))


def test_an_unknown_column_is_refused(files):
    for path in files:
        with pytest.raises(UsageError, match=r"no column 'buy' for `where`.*single quotes"):
            plan(path, left="user", right="item", where='kind = "buy"')


def test_a_tested_column_of_a_layout_holds_no_ids(write):
    path = write("user,kind,item 1,item 2,item 3\nann,a,x,y,\nbob,b,x,y,z\n")
    result = read(path, layout="adjacency", where="kind = 'a'")
    assert (result.pairs, result.left_out) == ([("ann", "x"), ("ann", "y")], 1)
