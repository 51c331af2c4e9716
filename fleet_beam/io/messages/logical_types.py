"""Times, decimals and ids that Avro, Kafka Connect or MongoDB store as something else.

A value that its type cannot hold becomes None, and so harms only a job that reads its field.
"""

from __future__ import annotations

import base64
import datetime
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_WRAPPERS = (
    "$oid",
    "$uuid",
    "$date",
    *(f"$number{n}" for n in ("Int", "Long", "Double", "Decimal")),
)


def _since_1970(nanoseconds: int) -> Callable[[int, int], datetime.datetime]:
    return lambda count, _: _EPOCH + datetime.timedelta(microseconds=count * nanoseconds // 1000)


def _date(days: int, _: int) -> datetime.date:
    return _EPOCH.date() + datetime.timedelta(days)


def _decimal(digits: bytes | str | float, scale: int) -> Decimal:
    if isinstance(digits, int | float):  # Connect's `decimal.format=NUMERIC`.
        return Decimal(str(digits))
    raw = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
    if abs(scale) > 1000:
        raise ValueError
    return Decimal(f"{int.from_bytes(raw, 'big', signed=True)}e{-scale}")  # Nothing is rounded.


def _uuid(value: bytes | str, _: int) -> Any:
    try:
        return uuid.UUID(value) if isinstance(value, str) else uuid.UUID(bytes=value)
    except ValueError:
        return value  # It is an id all the same.


_MILLIS, _MICROS, _NANOS = map(_since_1970, (10**6, 10**3, 1))

LOGICAL_TYPES: dict[str, Callable[[Any, int], Any]] = {
    "date": _date,
    "decimal": _decimal,
    "uuid": _uuid,
    **dict.fromkeys(["timestamp-millis", "local-timestamp-millis"], _MILLIS),
    **dict.fromkeys(["timestamp-micros", "local-timestamp-micros"], _MICROS),
    **dict.fromkeys(["timestamp-nanos", "local-timestamp-nanos"], _NANOS),
    "org.apache.kafka.connect.data.Date": _date,
    "org.apache.kafka.connect.data.Decimal": _decimal,
    "org.apache.kafka.connect.data.Timestamp": _MILLIS,
    "io.debezium.data.VariableScaleDecimal": lambda pair, _: _decimal(pair["value"], pair["scale"]),
    "io.debezium.time.Date": _date,
    "io.debezium.time.Timestamp": _MILLIS,
    "io.debezium.time.MicroTimestamp": _MICROS,
    "io.debezium.time.NanoTimestamp": _NANOS,
}
"""By Avro's name or Connect's. Each takes the stored value, and a decimal's scale."""


def logical_value(name: str, stored: Any, scale: Any = 0) -> Any:
    """What a stored value stands for, as one of `LOGICAL_TYPES`."""
    try:
        return LOGICAL_TYPES[name](stored, int(scale))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None


def with_connect_types(value: Any, schema: Any) -> Any:
    """A JSON value with the types that Kafka Connect's schema for it names."""
    if value is None or not isinstance(schema, dict):
        return value
    if isinstance(name := schema.get("name"), str) and name in LOGICAL_TYPES:
        parameters = schema.get("parameters")
        scale = parameters.get("scale", 0) if isinstance(parameters, dict) else 0
        return logical_value(name, value, scale)
    if isinstance(value, list):
        return [with_connect_types(item, schema.get("items")) for item in value]
    if not (isinstance(value, dict) and isinstance(fields := schema.get("fields"), list)):
        return value
    types = {str(field.get("field")): field for field in fields if isinstance(field, dict)}
    return {name: with_connect_types(inner, types.get(name)) for name, inner in value.items()}


def without_wrapper(value: Any) -> Any:
    """The value in an object that only names its type, as MongoDB's `{"$oid": ...}` does."""
    if isinstance(value, list):
        return [without_wrapper(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"scale", "value"}:
        return logical_value("io.debezium.data.VariableScaleDecimal", value)
    if "$binary" in value:
        return _binary(value["$binary"], value.get("$type"))
    if len(value) != 1 or (kind := next(iter(value))) not in _WRAPPERS:
        return value
    inner = without_wrapper(value[kind])
    if kind == "$date" and re.fullmatch("-?[0-9]{1,19}", str(inner)):
        return logical_value("timestamp-millis", int(inner))
    return inner


def _binary(data: Any, subtype: Any) -> Any:
    if isinstance(data, dict):
        data, subtype = data.get("base64"), data.get("subType")
    try:
        raw = base64.b64decode(data)
    except (TypeError, ValueError):
        return None
    return _uuid(raw, 0) if subtype in ("4", "04") else raw
