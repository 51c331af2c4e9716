"""Turning the messages of one bundle into batches of edges."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from typing_extensions import Unpack

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.messages.avro import ID_HEADER, RegisteredSchemas, SchemaFile
from fleet_beam.io.messages.batches import Gathered, Messages
from fleet_beam.io.messages.formats import (
    ANY_FORMAT,
    DECODERS,
    FORMATS,
    MessageFormat,
    read_messages,
)
from fleet_beam.io.messages.found import Found, Reading
from fleet_beam.io.messages.objects import call_avro, call_parse
from fleet_beam.io.messages.options import MessageOptions
from fleet_beam.io.messages.registry import Registry
from fleet_beam.io.rows.convert import IdReading
from fleet_beam.io.rows.in_memory import check_columns
from fleet_beam.io.rows.times import TimeReading
from fleet_beam.model.edges import NO_REJECTED, Columns, Edges
from fleet_beam.model.errors import UsageError
from fleet_beam.model.notices import notice
from fleet_core.text import text_bytes

MOST_BATCH_BYTES = 32 << 20
"""The size of a batch's edges, which compression or a list can make far larger than messages."""
_BYTES_AN_EDGE = 48
_FIRST_GROWTH = 1000.0


class Parser:
    """How messages are read. Its options are checked when it is made."""

    def __init__(self, topic: str | None, given: dict[str, Any]) -> None:
        columns = Columns(**{f.name: given[f.name] for f in fields(Columns) if f.name in given})
        check_columns(columns)
        self._format = _checked_format(given)
        self._reading = Reading(
            columns,
            TimeReading.from_format(columns.time_format),
            IdReading.of(columns),
            _decoder(given, topic),
            guesses_format=self._format is ANY_FORMAT,
        )
        self.columns = replace(columns, change="op") if self._format.has_changes else columns
        """The columns that its batches have."""
        self.id_header = ID_HEADER if "schema_registry" in given else None
        """The header of a Kafka record whose value, if it has one, goes before its message."""
        self._growth = _FIRST_GROWTH
        """How many times larger than their messages the latest edges were."""

    @classmethod
    def from_options(cls, topic: str | None = None, /, **options: Unpack[MessageOptions]) -> Parser:
        """The parser that a source's keyword arguments ask for."""
        for name in options.keys() - MessageOptions.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        return cls(topic, {name: value for name, value in options.items() if value is not None})

    def batches(self, messages: Messages | Gathered, origin: str) -> Iterator[EdgeBatch]:
        """As `parse`, but in batches of about `MOST_BATCH_BYTES` at most, made one at a time."""
        messages = messages.to_messages() if isinstance(messages, Gathered) else messages
        ends, start = text_bytes(messages.values)[1], 0
        while start < len(messages.values):
            room = MOST_BATCH_BYTES / self._growth
            stop = max(int(ends.searchsorted(ends[start] + room, "right")) - 1, start + 1)
            batch = self.parse(messages.cut(start, stop), origin)
            size = _bytes_of(batch.edges)
            # It falls only slowly, or a run of empty messages would make the next batch too large.
            self._growth = max(size / max(ends[stop] - ends[start], 1), self._growth / 8, 1)
            yield from _pieces(batch, size // (2 * MOST_BATCH_BYTES) + 1)
            start = stop

    def parse(self, messages: Messages | Gathered, origin: str) -> EdgeBatch:
        """The edges of `messages`, at their records' timestamps unless a time column is named.

        A bad message or row never raises: it is rejected, with its message's offset as `row`.
        """
        messages = messages.to_messages() if isinstance(messages, Gathered) else messages
        if messages.values.null_count:
            messages = messages._replace(values=messages.values.fill_null(b""))
        found = Found(messages, self._reading, origin)
        read_messages(self._format, found)
        # The estimator learns the roles from the batches, so even an empty one has them all.
        batch = found.to_batch(Edges.none(self.columns.roles, origin))
        if self.columns.split is None:
            _warn_of_lists(batch.edges)
        return replace(batch, columns=self.columns)


def _checked_format(given: dict[str, Any]) -> MessageFormat:
    """The format that the options name, provided that they go together."""
    name = given.get("message_format")
    if name is not None and name not in FORMATS:
        *others, last = FORMATS
        raise UsageError(f"`message_format` is {name!r}; use {', '.join(others)} or {last}.")
    message_format = FORMATS[name] if name else ANY_FORMAT
    decoder, *more = [option for option in DECODERS if option in given] or [""]
    if "parse" in given and not callable(given["parse"]):
        raise UsageError("`parse` must be a function that takes a message's bytes.")
    if more:
        raise UsageError(f"`{decoder}` and `{more[0]}` both decode messages; give one.")
    if decoder and decoder not in message_format.decoders:
        raise UsageError(f"`{decoder}` decodes every message; leave out `message_format={name}`.")
    if not decoder and None not in message_format.decoders:
        wanted = " or ".join(f"`{option}`" for option in message_format.decoders)
        raise UsageError(f"`message_format={name}` needs a schema; give {wanted}.")
    if "schema_registry_properties" in given and "schema_registry" not in given:
        raise UsageError("`schema_registry_properties` needs a `schema_registry`.")
    if message_format.has_changes and "change" in given:
        raise UsageError("Change events say themselves what changes; leave out `change`.")
    return message_format


def _decoder(given: dict[str, Any], topic: str | None) -> Callable[[bytes], Any] | None:
    if "schema_registry" in given:
        properties = given.get("schema_registry_properties")
        registry = Registry.checked(given["schema_registry"], properties, topic)
        return partial(call_avro, RegisteredSchemas(registry))
    if "schema" in given:
        return partial(call_avro, SchemaFile(given["schema"]))
    return partial(call_parse, given["parse"]) if "parse" in given else None


def _bytes_of(edges: Edges) -> int:
    names = (names for names in (edges.left_names, edges.right_names) if names is not None)
    return _BYTES_AN_EDGE * len(edges) + sum(side.nbytes for side in names)


def _pieces(batch: EdgeBatch, count: int) -> Iterator[EdgeBatch]:
    """A batch in so many parts. What it rejected or left out goes with the first."""
    if count == 1:
        yield batch
        return
    assert batch.sources is not None
    edges, rejected = batch.edges, batch.rejected
    for rows in np.array_split(np.arange(len(edges)), count):
        sources = batch.sources.take(rows)
        yield replace(batch, edges=edges.take(rows), rejected=rejected, sources=sources)
        edges, rejected = replace(edges, left_out=0), NO_REJECTED


def _warn_of_lists(edges: Edges) -> None:
    first = str(edges.right_names[0]) if edges.right_names else ""
    if re.fullmatch(r"\[.+,.+\]", first):
        notice("lists", "Right ids look like lists; to count each item, give `split=list`.")
