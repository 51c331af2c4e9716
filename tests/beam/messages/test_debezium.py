"""Debezium's change events, against the table that they describe."""

import base64
import itertools
import json
import random

import pytest

import fleet_beam as fb
from fleet_beam.io.messages import debezium, envelopes
from fleet_beam.io.messages.parser import Parser
from fleet_beam.model.blocks import Block, join
from tests.beam.messages.parsing import STAMP, parse

NAMED = {"left": "user", "right": "item"}
EVENTS = {"message_format": "debezium", **NAMED}
HOUR = 3_600_000
CHANGED_AT = 1_690_000_000_000


def event(op, before=None, after=None, **source):
    source = {"connector": "postgresql", "table": "orders", "ts_ms": CHANGED_AT, **source}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": CHANGED_AT + 5}


def wrapped(payload):
    return {"schema": {"type": "struct", "fields": [{"field": "op"}]}, "payload": payload}


def row(user, item, **more):
    return {"id": 1, "user": user, "item": item, **more}


def signed(result):
    return [(sign, *pair) for sign, pair in zip(result.changes, result.pairs, strict=True)]


def present(*batches):
    """The edges that are left once the estimator has applied these batches."""
    block = join([Block.of(b.edges, b.edges.time, names=False) for b in batches]).ordered()
    edges = set()
    for left, right, change in zip(block.left, block.right, block.change, strict=True):
        (edges.add if change > 0 else edges.discard)((left, right))
    return edges


LOG = [
    event("r", after=row("ann", "a")),
    event("c", after=row("bo", "a")),
    event("u", row("bo", "a", n=1), row("bo", "a", n=2)),
    event("u", row("bo", "a"), row("bo", "b")),
    event("d", row("ann", "a")),
]


@pytest.mark.parametrize("wrap", [dict, wrapped])
@pytest.mark.parametrize("prefix", ["", "after.", "payload.after."])
def test_inserts_updates_deletes_and_tombstones(wrap, prefix):
    tombstones = [None, b"", b"null", {"schema": None, "payload": None}]
    columns = {"left": f"{prefix}user", "right": f"{prefix}item", "key": "source.table"}
    result = parse([*map(wrap, LOG), *tombstones], message_format="debezium", **columns)
    assert signed(result) == [
        (+1, "ann", "a"),
        (+1, "bo", "a"),
        (+1, "bo", "a"),
        (-1, "bo", "a"),
        (+1, "bo", "b"),
        (-1, "ann", "a"),
    ]
    assert (result.keys, result.rejected) == (["orders"] * 6, [])


@pytest.mark.parametrize("wrap", [dict, wrapped])
@pytest.mark.parametrize("columns", [{}, NAMED, {"left": "after.user", "change": "op"}])
def test_without_the_flag_every_event_is_refused_with_it(wrap, columns):
    result = parse(map(wrap, LOG), **columns)
    assert (result.pairs, result.reasons) == ([], [envelopes.NEEDS_THE_FLAG] * len(LOG))


def test_without_the_flag_inserts_named_in_full_still_count():
    result = parse(LOG, left="after.user", right="after.item")
    assert result.pairs == [("ann", "a"), ("bo", "a")]
    assert result.reasons == [envelopes.NEEDS_THE_FLAG] * 3


def test_records_that_only_resemble_events_are_read_as_they_are():
    records = [row("ann", "a", op="d"), row("bo", "a", op="u", before=3, after=4)]
    assert parse(records, **NAMED).pairs == [("ann", "a"), ("bo", "a")]
    assert parse(records, parse=json.loads, **NAMED).pairs == [("ann", "a"), ("bo", "a")]


def test_flattened_events():
    rows = [row("ann", "a", __deleted="false"), row("ann", "a", __deleted="true")]
    assert signed(parse(rows, **EVENTS)) == [(+1, "ann", "a"), (-1, "ann", "a")]
    assert parse(rows, **NAMED).reasons == [envelopes.NEEDS_THE_FLAG]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (event("u", None, row("ann", "b")), debezium.NO_OLD_ROW),
        (event("d", row(None, None)), debezium.NO_OLD_ROW),
        (event("d", row(0, "")), debezium.NO_OLD_ROW),
        (event("d", {"id": 1}), debezium.NO_OLD_ROW),
        (row(None, None, __deleted="true"), debezium.NO_OLD_ROW),
        (event("t"), debezium.TRUNCATED),
        (row("ann", "a"), envelopes.NOT_AN_EVENT),
        (row("ann", "a", __deleted="false", __op="u"), envelopes.NO_OLD_VALUES),
        (event("c", after=row(None, "a")), "empty left id"),
    ],
)
def test_what_cannot_be_followed_is_rejected(message, reason):
    result = parse([message], **EVENTS)
    assert (result.pairs, result.rejected) == ([], [(reason, 500, json.dumps(message).encode())])


@pytest.mark.parametrize(
    ("message", "column"),
    [
        (event("d", row(0, 0)), "user"),
        (event("d", row(7, 0)), "item"),
        (event("u", row(0, 9), row(7, 9)), "user"),
        (row(7, 0, __deleted="true"), "item"),
        (event("d", row(7, 9)), None),
        (event("c", after=row(0, 0)), None),
        (event("d", row(0, 0), connector="mysql"), None),
    ],
)
def test_a_zero_in_an_old_row_gets_a_warning(message, column, warnings):
    assert parse([message], **EVENTS).rejected == []
    assert ["REPLICA IDENTITY" in said and repr(column) in said for said in warnings()] == (
        [True] if column else []
    )


def test_rows_that_are_flattened_without_their_deletes_name_the_setting():
    assert "delete.tombstone.handling.mode" in parse([row(7, 9), b""], **EVENTS).reasons[0]


def test_an_update_of_another_column_is_enough_on_a_compacted_topic():
    update = event("u", row(7, 9, muted=False), row(7, 9, muted=True))
    no_edge = event("u", row(7, None, muted=False), row(7, None, muted=True))
    result = parse([update, no_edge], **EVENTS)
    assert (signed(result), result.rejected) == ([(+1, "7", "9")], [])


def test_a_row_that_was_no_edge_can_become_one():
    result = parse([event("u", row(None, "a"), row("ann", "a"))], **EVENTS)
    assert signed(result) == [(+1, "ann", "a")]


def test_only_a_snapshot_has_its_rows_own_times(warnings):
    old, ahead = row(1, 2, at=1_600_000_000), row(1, 3, at=CHANGED_AT + 8 * HOUR)
    events = [
        event("r", after=old),
        event("r", after=ahead),
        event("d", old),
        event("d", row(1, 3)),
    ]
    result = parse(
        [*events, event("c", after=ahead), event("r", after=row(1, 4))], time="at", **EVENTS
    )
    assert [time // 1000 for time in result.times] == [1_600_000_000_000, *[CHANGED_AT] * 4]
    assert (result.reasons, warnings()) == (["no time field"], [])
    assert parse([event("c", after=old)], time="at", **EVENTS).times[0] // 1000 == CHANGED_AT
    assert "dates only the rows of a snapshot" in warnings()[0]
    assert {time // 1000 for time in parse(events, **EVENTS).times} == {STAMP // 1000}


def history(generator, **place):
    """300 changes of six rows, whose own times are anywhere, and the edges that they leave."""
    table, log, millis = {}, [], CHANGED_AT
    while len(log) < 300:
        user, at = generator.randrange(6), CHANGED_AT + generator.randint(-12, 12) * HOUR
        new = row(user + 1, generator.sample(range(1, 7), 4), at=at)
        millis += generator.random() < 0.01
        source = {name: where(len(log)) for name, where in place.items()} | {"ts_ms": millis}
        old = table.pop(user, None)
        if old and generator.random() < 0.4:
            log.append(event("d", old, **source))
        else:
            log.append(event("u" if old else "c", old, table.setdefault(user, new), **source))
    return log, {(kept["user"], item) for kept in table.values() for item in kept["item"]}


@pytest.mark.parametrize("time", [None, "at"])
@pytest.mark.parametrize("first_offset", [0, 200, 205, 2**40 - 295])
def test_the_edges_follow_the_table_whatever_the_bundles(first_offset, time):
    generator, parser = random.Random(first_offset), Parser.from_options(time=time, **EVENTS)
    log, truth = history(generator)
    cuts = sorted({0, *generator.sample(range(280), 5), *range(280, 301)})
    parts = [
        parse(log[start:stop], parser, first_offset + start).batch
        for start, stop in itertools.pairwise(cuts)
    ]
    whole = parse(log, parser, first_offset).batch
    assert present(*reversed(parts)) == present(whole) == truth
    blocks = [Block.of(batch.edges, batch.edges.time, names=False) for batch in (whole, *parts)]
    assert blocks[0].ordered().to_bytes() == join(blocks[:0:-1]).ordered().to_bytes()


@pytest.mark.parametrize("has_offsets", [True, False], ids=["partitions", "Pub/Sub"])
@pytest.mark.parametrize(
    "place",
    [
        {"lsn": lambda n: 2**33 + 40 * n},
        {"file": lambda n: f"bin.{999_999 + n // 295}", "pos": lambda n: 4 + n % 295},
    ],
    ids=["PostgreSQL", "MySQL"],
)
def test_the_databases_own_place_orders_changes_that_offsets_cannot(place, has_offsets):
    log, truth = history(random.Random(2), **place)
    generator, parser = random.Random(3), Parser.from_options(**EVENTS)
    generator.shuffle(log)
    parts = [parse(log[at::3], parser, 0 if has_offsets else None).batch for at in range(3)]
    assert present(*parts) == truth


def test_a_step_that_rebuilds_the_batch_keeps_a_delete_before_its_insert():
    batch = parse([event("d", row(7, 9)), event("c", after=row(7, 9))], **EVENTS).batch
    assert present(fb.EdgeBatch.from_arrow(batch.to_arrow())) == {(7, 9)}


def typed(after, **types):
    fields = [{"field": name, **kind} for name, kind in types.items()]
    schema = {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": fields}]}
    return {"schema": schema, "payload": event("r", after=after)}


@pytest.mark.parametrize(
    ("kind", "stored", "micros"),
    [
        (None, 19_000, 19_000 * 86_400_000_000),
        ("io.debezium.time.Date", 19_000, 19_000 * 86_400_000_000),
        ("org.apache.kafka.connect.data.Date", -1, -86_400_000_000),
        ("io.debezium.time.Timestamp", 5_000_000, 5_000_000_000),
        ("io.debezium.time.MicroTimestamp", 5_000_000_000_000, 5_000_000_000_000),
        ("io.debezium.time.NanoTimestamp", 5_000_000_000_000, 5_000_000_000),
        ("io.debezium.time.ZonedTimestamp", "1970-01-02T08:00:00+08:00", 86_400_000_000),
    ],
)
def test_a_time_is_read_by_its_type(kind, stored, micros):
    message = typed(row(7, 9, at=stored), at={"name": kind})
    assert parse([message if kind else message["payload"]], time="at", **EVENTS).times == [micros]


def digits(number):
    return base64.b64encode(
        number.to_bytes(number.bit_length() // 8 + 1, "big", signed=True)
    ).decode()


def test_numeric_ids_are_numbers(warnings):
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
    cents = decimal | {"parameters": {"scale": "2"}}
    messages = [
        typed(row(digits(1234), digits(-55)), user=decimal, item=decimal),
        typed(row(digits(10**37 + 1), [digits(150)]), user=decimal, item={"items": cents}),
        typed(row(1234, {"scale": 0, "value": digits(55)}), user=decimal),
        typed(row("*", 1), user=decimal),
    ]
    result = parse(messages, **EVENTS)
    assert result.pairs == [("1234", "-55"), (str(10**37 + 1), "1.50"), ("1234", "55")]
    assert (result.reasons, warnings()) == (["empty left id"], [])
    parse([messages[0]["payload"]], **EVENTS)
    assert "decimal.handling.mode=string" in warnings()[0]


@pytest.mark.parametrize(
    "columns",
    [{"time": "at"}, {"left": "user.$oid", "right": "item.$numberLong", "time": "at.$date"}],
)
def test_mongodbs_ids_and_dates(columns):
    document = row(
        {"$oid": "65f2c0ffee01"}, [{"$numberLong": "9"}], at={"$date": 1_600_000_000_000}
    )
    result = parse([event("r", after=json.dumps(document))], **EVENTS | columns)
    assert (result.pairs, result.times) == ([("65f2c0ffee01", "9")], [1_600_000_000_000_000])


@pytest.mark.parametrize(
    ("message", "changes", "left_out"),
    [
        (event("c", after=row(7, 9, stars=1)), [(+1, "7", "9")], 0),
        (event("c", after=row(7, 9, stars=-1)), [], 1),
        (event("u", row(7, 9, stars=-1), row(7, 9, stars=1)), [(+1, "7", "9")], 0),
        (event("u", row(7, 9, stars=1), row(7, 9, stars=None)), [(-1, "7", "9")], 1),
        (event("u", row(7, 9, stars=1), row(7, 9, stars=2)), [(+1, "7", "9")], 0),
        (event("u", row(7, 9, stars=-1), row(7, 8, stars=-2)), [], 1),
        (event("u", row(7, 9, stars=1), row(7, 8, stars=1)), [(-1, "7", "9"), (+1, "7", "8")], 0),
        (event("d", row(7, 9, stars=1)), [(-1, "7", "9")], 0),
        (event("d", row(7, 9, stars=0)), [], 1),
    ],
)
def test_an_edge_comes_and_goes_with_the_condition(message, changes, left_out, warnings):
    result = parse([message], where="stars > 0 and source.table = 'orders'", **EVENTS)
    assert (signed(result), result.batch.edges.left_out) == (changes, left_out)
    assert (result.rejected, warnings()) == ([], [])


def test_a_delete_that_has_only_its_key_cannot_be_tested_and_says_so(warnings):
    parse([event("d", {"user": 7, "item": 9, "stars": 0})], where="stars > 0", **EVENTS)
    assert "'stars'" in warnings()[0] and "REPLICA IDENTITY" in warnings()[0]


def test_an_update_of_one_of_several_right_columns():
    old, new = ({"user": "Ann", "card": "C", "phone": phone} for phone in (None, "P"))
    log = [event("c", after=old), event("u", old, new), event("u", new, new | {"card": None})]
    options = EVENTS | {"right": "card,phone", "fold_case": True}
    result = parse(log, **options)
    assert result.rejected == []
    assert present(result.batch) == set(parse([["ann", "phone:p"]]).ids)
