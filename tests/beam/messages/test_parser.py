"""Messages of one edge or many, in JSON, CSV and Arrow."""

import gzip
import json
import subprocess
import sys
from collections import namedtuple
from datetime import datetime

import pyarrow as pa
import pytest
from google.protobuf.descriptor_pb2 import DescriptorProto
from hypothesis import given
from hypothesis import strategies as st

import fleet_beam as fb
from fleet_beam.io.messages.batches import Gathered
from fleet_beam.io.messages.parser import Parser
from tests.beam.messages.parsing import STAMP, arrow, encoded, parse

ROWS = [{"user": "ann", "item": "007"}, {"user": "bo", "item": "a,b"}, {"user": "é", "item": "3"}]
PAIRS = [("ann", "007"), ("bo", "a,b"), ("é", "3")]
NAMED = {"left": "user", "right": "item"}
LINES = [encoded(row) for row in ROWS]


def test_one_edge_a_message_in_any_format():
    messages = [b'{"left": 1, "right": "a"}', b'2,"b,c"\r\n', b"[3, 4]", b"\xff", None, b"5"]
    result = parse([*messages, arrow({"left": [6], "right": [7]})])
    assert result.pairs == [("1", "a"), ("2", "b,c"), ("3", "4"), ("6", "7")]
    assert (result.offsets, result.times) == ([500, 501, 502, 506], [STAMP] * 4)
    assert result.batch.sources["raw"].to_pylist()[:3] == messages[:3]
    assert result.rejected == [
        ("message is not UTF-8", 503, b"\xff"),
        ("empty message", 504, b""),
        ("too few fields", 505, b"5"),
    ]


@pytest.mark.parametrize(
    "message",
    [
        b"\n".join(LINES),
        b"\xef\xbb\xbf" + b"\r\n\r\n  ".join(LINES) + b"\r\n",
        encoded(ROWS),
        json.dumps(ROWS, indent=2, ensure_ascii=False).encode(),
        b"[\n" + b",\n".join(LINES) + b"\n]",
        encoded(ROWS[:2]) + b"\n" + LINES[2] + b"\n[]",
        'user,item\nann,007\nbo,"a,b"\né,3\n'.encode(),
        '\ufeff"id","Item","User"\r\n1,007,ann\r\n\r\n2,"a,b",bo\r\n3,3,é'.encode(),
        arrow(pa.Table.from_pylist(ROWS)),
        arrow(pa.Table.from_pylist(ROWS[:1])) + arrow(pa.Table.from_pylist(ROWS[1:])),
        arrow(pa.Table.from_pylist(ROWS), pa.ipc.new_file, compression="zstd"),
    ],
)
def test_many_edges_a_message(message):
    result = parse([message, LINES[0], message], **NAMED)
    assert result.rejected == []
    assert result.pairs == [*PAIRS, PAIRS[0], *PAIRS]
    assert result.offsets == [500] * 3 + [501] + [502] * 3


@pytest.mark.parametrize(
    "message",
    [b"1,2\n3,4", b"left,right\n1,2\n3,4", b"[[1,2],[3,4]]", b"[1,2]\n[3,4]\n"],
)
def test_many_edges_with_the_default_columns(message):
    assert parse([message]).pairs == [("1", "2"), ("3", "4")]


@pytest.mark.parametrize("columns", [{}, {"left": 1, "right": 2}])
def test_a_header_is_no_edge_where_columns_go_by_position(columns):
    messages = [b"customer,product\nann,tea", b"bo,jam\nuser1,item1", b"user2,item2\ncy,egg"]
    lefts = [left for left, _ in parse(messages, **columns).pairs]
    assert lefts == ["ann", "bo", "user1", "user2", "cy"]


@pytest.mark.parametrize(
    "first", [b"u17,p9,customer,book", b"ann,tea,customer,book", b"user,tea,a,b"]
)
def test_a_first_row_with_usual_words_in_other_columns_is_an_edge(first):
    result = parse([first + b"\nbo,jam,guest,film"], left=1, right=2)
    assert result.pairs == [tuple(first.decode().split(",")[:2]), ("bo", "jam")]


EVENTS = [
    {"user": "Ann", "card": "C1", "phone": "p1", "stars": 5},
    {"user": "ANN", "card": None, "phone": "P2", "stars": 1},
    {"user": "bo", "card": "c1", "phone": "p1", "stars": -3},
    {"user": None, "card": "c1", "phone": "p1", "stars": None},
    {"user": "cy", "card": None, "phone": None, "stars": 2},
]
CSV = b"user,card,phone,stars\nAnn,C1,p1,5\nANN,,P2,1\nbo,c1,p1,-3\n,c1,p1,\ncy,,,2"


@pytest.mark.parametrize("right", ["card,phone", ["card", "phone"]])
@pytest.mark.parametrize(
    ("messages", "options"),
    [
        (EVENTS, {}),
        ([{name: v for name, v in row.items() if v is not None} for row in EVENTS], {}),
        (EVENTS, {"parse": json.loads}),
        ([CSV], {}),
        ([arrow(pa.Table.from_pylist(EVENTS))], {}),
        ([*EVENTS[:3], arrow(pa.Table.from_pylist(EVENTS[3:]))], {}),
    ],
    ids=["JSON", "sparse JSON", "parse", "CSV", "Arrow", "mixed"],
)
def test_a_condition_several_right_columns_and_folded_case(messages, options, right):
    result = parse(messages, left="user", right=right, where="stars > 0", fold_case=True, **options)
    assert result.pairs == [("ann", "card:c1"), ("ann", "phone:p1"), ("ann", "phone:p2")]
    assert (result.reasons, result.batch.edges.left_out) == (["empty right id"], 2)


def test_several_right_columns_by_position():
    messages = [b"a,b,c\nd,,e", b"user,item,tag\nf,g,"]
    assert [left for left, _ in parse(messages, left=1, right="2,3").pairs] == list("aadf")


def test_a_field_of_the_condition_that_no_message_has_gets_a_warning(warnings):
    parser = Parser.from_options(where="stars > 0 or strs > 0", left="user", right="card")
    parse(EVENTS[:1], parser)
    assert not warnings()
    parse([{"user": 1, "card": 2}] * 200, parser)
    assert warnings() == ["`where` tests 'strs', but no message has had such a field."]


def test_one_record_may_span_lines():
    nested = b'{"user": "ann", "more": [\n{"a": 1}\n], "item": "007"}'
    assert parse([json.dumps(ROWS[0], indent=1).encode(), nested], **NAMED).pairs == PAIRS[:1] * 2
    assert parse([b'1,"a\n\nb"', b'2,"c\nd"\n3,e']).pairs == [
        ("1", "a\n\nb"),
        ("2", "c\nd"),
        ("3", "e"),
    ]
    cut = json.dumps(ROWS[0], indent=1).encode()[:-3]
    assert parse([cut], **NAMED).rejected == [("not a JSON object", 500, cut)]


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("frame", [(b"", b"\n", b""), (b"[", b",", b"]")], ids=["lines", "array"])
@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b'{"user": "x"}', "no right field"),
        (b'{"user": null, "item": 1}', "empty left id"),
        (b'{"user": x, "item": 1}', "not a JSON object"),
        (b'{"user": "\xff", "item": 1}', "message is not UTF-8"),
        (b"oops", "not a JSON object"),
    ],
)
def test_a_bad_json_row_is_rejected_alone(bad, reason, frame, place):
    start, between, end = frame
    result = parse([start + between.join([*LINES[:place], bad, *LINES[place:]]) + end], **NAMED)
    assert (result.pairs, result.rejected) == (PAIRS, [(reason, 500, bad)])


def test_an_array_that_is_cut_short_does_not_pass_for_whole():
    result = parse([b"[" + b",".join(LINES)], **NAMED)
    assert result.pairs == PAIRS[:2]
    assert result.rejected == [("not a JSON object", 500, b"," + LINES[2])]


def test_a_bad_csv_or_arrow_row_is_rejected_alone():
    table = {"left": [8, None], "right": [9, 9]}
    result = parse([b'1,2\n3\n4,"x\n5,6\n\xff,1\n7,"y', arrow(table)])
    assert result.pairs == [("1", "2"), ("5", "6"), ("8", "9")]
    assert sorted(result.rejected) == [
        ("empty left id", 501, b"left=, right=9"),
        ("message is not UTF-8", 500, b"\xff,1"),
        ("too few fields", 500, b"3"),
        ("unclosed quote", 500, b'4,"x'),
        ("unclosed quote", 500, b'7,"y'),
    ]


def test_a_message_that_cannot_be_opened_is_kept_whole():
    sound = arrow(pa.Table.from_pylist(ROWS))
    endless = arrow({"user": pa.nulls(10**8), "item": pa.nulls(10**8)})
    messages = [sound[:-60], arrow({"a": [1], "b": [2]}), endless, b"1,2\n3,4", bytes(17 << 20)]
    messages += [sound + b"more", gzip.compress(b"\n".join(LINES), 0)]
    result = parse(messages, **NAMED)
    assert [raw for *_, raw in result.rejected] == messages
    assert [reason.partition(":")[0] for reason in result.reasons] == [
        "not a sound Arrow IPC stream",
        "Arrow columns do not fit",
        "message of over 4,000,000 rows",
        "not a JSON object",
        "message over 16 MiB",
        "not a sound Arrow IPC stream",
        "compressed message",
    ]
    assert "give their positions" in parse([b"1,2"], message_format="csv", **NAMED).reasons[0]


def test_times_and_keys_agree_across_formats():
    at = datetime(2024, 1, 31)
    messages = [
        {"u": 1, "i": 2, "k": 7, "t": 1706659200},
        b"u,i,k,t\n1,2,7,2024-01-31",
        arrow({"u": ["1"], "i": [2.0], "k": ["7"], "t": [at]}),
    ]
    result = parse(messages, left="u", right="i", key="k", time="t")
    assert result.ids == [(1, 2)] * 3
    assert (result.keys, result.times) == (["7"] * 3, [1706659200_000000] * 3)


def test_an_order_gives_an_edge_for_each_item():
    orders = [
        {"user": "ann", "items": [{"sku": "a", "n": 2}, {"sku": 7}]},
        {"user": "bo", "items": []},
        {"user": "cy", "items": [{"sku": "a"}, {"n": 1}]},
        {"user": None, "items": [{"sku": "a"}, {"sku": "b"}]},
    ]
    result = parse(orders, left="user", right="items.sku")
    assert result.pairs == [("ann", "a"), ("ann", "7"), ("cy", "a")]
    assert result.rejected == [
        ("empty right id", 502, encoded(orders[2])),
        ("empty left id", 503, encoded(orders[3])),
    ]
    assert result.batch.sources["raw"].null_count == 3


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ({"left": "u", "right": ["a", "b"]}, {}),
        (["u", ["a", "b"]], {}),
        ({"left": "u", "right": "a|b"}, {"split": "|"}),
        (b"u,\"['a', 'b']\"", {"split": "list"}),
        (arrow({"left": ["u"], "right": [["a", "b"]]}), {}),
    ],
)
def test_lists_in_any_format(message, options):
    assert parse([message], **options).pairs == [("u", "a"), ("u", "b")]


def test_lists_in_text_name_the_flag(monkeypatch, caplog):
    monkeypatch.setattr("fleet_beam.model.notices._last_said", {})
    parse([["u", "[deleted]"]])
    parse([["u", "[1, 2]"]], split="list")
    assert not caplog.text
    parse([["u", "[1, 2]"]])
    assert "`split=list`" in caplog.text


@pytest.mark.parametrize("messages", [[], [b"{"], [None], [b"[]"]])
def test_a_batch_without_edges_still_has_its_roles(messages):
    result = parse(messages, key="k", change="c", **NAMED)
    assert (result.keys, result.times, result.changes) == ([], [], [])
    assert parse(messages, message_format="debezium").changes == []


PARTS = [*LINES, b"1,2", b"user,item", b'3,"', b"[", b"]", b"{", b",", b"\n", b"\n", b" ", b"\xff"]
MESSAGES = st.one_of(
    st.lists(st.sampled_from(PARTS), max_size=8).map(b"".join),
    st.binary(max_size=6),
    st.just(arrow(pa.Table.from_pylist(ROWS))),
)


@given(
    st.lists(MESSAGES, max_size=5),
    st.sampled_from([{}, NAMED, {"left": 2}]),
    st.sampled_from([None, "json", "csv", "arrow", "debezium"]),
)
def test_a_message_does_not_depend_on_its_neighbours(messages, columns, message_format):
    parser = Parser.from_options(message_format=message_format, **columns)
    together = parse(messages, parser)
    alone = [parse([one], parser, offset) for offset, one in enumerate(messages, 500)]
    assert together.ids == [pair for one in alone for pair in one.ids]
    assert sorted(together.rejected) == sorted(row for one in alone for row in one.rejected)
    for message, one in zip(messages, alone, strict=True):
        holds_nothing = not message.translate(None, b"[], \r\n") or message == b"user,item"
        assert one.ids or one.rejected or holds_nothing or b"user,item\n" in message


Edge = namedtuple("Edge", "user item")


@pytest.mark.parametrize(
    ("result", "pairs"),
    [
        (ROWS[0], PAIRS[:1]),
        (Edge("ann", "007"), PAIRS[:1]),
        (ROWS, PAIRS),
        (iter(ROWS), PAIRS),
        (pa.Table.from_pylist(ROWS), PAIRS),
        (None, []),
    ],
)
def test_a_parse_function_returns_records_or_a_table(result, pairs):
    parsed = parse([b"\0any"], parse=lambda _: result, **NAMED)
    assert (parsed.pairs, parsed.rejected) == (pairs, [])


def test_a_message_on_which_the_function_raises_is_rejected_whole():
    def pairs(message):
        for word in message.split():
            yield "u", int(word)

    result = parse([b"1 2", b"3 x", b"4"], parse=pairs)
    assert result.pairs == [("u", "1"), ("u", "2"), ("u", "4")]
    [(reason, *where)] = result.rejected
    assert reason.startswith("parse raised ValueError: invalid literal")
    assert where == [501, b"3 x"]


def test_a_protobuf_message_is_a_record():
    order = DescriptorProto(name="ann", field=[{"number": 0}, {"number": 7}])
    messages = [order.SerializeToString(), b"\xff"]
    result = parse(messages, parse=DescriptorProto.FromString, left="name", right="field.number")
    assert result.pairs == [("ann", "0"), ("ann", "7")]
    assert result.reasons[0].startswith("parse raised DecodeError")


def test_a_batch_is_full_by_its_bytes_too():
    gathered = Gathered()
    assert [gathered.add(bytes(3 << 19), 0) for _ in range(3)] == [False, False, True]


def test_edges_that_outgrow_their_messages_come_in_several_batches(monkeypatch):
    monkeypatch.setattr("fleet_beam.io.messages.parser.MOST_BATCH_BYTES", 100_000)
    orders = [{"left": "u" * 1000, "right": ["a"] * (n % 7 * 10)} for n in range(100)]
    orders[50:50] = [{"left": "v" * 1000, "right": ["b"] * 1000}, b"{"]
    gathered = Gathered()
    for offset, order in enumerate(orders, 500):
        gathered.add(encoded(order), STAMP, offset)
    batches, whole = list(Parser.from_options().batches(gathered, "topic/3")), parse(orders).batch
    assert max(batch.to_arrow().nbytes for batch in batches) < 250_000
    assert len(batches) < 100
    for part in (lambda b: b.to_arrow(), lambda b: b.rejected, lambda b: b.sources):
        assert [row for b in batches for row in part(b).to_pylist()] == part(whole).to_pylist()


UNUSED_FIELD = """
import resource, pyarrow as pa
from tests.beam.messages.parsing import arrow, parse
table = {"left": range(100), "right": range(100), "note": ["x" * 100_000] * 100}
message = arrow(table, compression="zstd")
parse([message])
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
assert len(parse([message] * 60).pairs) == 6000
rows = parse([b"a"] * 6000, parse=lambda m: {"left": 1, "right": 2, "note": m * 100_000})
assert len(rows.pairs) == 6000
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems count memory in other units")
def test_a_large_field_that_is_not_read_is_not_kept():
    """Each of the two batches unpacks to 600 MB."""
    assert int(subprocess.check_output([sys.executable, "-c", UNUSED_FIELD])) < 200_000


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"message_format": "xml"}, "avro or debezium"),
        ({"message_format": "avro"}, "give `schema_registry` or `schema`"),
        ({"message_format": "csv", "parse": bytes.split}, "leave out"),
        ({"message_format": "debezium", "change": "op"}, "leave out `change`"),
        ({"parse": "json"}, "must be a function"),
        ({"parse": bytes.split, "schema": "a.avsc"}, "give one"),
        ({"schema": "nowhere.avsc"}, "cannot read"),
        ({"schema": __file__}, "not an Avro schema"),
        ({"schema_registry": "127.0.0.1:8081"}, "give a URL"),
        ({"schema_registry_properties": "a"}, "needs a `schema_registry`"),
        ({"left": 0}, "count from 1"),
    ],
)
def test_impossible_options_are_refused_early(options, complaint):
    with pytest.raises(fb.UsageError, match=complaint):
        Parser.from_options(**options)


def test_an_unknown_option_is_an_error():
    with pytest.raises(TypeError, match="rigth"):
        fb.ReadPubSub("projects/p/subscriptions/s", rigth="item")
