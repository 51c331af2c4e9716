"""The options that say how a message is read, whatever carries it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, TypedDict


class MessageOptions(TypedDict, total=False):
    """The keyword arguments that `ReadKafka` and `ReadPubSub` share.

    Attributes:
        left, right, key, time, change: Where the parts of an edge are: a field's name, dotted if it
            is nested, or its position from 1. Without `time`, the record's timestamp is used.
            `right` may be several, each of which gives an edge.
        time_format: How `time` is written, if that should not be guessed.
        split: `list`, or the text between ids, if the text of `right` holds several.
        null: Further texts that stand for a missing id, with commas between.
        where: An SQL condition on a row's fields. A row for which it is not true is left out.
        fold_case: Whether ids that differ only by letter case are one id.
        message_format: `json`, `csv`, `arrow` or `avro`, if that should not be told from each
            message; or `debezium` for change events, in JSON or Avro.
        schema_registry: The URL of a Confluent schema registry, for Avro.
        schema_registry_properties: A properties file with the registry's password or token. Each
            worker reads it, so it has to be on each of them, and no secret enters the job.
        schema: An Avro schema file, in place of a registry.
        parse: A function from a message's bytes to a record (a dict, tuple, dataclass or Protobuf
            message), an iterable of records, or an Arrow table. It returns None to skip a message.
            A message on which it raises is rejected.
    """

    left: str | int | None
    right: str | int | Sequence[str | int] | None
    key: str | int | None
    time: str | int | None
    change: str | int | None
    time_format: str | None
    split: str | None
    null: str | None
    where: str | None
    fold_case: bool | None
    message_format: str | None
    schema_registry: str | None
    schema_registry_properties: str | os.PathLike[str] | None
    schema: str | os.PathLike[str] | None
    parse: Callable[[bytes], Any] | None
