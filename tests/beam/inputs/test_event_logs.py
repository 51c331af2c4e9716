"""Exports and logs as they really come: read rightly, or with a word on what may be wrong."""

import json
import random

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from fleet_beam.model.errors import FleetBeamError, InputError, UsageError
from tests.beam.inputs.reading import EDGES, LISTS, micros, read


def csv(rows, header="user,item"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def doubts(path, **options):
    return " ".join(read(path, **options).doubts)


@pytest.mark.parametrize(
    ("cell", "items"),
    [
        ("[http://a.b/1,2.html, http://a.b/3,4]", ["http://a.b/1,2.html", "http://a.b/3,4"]),
        ("[http://a.b/1,2.html]", ["http://a.b/1,2.html"]),
        ("[https://a.b/1,2,https://a.b/?x[]=3]", ["https://a.b/1,2", "https://a.b/?x[]=3"]),
        ("[a.org/@1,2]", ["a.org/@1,2"]),
        ("[1,000 days, tea]", ["1,000 days", "tea"]),
        ("[a,b]", ["a", "b"]),
        ("[1,2, 3]", ["1", "2", "3"]),
        ("{http://a.b/1,b}", ["http://a.b/1", "b"]),
    ],
)
def test_a_list_is_not_cut_at_its_items_own_commas(write, cell, items):
    result = read(write(f'user,urls\nann,"{cell}"\n'), split="list")
    assert [right for _, right in result.pairs] == items


POSTS = [random.Random(n).randrange(10**18, 2 * 10**18) for n in range(20)]


@pytest.mark.parametrize(
    "spell",
    [
        "{:.5e}".format,
        "{:.5E}".format,
        lambda post: f"{post / 1e18}E18",
        "{:.1f}".format,
        "{:.0f}".format,
        lambda post: post // 10**4 * 10**4,
        lambda post: post if post != POSTS[-1] else float(post),
    ],
)
def test_ids_that_have_been_through_a_float(write, spell):
    rows = [(user, spell(post)) for user in "abc" for post in POSTS]
    assert "look rounded" in doubts(write(csv(rows)))


def test_long_ids_that_are_whole_raise_no_doubt(write):
    for posts in (POSTS, [post >> 22 << 22 for post in POSTS], ["1e5", "12e34", "7"]):
        assert not doubts(write(csv((user, post) for user in "abc" for post in posts)))


def test_ids_that_are_stored_as_floats(write):
    rows = [{"user": user, "item": float(post)} for user in "ab" for post in POSTS[:2]]
    assert "over 2^53 have lost" in doubts(pa.Table.from_pylist(rows))
    assert "rounded" in doubts(write(jsonl(rows)))
    short = pa.table({"user": [1, 2], "item": pa.array([2.0**24 + 2, 1.0], pa.float32())})
    assert "over 2^24" in doubts(short)


def test_a_later_file_is_looked_at_too(write):
    write(csv((user, f"0xAB{item}") for user, item in EDGES), "in/1.csv")
    path = write(csv((user, f"0xab{item}") for user, item in EDGES), "in/2.csv").parent
    assert "only by letter case, as '0xABa' and '0xaba' do" in doubts(path)
    assert not doubts(path, fold_case=True)


@pytest.mark.parametrize(
    "stand_in", ["[deleted]", "(not set)", "<unknown>", "Anonymous", "-", "0x" + "0" * 40]
)
def test_an_id_that_stands_for_none(write, stand_in):
    path = write(csv([*EDGES, (stand_in, "a"), (stand_in, "b")]))
    assert f"give `null={stand_in!r}`" in doubts(path)
    result = read(path, null=stand_in)
    assert (result.pairs, result.doubts) == (EDGES, [])


def test_ids_that_are_all_in_brackets_stand_for_themselves(write):
    assert not doubts(write(csv((user, f"({item}x)") for user, item in EDGES)))


def test_guessed_sides_that_hardly_vary(write):
    rows = [(n % 3, ["web", "app"][n % 2], *edge) for n, edge in enumerate(EDGES * 3)]
    with pytest.raises(UsageError, match=r"'domain_userid' \(u1\), 'page_url' \(a\)"):
        read(write(csv(rows, "app_id,platform,domain_userid,page_url")))
    rows = [(n % 2, n % 2, n % 7) for n in range(30)]
    assert "only 2 left ids among 30 rows" in doubts(write(csv(rows, "x_id,y_id,z_id")))


def test_a_field_that_is_always_empty_is_no_side(write):
    records = [{"got": n % 3, "awards": [], "by": u, "on": i} for n, (u, i) in enumerate(EDGES)]
    with pytest.raises(UsageError, match="'awards' is empty; give `left` and `right`"):
        read(write(jsonl(records)))


@pytest.mark.parametrize("header", ["id,user,id", "Id,user,ID"])
def test_two_columns_of_one_name(write, header):
    path = write(csv(((9, *edge) for edge in EDGES), header))
    with pytest.raises(UsageError, match=r"2 columns named 'id'.*positions, 1 or 3"):
        read(path, left="user", right="id")
    assert read(path, left="user", right=3).pairs == EDGES


def test_a_header_that_is_one_name_short(write):
    def table(first, header):
        return write(csv(((first(n), *edge, "x") for n, edge in enumerate(EDGES, 1)), header))

    for first, name in (("0xf{}".format, "hash"), (str, "id")):
        with pytest.raises(InputError, match=r"one field longer.*2: 'u1', 3: 'a'"):
            read(table(first, f"{name},from,to"), left="from", right="to")
        result = read(table(first, f"{name},from,to"), left=2, right=3)
        assert result.pairs == EDGES and "one field longer" in result.doubts[0]
    assert read(table(str, "from,to,kind"), left="from", right="to").pairs == EDGES  # R's rows.


def test_usual_words_beside_the_ids_make_no_header(write):
    rows = "u17,p9,customer,book\nx3f,k2,seller,film\ny7a,m4,seller,film\n"
    assert read(write(rows), left=1, right=2).rows == [1, 2, 3]


def test_a_web_servers_log(write):
    agent = '"Mozilla/5.0 (X11; Linux) Kit/5 (KHTML, like Gecko)"'
    line = '{} - - [04/Mar/2021:10:00:00 +0100] "GET /{} HTTP/1.1" 200 5 "-" ' + agent + "\n"
    result = read(write("".join(line.format(*edge) for edge in EDGES)), left=1, right=6, time=4)
    assert result.pairs == [(user, f"GET /{item} HTTP/1.1") for user, item in EDGES]
    assert set(result.times) == {micros("2021-03-04T09:00:00")}
    assert "Such as: left = 'u1', right = 'GET /a HTTP/1.1', time = '[04/Mar" in result.description


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    "time", ["2021-07-15 18:00:00 CEST", "2021-07-15 18:00:00 +0200", "07/15/2021 12:00 PM EDT"]
)
def test_a_zone_is_not_lost(write, time, delimiter):
    path = write("".join(delimiter.join([*edge, time]) + "\n" for edge in EDGES))
    assert set(read(path, time=3).times) == {micros("2021-07-15T16:00:00")}


@pytest.mark.parametrize(
    ("time", "time_format"),
    [
        ("Thu Jul 15 09:00:00 PDT 2021", None),
        ("2021-07-15T18:00:00[Europe/Berlin]", None),
        ("2021-07-15 21:30 IST", "IST=+05:30"),
        ("15|07|2021 18:00 CEST", "%d|%m|%Y %H:%M %Z"),
        ("07/15/2021-16:00", None),
        ("15.07.2021 - 16:00", None),
        ("2021-07-15-16.00.00", None),
    ],
)
def test_more_spellings_of_times(time, time_format):
    table = pa.table({"a": [1], "b": [1], "t": [time]})
    assert read(table, time="t", time_format=time_format).times == [micros("2021-07-15T16:00:00")]


def test_an_ambiguous_zone_is_refused_with_the_cure():
    table = pa.table({"a": [1], "b": [1], "t": ["2021-07-15 18:00:00 CST"]})
    with pytest.raises(InputError, match=r"zone CST .* `time_format='CST=\+05:30'`"):
        read(table, time="t")


def test_zstd_with_a_long_window(write):
    def frame(text):
        long = zstandard.ZstdCompressionParameters(window_log=31)
        packer = zstandard.ZstdCompressor(compression_params=long).compressobj()
        return packer.compress(text.encode()) + packer.flush()

    packed = frame(csv(EDGES[:4])) + frame(csv(EDGES[4:], "").lstrip())
    assert read(write(packed)).pairs == EDGES
    with pytest.raises(InputError, match="is cut or corrupt"):
        read(write(packed[:-3]))


def test_events_of_mixed_kinds(write):
    others = [{"by": "x", "on": {"id": 1}}] * 3 + [{"by": "x"}] * 30
    result = read(
        write(jsonl(others + [{"by": u, "on": i} for u, i in EDGES])), left="by", right="on"
    )
    assert result.pairs == EDGES
    assert [why for _, why in result.reasons[2:4]] == [
        "right field is not a single value",
        "no right field",
    ]


def test_pages_of_an_api(write):
    posts = [
        {"by": user, "at": at, "has": {"tags": [{"tag": item} for item in items]}}
        for at, (user, items) in enumerate(LISTS.items(), 1)
    ]
    bare = [{"by": "u9", "at": 9, "has": None}] * 20
    pages = [{"query": "q", "data": posts[:3]}, {"query": "r", "data": bare + posts[3:]}]
    pq.write_table(pa.Table.from_pylist(pages), parquet := write("", "pages.parquet"))
    options = {"left": "data.by", "right": "data.has.tags.tag", "key": "query", "time": "data.at"}
    for data in (write(jsonl(pages)), parquet, pa.Table.from_pylist(pages)):
        result = read(data, **options)
        assert (result.pairs, result.rows) == (EDGES, [1] * 9 + [2])
        assert (result.keys[-2:], result.times[-2:]) == (["q", "r"], [3_000_000, 4_000_000])
        assert set(result.reasons) == {(2, "row has no list")}
        assert read(data, **options, where="data.at = 2").pairs == EDGES[3:5]
    assert read(write(json.dumps(pages[0], indent=1)), **options).pairs == EDGES[:9]


@pytest.mark.parametrize("split", [None, "list"])
def test_a_cell_that_lists_objects(write, split):
    with pytest.raises(FleetBeamError, match="list that holds objects"):
        read(write("user,bought\nann,\"[{'id': 1}, {'id': 2}]\"\n"), split=split)


def test_avro_with_odd_defaults_and_values_in_other_fields(write):
    fields = {"user": "string", "item": "string", "until": "long", "token": "string"}
    schema = {"type": "record", "name": "e", "fields": []}
    schema["fields"] = [{"name": name, "type": {"type": kind}} for name, kind in fields.items()]
    records = [{"user": u, "item": i, "until": 2**63 - 1, "token": ""} for u, i in EDGES]
    with (path := write("", "e.avro")).open("wb") as file:
        fastavro.writer(file, schema, records)
    source = path.open("rb")
    header = fastavro.schemaless_reader(source, fastavro.read.HEADER_SCHEMA)
    schema["fields"][2]["type"]["logicalType"] = "timestamp-millis"
    schema["fields"][3]["type"]["logicalType"] = "uuid"
    schema["fields"][0]["default"] = None
    header["meta"]["avro.schema"] = json.dumps(schema).encode()
    with source, (odd := write("", "odd.avro")).open("wb") as file:
        fastavro.schemaless_writer(file, fastavro.read.HEADER_SCHEMA, header)
        file.write(source.read())
    assert read(odd).pairs == EDGES
