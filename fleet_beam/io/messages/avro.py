"""Avro messages: in Confluent's wire format, or bare if the schema is given.

The wire format is a zero byte and the schema's id as a big-endian int32, or a byte of one and its
GUID; then the record. A Kafka source puts an id that came in a record's header back in that place.
"""

from __future__ import annotations

import io
import json
import os
import time
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Any

from fleet_beam.io.messages.avro_schemas import parse_leniently, read_value
from fleet_beam.io.messages.batches import Unreadable
from fleet_beam.io.messages.registry import Registry
from fleet_beam.io.rows.json_records import load
from fleet_beam.io.storage.folders import open_file
from fleet_beam.model.errors import UsageError

NEEDS_A_SCHEMA = "Avro needs --schema-registry or --schema"
DOES_NOT_FIT = "Avro does not fit its schema"
ID_HEADER = "__value_schema_id"
NO_ID = f"not in Confluent's wire format: no schema id at its start, or in the header {ID_HEADER}"

ASK_AGAIN_SECONDS = (0.5, 2.0)
"""A replica of the registry can lag, so an id is asked for again after each of these pauses."""
FORGET_SECONDS = 60.0
"""How long an id counts as unknown. In that time, other unknown ids are asked for only once."""

_HEAD_BYTES = {0: 5, 1: 17}
"""By a message's first byte: how many bytes stand before its record."""
_MOST_IDS = 10_000

_Decode = Callable[[bytes], Any]


class SchemaFile:
    """Decodes every message with one schema, whatever id it carries."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            with open_file(os.fspath(path)) as file:
                schema = json.loads(file.read())
            if isinstance(schema, dict) and "type" not in schema:  # As a registry gives it.
                schema = json.loads(schema["schema"])
            parse_leniently(schema)
        except OSError as error:
            raise UsageError(f"cannot read `schema` {path}: {error.strerror or error}") from None
        except Exception as error:
            raise UsageError(
                f"`schema` {path} is not an Avro schema, as an .avsc file holds it "
                f"({type(error).__name__}: {error})"
            ) from None
        self._json = schema

    @cached_property
    def _schema(self) -> Any:
        """Parsed on the worker, whose fastavro must be told of our logical types."""
        return parse_leniently(self._json)

    def __getstate__(self) -> dict[str, Any]:
        return {"_json": self._json}

    def __call__(self, message: bytes) -> Any:
        """The message's record."""
        if message[0] not in _HEAD_BYTES:
            return _decode(message, self._schema)
        # A bare record can start as an id does, so both readings are tried, the likelier first.
        first, second = message, message[_HEAD_BYTES[message[0]] :]
        if message.startswith(b"\0\0"):  # A bare record seldom starts so, and most ids do.
            first, second = second, first
        try:
            return _decode(first, self._schema)
        except Unreadable:
            return _decode(second, self._schema)


class RegisteredSchemas:
    """Decodes each message with the schema that it names. Waits while the registry is down."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._decoders: dict[bytes, _Decode] = {}
        self._unknown: set[int | uuid.UUID] = set()
        self._unknown_since = float("-inf")

    def __reduce__(self) -> tuple[Any, ...]:
        """What has been looked up stays out of the job."""
        return type(self), (self._registry,)

    def __call__(self, message: bytes) -> Any:
        """The message's record."""
        size = _HEAD_BYTES.get(message[0])
        if size is None or len(message) < size:
            raise Unreadable(NO_ID)
        head = message[:size]
        return (self._decoders.get(head) or self._look_up(head))(message[size:])

    def _look_up(self, head: bytes) -> _Decode:
        schema_id = uuid.UUID(bytes=head[1:]) if head[0] else int.from_bytes(head[1:], "big")
        if (entry := self._entry(schema_id)) is None:
            raise Unreadable(f"unknown schema: the registry has no id {schema_id}")
        if len(self._decoders) >= _MOST_IDS:
            self._decoders.clear()
        decode = self._decoders[head] = self._decoder(entry, schema_id)
        return decode

    def _entry(self, schema_id: int | uuid.UUID) -> dict[str, Any] | None:
        """What the registry has for this id, unless it has lately said that it has nothing."""
        if time.monotonic() > self._unknown_since + FORGET_SECONDS:
            self._unknown.clear()
        is_impossible = isinstance(schema_id, int) and not 0 < schema_id < 2**31
        if is_impossible or schema_id in self._unknown:
            return None
        for pause in (0,) if self._unknown else (0, *ASK_AGAIN_SECONDS):
            time.sleep(pause)
            if (entry := self._registry.schema(schema_id)) is not None:
                return entry
        if not self._unknown:
            self._unknown_since = time.monotonic()
        self._unknown.add(schema_id)
        return None

    def _decoder(self, entry: dict[str, Any], schema_id: int | uuid.UUID) -> _Decode:
        kind = entry.get("schemaType", "AVRO")
        if kind == "JSON":
            return _load_json
        if kind != "AVRO":
            return _refusal(f"schema is not Avro: id {schema_id} is {kind}, which needs parse=")
        references = self._registry.references(entry)
        try:
            schema = parse_leniently(json.loads(entry["schema"]), map(json.loads, references))
        except Exception as error:
            return _refusal(f"unusable schema: id {schema_id}, {type(error).__name__}: {error}")
        return lambda body: _decode(body, schema)


def _decode(body: bytes, schema: Any) -> Any:
    source = io.BytesIO(body)
    try:
        record = read_value(source, schema)
    except Exception:  # Bytes of another shape can lead the decoder into any error.
        raise Unreadable(DOES_NOT_FIT) from None
    if source.tell() != len(body):
        raise Unreadable(DOES_NOT_FIT)
    return record


def _load_json(body: bytes) -> Any:
    if isinstance(record := load(body), str):
        raise Unreadable(record)
    return record


def _refusal(reason: str) -> _Decode:
    def refuse(_: bytes) -> None:
        raise Unreadable(reason)

    return refuse
