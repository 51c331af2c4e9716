"""Avro schemas, made as tolerant as a reader can afford.

fastavro refuses a schema whose default does not fit its type, though a reader never uses one, and a
record with one odd value in any field. Registries and Java's writers allow both.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from fleet_beam.io.messages.logical_types import LOGICAL_TYPES, logical_value

_OURS = "fleet-beam"
"""The one logical type that these schemas have. The true one is the attribute of this name."""
_KEPT = ("type", "name", "namespace", "size", "symbols", "scale")
_INNER = ("type", "fields", "items", "values")


def parse_leniently(schema: Any, references: Iterable[Any] = ()) -> Any:
    """A schema for `fastavro.schemaless_reader`. Each reference precedes those that use it."""
    for kind in ("int", "long", "bytes", "fixed", "string", "record"):
        LOGICAL_READERS[f"{kind}-{_OURS}"] = _read_logical  # How fastavro is extended.
    # fastavro keeps named types only with a record, so one is put round whatever the schema is.
    fields = [{"name": "value", "type": _relaxed(schema)}]
    named: dict[str, Any] = {}
    for reference in references:
        fastavro.parse_schema(_relaxed(reference), named)
    return fastavro.parse_schema({"type": "record", "name": _OURS, "fields": fields}, named)


def read_value(source: Any, schema: Any) -> Any:
    """The next value in a file, by a schema from `parse_leniently`."""
    wrapped = fastavro.schemaless_reader(source, schema, handle_unicode_errors="backslashreplace")
    return wrapped["value"]


def _relaxed(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_relaxed(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    relaxed = {name: schema[name] for name in _KEPT if name in schema}
    relaxed |= {name: _relaxed(schema[name]) for name in _INNER if name in schema}
    for logical in (schema.get("logicalType"), schema.get("connect.name")):
        if isinstance(logical, str) and logical in LOGICAL_TYPES and _can_be(logical, schema):
            return relaxed | {"logicalType": _OURS, _OURS: logical}
    return relaxed


def _can_be(logical: str, schema: dict[str, Any]) -> bool:
    """Avro says to pass over a logical type that does not go with the type beneath it."""
    if logical == "uuid":
        return schema["type"] in ("string", "fixed")
    if logical.lower().endswith("decimal"):
        return schema["type"] in ("bytes", "fixed", "record")
    return schema["type"] in ("int", "long")


def _read_logical(stored: Any, schema: dict[str, Any], _: Any) -> Any:
    return logical_value(schema[_OURS], stored, schema.get("scale", 0))
