"""The first step of an estimate: whatever comes in leaves as `EdgeBatch`es."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import WindowedValue
from numpy.typing import NDArray

from fleet_beam.estimator.counters import EXPECTED, NOT_A_ROW
from fleet_beam.io.edge_batch import METADATA, EdgeBatch
from fleet_beam.io.rows.in_memory import rows_to_edges, table_to_edges
from fleet_beam.io.rows.records import fields_of
from fleet_beam.io.rows.sizes import HeldRecords
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError
from fleet_beam.model.notices import notice
from fleet_beam.model.settings import Settings

_BATCH_ROWS = 50_000
_TABLES_REMEMBERED = 256
_ORIGIN = "PCollection"
_NO_COLUMNS = Columns()
_PAIR_COLUMNS = Columns(key=1, left=2, right=3)
_ROWS, _PAIRS, _STAMPED_PAIRS, _NO_ROWS = range(4)


class GatherEdges(beam.DoFn):
    """Checks batches, converts tables, and gathers a bundle's single elements into batches."""

    def __init__(self, settings: Settings, columns: Columns, names: bool) -> None:
        """`columns` are those of a user's own elements. With `names`, ids keep their text."""
        self._settings = settings
        self._columns = columns
        self._names = names
        self._takes_pairs = replace(columns, fold_case=False) == _NO_COLUMNS

    def start_bundle(self) -> None:
        self._held: dict[int, HeldRecords] = defaultdict(lambda: HeldRecords(_BATCH_ROWS))
        """The single elements of each kind."""
        self._stamps: dict[int, list[int]] = defaultdict(list)
        self._tables: deque[str] = deque(maxlen=_TABLES_REMEMBERED)

    def process(self, element: Any, stamp: Timestamp = beam.DoFn.TimestampParam) -> Iterator[Any]:
        if isinstance(element, EdgeBatch):
            _check_columns(self._columns, element.columns)
            yield self._ordered(self._once(element), stamp.micros)
        elif hasattr(element, "__arrow_c_stream__") and hasattr(element, "columns"):
            yield self._ordered(self._once(self._from_table(pa.table(element))), stamp.micros)
        else:
            kind = self._kind_of(element, stamp.micros)
            self._stamps[kind].append(stamp.micros)
            if self._held[kind].add(element):
                yield self._flush(kind)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from map(self._flush, list(self._held))

    def _kind_of(self, element: Any, stamp: int) -> int:
        if isinstance(element, tuple | list):
            if any(isinstance(item, EdgeBatch) for item in element):
                raise _not_expected(f"a {type(element).__name__} that holds an EdgeBatch")
            if self._takes_pairs and _is_pair(element) and _is_pair(element[1]):
                return _PAIRS if stamp == MIN_TIMESTAMP.micros else _STAMPED_PAIRS
        elif element is None or isinstance(element, str | bytes):
            return _NO_ROWS  # Bad data looks like this too, and must not stop a live job.
        elif not isinstance(element, dict) and fields_of(element) is None:
            if self._takes_pairs:
                raise _not_expected(type(element).__name__)
            return _NO_ROWS
        return _ROWS

    def _once(self, batch: EdgeBatch) -> EdgeBatch:
        """Each part of a table that a user has cut up carries all of its rows that are no edges."""
        if batch.made_from is None:
            return batch
        name, carried = batch.made_from
        if name not in self._tables:
            self._tables.append(name)
            return batch
        return replace(
            batch, edges=replace(batch.edges, left_out=0), rejected=batch.rejected[carried:]
        )

    def _from_table(self, table: pa.Table) -> EdgeBatch:
        if self._columns == _NO_COLUMNS and METADATA in (table.schema.metadata or {}):
            return EdgeBatch.from_arrow(table)
        edges, rejected = table_to_edges(table, self._columns, origin=_ORIGIN, names=self._names)
        _warn_of(rejected)
        return EdgeBatch(edges, rejected)

    def _flush(self, kind: int) -> WindowedValue:
        rows: Sequence[Any] = self._held.pop(kind)
        columns, stamps = self._columns, np.array(self._stamps.pop(kind), np.int64)
        if kind in (_PAIRS, _STAMPED_PAIRS):
            columns = replace(_PAIR_COLUMNS, fold_case=columns.fold_case)
            rows = tuple((key, *edge) for key, edge in rows)
        elif kind == _NO_ROWS:
            columns = replace(columns, where=None)
        edges, rejected = rows_to_edges(rows, columns, origin=_ORIGIN, names=self._names)
        if kind == _NO_ROWS:
            reason = pa.repeat(NOT_A_ROW, len(rejected))
            rejected = rejected.set_column(0, rejected.field(0), reason)
        _warn_of(rejected)
        batch = EdgeBatch(edges, rejected)
        batch = _stamped(batch, stamps) if kind == _STAMPED_PAIRS else self._ordered(batch, stamps)
        return GlobalWindows.windowed_value(batch, Timestamp(micros=int(stamps.min())))

    def _ordered(self, batch: EdgeBatch, stamps: int | NDArray[np.int64]) -> EdgeBatch:
        """`batch`, with its elements' timestamps as times if it lacks an order that is needed."""
        settings = self._settings
        if batch.roles.time:
            return batch
        if batch.place is not None:
            settings.check_untimed()
            return batch
        needs_times = settings.every or settings.within or settings.until is not None
        needs_order = needs_times or settings.every_edges or settings.window_edges
        return _stamped(batch, stamps) if needs_order or batch.roles.change else batch


def _stamped(batch: EdgeBatch, stamps: int | NDArray[np.int64]) -> EdgeBatch:
    """`batch` at the timestamp of the element that it was, or of each element that it came from."""
    rows = np.asarray(batch.edges.row, np.int64)
    time = np.full(len(rows), stamps) if isinstance(stamps, int) else stamps[rows - 1]
    if (time == MIN_TIMESTAMP.micros).any():
        raise UsageError(
            "These options need to know the order of the edges, and the elements have no "
            "timestamps; name a column with `time`."
        )
    return replace(batch, edges=replace(batch.edges, time=time))


def _is_pair(element: Any) -> bool:
    return isinstance(element, tuple) and len(element) == 2


def _not_expected(found: str) -> UsageError:
    return UsageError(
        f"EstimateButterflies expects each element to be {EXPECTED}, and was given {found}; "
        "have the step before it emit one of those, such as fb.EdgeBatch.from_arrow(table)."
    )


def _check_columns(own: Columns, read: Columns | None) -> None:
    """A batch's columns have been chosen already, and the estimator cannot choose others."""
    for name, value in vars(own).items():
        if read is not None and value not in (None, False, getattr(read, name)):
            raise UsageError(f"Give `{name}` to the transform that reads the edges.")


def _warn_of(rejected: pa.Table) -> None:
    """Nothing makes a user's own pipeline look at its rejected rows, so the log shows one."""
    if len(rejected):
        reason, raw = rejected["reason"][0].as_py(), rejected["raw"][0].as_py()
        text = raw[:120].decode(errors="replace")
        notice(
            reason,
            f"Elements are being rejected ({reason}), such as {text!r}. "
            "`.with_rejected()` yields them all.",
        )
