"""Avro messages, with a schema file or a mock of the schema registry on loopback."""

import base64
import io
import json
import uuid
from datetime import datetime, timezone

import fastavro
import pytest
from apache_beam.internal import pickler

import fleet_beam as fb
from fleet_beam.io.messages import avro
from fleet_beam.io.messages import registry as client
from fleet_beam.io.messages.parser import Parser
from tests.beam.messages.parsing import parse


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def framed(schema_id, schema, value):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, value)
    return b"\0" + schema_id.to_bytes(4, "big") + out.getvalue()


FIRST = record("Order", user=["null", "long"], item="string")
SECOND = record("Order", note="string", item={"type": "array", "items": "string"}, user="string")
NAMED = {"left": "user", "right": "item"}
GUID = uuid.UUID("8d4f1c2e-5b6a-4c7d-9e0f-a1b2c3d4e5f6")
ORDER = framed(1, FIRST, {"user": 5, "item": "a"})


@pytest.fixture
def registry(empty_registry, monkeypatch):
    monkeypatch.setattr(client, "LONGEST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(avro, "ASK_AGAIN_SECONDS", (0.01,))
    monkeypatch.setattr("fleet_beam.model.notices._last_said", {})
    for number, schema in ((1, FIRST), (2, SECOND)):
        empty_registry.entries[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema)}
    return empty_registry


def test_each_message_is_read_with_its_own_schema_which_is_fetched_once(registry):
    second = framed(2, SECOND, {"note": "", "item": ["b", "c"], "user": "ann"})
    result = parse([ORDER, second, ORDER], schema_registry=registry.url, **NAMED)
    assert result.pairs == [("5", "a"), ("ann", "b"), ("ann", "c"), ("5", "a")]
    assert registry.asked == ["/schemas/ids/1", "/schemas/ids/2"]


def test_what_cannot_be_decoded_is_rejected_with_its_bytes(registry):
    registry.entries["/schemas/ids/3"] = {"schemaType": "PROTOBUF", "schema": "message A {}"}
    unknown, protobuf = (framed(number, "long", 1) for number in (9, 3))
    bad = [unknown, unknown, protobuf, ORDER[:-1], ORDER + b"!", b"{}"]
    result = parse([*bad, ORDER], schema_registry=registry.url, **NAMED)
    assert result.pairs == [("5", "a")]
    assert [raw for *_, raw in result.rejected] == bad
    assert result.reasons == [
        *["unknown schema: the registry has no id 9"] * 2,
        "schema is not Avro: id 3 is PROTOBUF, which needs parse=",
        *["Avro does not fit its schema"] * 2,
        avro.NO_ID,
    ]
    assert registry.asked.count("/schemas/ids/9") == 2


def test_an_unknown_schema_is_asked_for_again_later(registry, monkeypatch):
    parser = Parser.from_options(schema_registry=registry.url, **NAMED)
    entry = registry.entries.pop("/schemas/ids/1")
    assert parse([ORDER], parser).pairs == []
    registry.entries["/schemas/ids/1"] = entry
    monkeypatch.setattr(avro, "FORGET_SECONDS", 0)
    assert parse([ORDER], parser).pairs == [("5", "a")]


@pytest.mark.parametrize(
    "troubles",
    [
        ["hang up", (500, {"error_code": 50001}), (429, {}), (200, "a proxy's page")],
        [(404, "not the registry")] * 3,
        [(404, {"error_code": 40403})],
    ],
    ids=["down", "wrong address", "lagging replica"],
)
def test_messages_wait_for_the_registry(registry, troubles):
    registry.troubles = list(troubles)
    result = parse([ORDER], schema_registry=registry.url, **NAMED)
    assert (result.pairs, result.rejected, registry.troubles) == ([("5", "a")], [], [])


def test_a_registry_that_stays_down_fails_the_bundle(registry, monkeypatch, caplog):
    monkeypatch.setattr(client, "PATIENCE_SECONDS", 1)
    registry.troubles = ["hang up"] * 1000
    with pytest.raises(fb.FleetBeamError, match=r"does not answer.*read again"):
        parse([ORDER], schema_registry=registry.url)
    assert "Messages wait for it" in caplog.text


def test_references_logical_types_and_json_schemas(registry):
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    user = record("User", id="string")
    registry.entries |= {
        "/subjects/a%2Fuser/versions/3": {"schema": json.dumps(user)},
        "/schemas/ids/4": {
            "schema": json.dumps(record("View", user="User", item="long", at=stamp)),
            "references": [{"name": "User", "subject": "a/user", "version": 3}],
        },
        "/schemas/ids/5": {"schemaType": "JSON", "schema": "{}"},
    }
    view = {"user": {"id": "ann"}, "item": 7, "at": datetime(2024, 1, 31, tzinfo=timezone.utc)}
    messages = [
        framed(4, record("View", user=user, item="long", at=stamp), view),
        b"\0\0\0\0\5" + json.dumps(view, default=str).encode(),
    ]
    result = parse(messages, schema_registry=registry.url, left="user.id", right="item", time="at")
    assert (result.pairs, result.times) == ([("ann", "7")] * 2, [1706659200_000000] * 2)


def read(registry, schema, body, **options):
    registry.entries["/schemas/ids/7"] = schema if "schema" in schema else entry(schema)
    return parse([b"\0\0\0\0\7" + body], schema_registry=registry.url, **NAMED | options)


def entry(schema, *subjects, **more):
    references = [{"name": subject, "subject": subject, "version": 1} for subject in subjects]
    return {"schema": json.dumps(schema), "references": references, **more}


def bare(schema, value):
    return framed(0, schema, value)[5:]


def test_a_union_of_references(registry):
    click = record("Click", item="string", user="User") | {"namespace": "web"}
    registry.entries |= {
        "/subjects/order/versions/1": entry(FIRST),
        "/subjects/click/versions/1?deleted=true": entry(click, "user"),
        "/subjects/user/versions/1": entry(
            {"type": "enum", "name": "web.User", "symbols": ["ann"]}
        ),
    }
    union = entry(["Order", "web.Click"], "order", "click")
    assert read(registry, union, b"\0" + ORDER[5:]).pairs == [("5", "a")]
    assert read(registry, union, b"\2" + bare("string", "b") + b"\0").pairs == [("ann", "b")]


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("field", "stored"),
    [
        ({"type": "string", "default": None}, ("string", "x")),
        ({"type": "int", "default": "0"}, ("int", 0)),
        ({"type": ["null", "string"], "default": 3}, ("int", 0)),
        ({"type": {"type": "enum", "name": "E", "symbols": ["A"], "default": "B"}}, ("int", 0)),
        ({"type": logical("long", "timestamp-millis")}, ("long", 2**63 - 1)),
        ({"type": logical("int", "date")}, ("int", -(2**31))),
        ({"type": logical("int", "time-millis")}, ("int", 86_400_000)),
        ({"type": logical("string", "uuid")}, ("string", "")),
        ({"type": logical("bytes", "decimal", precision=2, scale=5)}, ("bytes", b"\1")),
        ({"type": {"type": "map", "values": logical("string", "uuid")}}, ("bytes", b"")),
        ({"type": "string"}, ("bytes", b"\xff")),
    ],
)
def test_a_field_that_is_not_read_may_be_odd(registry, tmp_path, field, stored):
    schema = FIRST | {"fields": [*FIRST["fields"], {"name": "other", **field}]}
    assert read(registry, schema, ORDER[5:] + bare(*stored)).pairs == [("5", "a")]
    (file := tmp_path / "order.avsc").write_text(json.dumps(schema))
    assert parse([ORDER + bare(*stored)], schema=file, **NAMED).pairs == [("5", "a")]


def test_fields_that_are_read_keep_their_types(registry):
    number = logical("bytes", "decimal", precision=5, scale=0)
    day = {"type": "int", "connect.name": "io.debezium.time.Date"}
    schema = record("Order", user=logical("string", "uuid"), item=number, at=day)
    body = bare("string", str(GUID).upper()) + bare("bytes", (123456789).to_bytes(4, "big"))
    result = read(registry, schema, body + bare("int", 2), time="at")
    assert (result.pairs, result.times) == ([(str(GUID), "123456789")], [2 * 86_400_000_000])
    assert read(registry, schema, body + bare("int", 2**31 - 1), time="at").reasons == [
        "empty time"
    ]


def test_a_schema_may_be_named_by_its_guid(registry):
    registry.entries[f"/schemas/guids/{GUID}"] = entry(FIRST)
    messages = [b"\1" + name.bytes + ORDER[5:] for name in (GUID, uuid.UUID(int=3))]
    result = parse(messages, schema_registry=registry.url, **NAMED)
    assert result.pairs == [("5", "a")]
    assert result.reasons == [f"unknown schema: the registry has no id {uuid.UUID(int=3)}"]


def test_an_id_and_its_references_are_looked_up_in_the_topics_context(registry):
    registry.entries |= {
        "/schemas/ids/2?subject=orders-value": entry("Order", "order", subject=":.eu:orders-value"),
        "/subjects/%3A.eu%3Aorder/versions/1": entry(FIRST),
        "/subjects/order/versions/1": entry(SECOND),
        "/contexts/.us/schemas/ids/2": entry(FIRST),
    }
    message = b"\0\0\0\0\2" + ORDER[5:]
    parser = Parser.from_options("orders", schema_registry=registry.url, **NAMED)
    assert parse([message, ORDER], parser).pairs == [("5", "a")] * 2
    in_context = f"{registry.url}/contexts/.us"
    assert parse([message], schema_registry=in_context, **NAMED).pairs == [("5", "a")]


def test_a_password_is_read_on_the_worker_and_is_not_in_the_job(registry, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "PATIENCE_SECONDS", 0)
    file = tmp_path / "registry.properties"
    file.write_text("basic.auth.user.info=ann:old-secret\n")
    options = {"schema_registry": registry.url, "schema_registry_properties": file, **NAMED}
    parser = Parser.from_options(**options)
    registry.login = "Basic " + base64.b64encode(b"ann:old-secret").decode()
    assert parse([ORDER], parser).pairs == [("5", "a")]
    assert b"secret" not in pickler.cloudpickle_pickler.cloudpickle.dumps(parser)

    registry.login = "Bearer new-secret"
    with pytest.raises(fb.FleetBeamError, match="HTTP 401") as refused:
        parse([ORDER], pickler.roundtrip(parser))
    assert "secret" not in str(refused.value)
    file.write_text("schema.registry.bearer.auth.token=new-secret\n")
    assert parse([ORDER], pickler.roundtrip(parser)).pairs == [("5", "a")]


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(fb.UsageError, match="schema_registry_properties") as refused:
        Parser.from_options(schema_registry="http://ann:secret@127.0.0.1:1")
    assert "secret" not in str(refused.value)


def test_a_schema_file_reads_framed_and_bare_messages(tmp_path):
    file = tmp_path / "order.avsc"
    file.write_text(json.dumps(FIRST))
    parser = pickler.roundtrip(Parser.from_options(schema=file, **NAMED))
    file.unlink()
    starts_with_zero = framed(1, FIRST, {"user": None, "item": "abcd"})[5:]
    result = parse([ORDER, ORDER[5:], starts_with_zero, b"\0\0\0\0\1\xff"], parser)
    assert result.pairs == [("5", "a")] * 2
    assert result.reasons == ["empty left id", "Avro does not fit its schema"]


def test_a_schema_file_reads_a_message_that_starts_with_a_guid(tmp_path):
    (file := tmp_path / "order.avsc").write_text(json.dumps(FIRST))
    result = parse([b"\1" + GUID.bytes + ORDER[5:]], schema=file, **NAMED)
    assert (result.pairs, result.rejected) == ([("5", "a")], [])


def test_avro_without_a_schema_names_the_flags():
    assert parse([ORDER]).reasons == ["Avro needs --schema-registry or --schema"]


def test_change_events_in_avro(registry):
    row = ["null", FIRST]
    envelope = record("Envelope", before=row, after=["null", "Order"], op="string")
    registry.entries["/schemas/ids/6"] = {"schema": json.dumps(envelope)}
    order = {"user": 5, "item": "a"}
    events = [
        framed(6, envelope, {"before": None, "after": order, "op": "c"}),
        framed(6, envelope, {"before": order, "after": None, "op": "d"}),
        None,
    ]
    result = parse(events, schema_registry=registry.url, message_format="debezium", **NAMED)
    assert (result.pairs, result.changes, result.rejected) == ([("5", "a")] * 2, [1, -1], [])
    result = parse(events[:2], schema_registry=registry.url, **NAMED)
    assert result.reasons == ["a change event needs --message-format debezium"] * 2
