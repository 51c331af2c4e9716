"""Debezium's change events, as additions and removals of edges.

Changes to an edge must apply in the order of the database's log, and the estimator orders edges by
time. So a change takes the log's time. The time in its row would not do, since that may be older
than an earlier change. Within a millisecond, a change's `sequence` decides. Both the time and the
sequence follow from the event alone, and not from its batch.
"""

from __future__ import annotations

import datetime
import re
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fleet_beam.io.messages import json_rows, objects
from fleet_beam.io.messages.batches import Decoded, Unread, Unreadable
from fleet_beam.io.messages.envelopes import NOT_AN_EVENT, envelope_of, in_the_row
from fleet_beam.io.messages.found import Found
from fleet_beam.io.messages.logical_types import logical_value, without_wrapper
from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import base_role, requested
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.json_records import load
from fleet_beam.io.rows.times import EARLIEST, LATEST, Times, read_times
from fleet_beam.io.rows.values import Faults, any_of
from fleet_beam.model.durations import DAY
from fleet_beam.model.edges import Columns
from fleet_beam.model.notices import notice

NO_OLD_ROW = "change event lacks the old row: set REPLICA IDENTITY FULL on the table"
TRUNCATED = "a truncated table cannot be followed: start the job afresh"

_FILLED_IN = (
    "The old row of a change event has 0 or nothing for {!r}. Where PostgreSQL logs only a row's "
    "primary key, Debezium fills in the rest, and the row's real edge is never removed. Unless "
    "that is the true value, set REPLICA IDENTITY FULL on the table."
)
_BASE64 = (
    "The ids in {!r} look like base64, which is how Debezium writes NUMERIC in JSON without a "
    "schema. To see them as numbers, set the connector's decimal.handling.mode=string."
)
_NOT_AT_ITS_TIME = (
    "Some inserted rows are dated days from their insertion. A change counts when the database "
    "made it, and `time` dates only the rows of a snapshot, whose `op` is r. Rows that "
    "ExtractNewRecordState has flattened need its add.fields=op,source.ts_ms for that."
)

_UNAVAILABLE = "__debezium_unavailable_value"
_SHORT_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=")
_MOST_DAYS = (datetime.date.max - datetime.date(1970, 1, 1)).days
_SEQUENCE = struct.Struct(">QQ")


class _Change(NamedTuple):
    event: Decoded
    envelope: dict[str, Any]
    cells: list[Any]
    sign: int
    keeps_its_edge: bool = False
    """For the old row of an update: whether the new row, which is the next change, has its ids."""


def read(unread: Unread, found: Found) -> None:
    """Find the events' rows, each with a `change`, a `time` and a `sequence`."""
    reader = _EventReader(found.reading.columns)
    decode = json_rows.decoded if found.reading.decode is None else objects.decoded
    for events in objects.in_runs(decode(unread, found)):
        changes: list[_Change] = []
        for event in events:
            try:
                changes += reader.changes_of(event)
            except Unreadable as error:
                found.refuse([event.message], str(error), event.text())
        if changes:
            reader.warn_of_base64(changes[0].cells)
            _add(changes, reader.roles, found)


class _EventReader:
    """The columns that the job reads, and what an event does to their edges."""

    def __init__(self, columns: Columns) -> None:
        self._names = {role: in_the_row(want) for role, want in requested(columns).items()}
        self._wanted = tuple(self._names.items())
        self.roles = records.roles_of(self._wanted)
        self._rights, self._tested = self._places("right"), self._places("where")
        self._singles = self._places("left", "key")
        self._ids = [*self._singles, *self._rights]
        self._dates = self._places("time") if columns.time_format is None else []

    def _places(self, *bases: str) -> list[int]:
        return [at for at, role in enumerate(self.roles) if base_role(role) in bases]

    def changes_of(self, event: Decoded) -> Iterator[_Change]:
        if (envelope := envelope_of(event.value)) is None:
            return
        operation, change = envelope["op"], partial(_Change, event, envelope)
        if operation in ("c", "r", None):
            yield change(self._pick(envelope, "after"), +1)
            return
        if operation not in ("u", "d"):
            raise Unreadable(TRUNCATED if operation == "t" else NOT_AN_EVENT)
        old = self._pick(envelope, "before")
        was_an_edge = self._has_ids(old, lacking=(records.Missing, None, ""))
        is_logged = self._has_ids(old, lacking=(records.Missing,))
        if not is_logged or (operation == "d" and not was_an_edge):
            raise Unreadable(NO_OLD_ROW)
        self._warn_of_filling(old, envelope)
        if operation == "d":
            yield change(old, -1)
            return
        new = self._pick(envelope, "after")
        new = [was if cell == _UNAVAILABLE else cell for was, cell in zip(old, new, strict=True)]
        keeps = all(new[at] == old[at] for at in self._ids)
        if was_an_edge and (self._tested or not keeps):
            yield change(old, -1, keeps)
        if was_an_edge or not keeps:  # A compacted topic may have lost the insert.
            yield change(new, +1)

    def _pick(self, envelope: dict[str, Any], side: str) -> list[Any]:
        """Each role's value in the old or new row, or else in the envelope, as `source.table`."""
        row = envelope.get(side)
        if isinstance(row, str):  # MongoDB's rows are JSON in a string.
            row = load(row.encode(errors="replace"))
        cells = records.pick(row, self._wanted)
        for at, cell in enumerate(cells):
            if cell is records.Missing and (name := self._names.get(self.roles[at])):
                cells[at] = records.locate(envelope, name)[1]
            elif isinstance(cell, dict | list):
                cells[at] = without_wrapper(cell)
        for at in self._dates:  # No type of Debezium's counts seconds, and a DATE counts days.
            if type(cells[at]) is int and abs(cells[at]) <= _MOST_DAYS:
                cells[at] = logical_value("date", cells[at])
        return cells

    def _has_ids(self, cells: list[Any], lacking: tuple[Any, ...]) -> bool:
        """Whether the row has a left id, a key if one is read, and at least one right id."""
        has = [cell not in lacking for cell in cells]
        return all(has[at] for at in self._singles) and any(has[at] for at in self._rights)

    def _name(self, at: int) -> str:
        return self._names.get(self.roles[at], self.roles[at])

    def _warn_of_filling(self, old: list[Any], envelope: dict[str, Any]) -> None:
        """Warn of an old row that Debezium has padded. It is not rejected: 0 may be a true id."""
        if _source(envelope).get("connector") not in (None, "postgresql"):
            return
        doubted = [at for at in self._ids if old[at] == 0]
        row = envelope["before"]
        if self._tested and envelope["op"] == "d" and isinstance(row, dict):
            # The ids may be the primary key, with only the condition's columns filled in.
            are_blank = all(not old[at] or old[at] is records.Missing for at in self._tested)
            if are_blank and sum(map(bool, row.values())) <= len(self._ids):
                doubted += self._tested
        for at in doubted[:1]:
            notice(_FILLED_IN, _FILLED_IN.format(self._name(at)))

    def warn_of_base64(self, cells: list[Any]) -> None:
        for at in self._ids:
            if isinstance(cells[at], str) and _SHORT_BASE64.fullmatch(cells[at]):
                notice(_BASE64, _BASE64.format(self._name(at)))


def _add(changes: Sequence[_Change], roles: list[str], found: Found) -> None:
    events = [change.event for change in changes]
    places, offsets = objects.message_places(events), found.messages.offsets
    values, faults = records.to_columns([change.cells for change in changes], roles)
    signs = np.array([change.sign for change in changes], np.int8)
    positions = [_position(_source(change.envelope)) for change in changes]
    # `steps` orders changes that have the same position, and puts a removal before its addition.
    if offsets is None:  # The place in the batch counts only for an event that has no position.
        steps = 2 * np.where(np.array(positions, bool), 0, places) + (signs > 0)
    else:
        steps = 2 * offsets[places] + (signs > 0)
    sequence = np.frombuffer(b"".join(map(_SEQUENCE.pack, positions, steps.tolist())), "S16")

    # A user's step that rebuilds a batch from its table loses `sequence`. So the order also goes
    # into the microseconds, which the estimator otherwise drops. That is right for 499 in 500.
    times = found.messages.micros[places] // 1000 * 1000 + steps % 1000
    if "time" in values:
        times = _log_times(changes, times)
        times, faults = _with_snapshot_times(changes, times, values["time"], faults, found)
    values |= {"time": pa.array(times, pa.timestamp("us")), "change": pa.array(signs)}
    batch = RawBatch(values, places, faults, partial(objects.raw_of, events))

    if (where := found.reading.ids.where) is not None:
        # An update removes its old edge only if that passed the condition, and does not stay.
        passes, undecided = where.test(values, found.reading.times)
        is_old = np.array([c.sign < 0 and c.envelope["op"] == "u" for c in changes], bool)
        stays = np.array([c.keeps_its_edge for c in changes], bool) & np.roll(passes, -1)
        needless = is_old & (stays | ~(passes | any_of(undecided, len(changes))))
        batch, sequence = batch.without(needless), sequence[~needless]
    found.add(batch, sequence)


def _log_times(changes: Sequence[_Change], stamps: Times) -> Times:
    """When the database made each change; else when Debezium or the broker saw it."""
    times = stamps.tolist()
    for at, change in enumerate(changes):
        for holder in (change.envelope, _source(change.envelope)):
            millis = holder.get("ts_ms")
            if type(millis) is int and millis and EARLIEST <= 1000 * millis <= LATEST:
                times[at] = 1000 * millis + times[at] % 1000
    return np.array(times, np.int64)


def _with_snapshot_times(
    changes: Sequence[_Change], logged: Times, column: pa.Array, faults: Faults, found: Found
) -> tuple[Times, Faults]:
    """A snapshot precedes every change, so its rows may have their own times, if those are past."""
    own, unreadable = read_times(column, found.reading.times)
    of_time = {why: rows for why, rows in (faults | unreadable).items() if "time" in why.split()}
    operations = [change.envelope["op"] for change in changes]
    is_snapshot = np.array([operation == "r" for operation in operations], bool)
    is_insert = np.array([operation in ("c", None) for operation in operations], bool)
    if (is_insert & ~any_of(of_time, len(own)) & (abs(own - logged) > 2 * DAY)).any():
        notice(_NOT_AT_ITS_TIME, _NOT_AT_ITS_TIME)
    faults = faults | {why: rows & is_snapshot for why, rows in of_time.items()}
    return np.where(is_snapshot, np.minimum(own, logged), logged), faults


def _source(envelope: dict[str, Any]) -> dict[str, Any]:
    return source if isinstance(source := envelope.get("source"), dict) else {}


def _position(source: dict[str, Any]) -> int:
    """The event's place in PostgreSQL's log or MySQL's, or 0. It holds across partitions."""
    position, file = source.get("lsn"), str(source.get("file")).rpartition(".")[2]
    if type(source.get("pos")) is int and re.fullmatch("[0-9]{1,9}", file):
        position = (int(file) << 32) + source["pos"]
    return position if type(position) is int and 0 < position < 2**64 else 0
