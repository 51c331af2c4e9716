"""Writing the tables of results to Parquet while a job runs.

Beam's own streaming sinks drop rows that are behind the watermark, or let them overwrite a file.
Everything here stays in the global window, where no row is ever dropped.

The steps' labels, and the names of states and timers, are part of a job's savepoints.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.coders import BooleanCoder, BytesCoder
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from fleet_beam.io.sinks import tick_files
from fleet_beam.io.sinks.own_files import own_files, remove_own_files
from fleet_beam.io.storage import folders
from fleet_beam.model.durations import SECOND
from fleet_beam.model.errors import OutputError
from fleet_beam.model.keyed_blocks import table_to_bytes
from fleet_beam.model.notices import by_kind, notice
from fleet_beam.model.reports import LATE, to_table
from fleet_beam.model.tables import REJECTED, Table
from fleet_beam.runners.workarounds import in_global_window

_MOST_ROWS = 5_000
_MOST_REJECTED_BYTES = 4 << 20
_REJECTED_WAIT_SECONDS = 3
_REJECTED_PARTS_A_FILE = 32

# Less than the ten minutes that Flink gives a checkpoint, which waits for the write.
_PATIENCE_SECONDS = 300
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 2

_COMPLETE = TimerSpec("tick-complete", TimeDomain.WATERMARK)
_COMPLETE_PARAM = beam.DoFn.TimerParam(_COMPLETE)
_TABLES_PARAM = beam.DoFn.StateParam(BagStateSpec("tick-tables", BytesCoder()))
_BEGUN_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("tick-begun", BooleanCoder()))

# With any of these options, a job continues an earlier one, or does not run, or has a launcher that
# looks after the folder.
_LEAVES_THE_FOLDER = (
    "savepoint_path",
    "update",
    "create_from_snapshot",
    "dry_run",
    "output_claimed",
)

_LATE_ADVICE = (
    "A late edge is older than a tick that has been reported. Either edges are further out of "
    "order than --allowed-lateness, so raise it; or old --time values came in freshly stamped "
    "records after the job had moved on to the present, so publish an archive in order of time and "
    "before the job starts, or replay it with --save and continue with --resume."
)


class WriteLive(beam.PTransform):
    """Writes unbounded rows to `output/TABLE/date=YYYY-MM-DD/*.parquet`.

    Whatever restarts happen, a row with an identity is there once, and any other at least once.
    The files have the columns and the metadata of `schema`.
    """

    def __init__(
        self, output: str, table: Table, schema: pa.Schema, overwrite: bool = False
    ) -> None:
        super().__init__()
        self.output = output
        self._table = table
        self._schema = schema
        self.overwrite = overwrite

    def expand(self, rows: beam.PCollection) -> beam.pvalue.PDone:
        output, table = self.output, self._table
        self._claim(rows.pipeline.options)
        rows = in_global_window(rows, "Unwindow")
        if table is REJECTED:
            _ = (
                rows
                | "Pack" >> beam.ParDo(_BundleRejected(output))
                | "Gather" >> beam.GroupIntoBatches(_REJECTED_PARTS_A_FILE, _REJECTED_WAIT_SECONDS)
                | "Write" >> beam.Map(_write_rejected, output)
            )
        else:
            _ = (
                rows
                | "Pack" >> beam.ParDo(_BundleTicks(table, self._schema))
                | "Write" >> beam.ParDo(_WriteTick(output, table))
            )
        return beam.pvalue.PDone(rows.pipeline)

    def _claim(self, options: PipelineOptions) -> None:
        """Make sure that the table's folder holds nothing from another job."""
        given = options.get_all_options(retain_unknown_options=True)
        if any(map(given.get, _LEAVES_THE_FOLDER)):
            return
        folder = folders.join(self.output, self._table.name)
        folders.check_writable(folder)
        if self.overwrite:
            remove_own_files(self.output, self._table)
        elif own_files(self.output, self._table):
            raise OutputError(
                f"{folder} already holds the output of another run; choose another folder, "
                "continue that run from its savepoint or snapshot, or replace its output with "
                "`overwrite`."
            )


@beam.typehints.with_output_types(tuple[int, bytes])
class _BundleTicks(beam.DoFn):
    """Turns a bundle's rows into a table for each tick, keyed by the tick's second."""

    def __init__(self, table: Table, schema: pa.Schema) -> None:
        self._tick = table.tick
        self._schema = schema

    def start_bundle(self) -> None:
        self._rows: dict[tuple[int, int], list[Any]] = defaultdict(list)

    def process(self, row: Any, stamp: Any = beam.DoFn.TimestampParam) -> Iterator[WindowedValue]:
        reported = getattr(row, self._tick)
        tick = ((stamp if reported is None else reported).micros // SECOND, stamp.micros)
        self._rows[tick].append(row)
        if len(self._rows[tick]) >= _MOST_ROWS:
            yield self._table_of(tick)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        for tick in list(self._rows):
            yield self._table_of(tick)

    def _table_of(self, tick: tuple[int, int]) -> WindowedValue:
        second, micros = tick
        table = table_to_bytes(to_table(self._rows.pop(tick), self._schema))
        return GlobalWindows.windowed_value((second, table), Timestamp(micros=micros))


class _WriteTick(beam.DoFn):
    """Writes the first bundle of a tick's rows at once, and the rest when the watermark has passed.

    A job with few streams has nothing left to wait for, and one with many writes two files a tick.
    """

    def __init__(self, output: str, table: Table) -> None:
        self._output = output
        self._table = table

    def start_bundle(self) -> None:
        self._to_write: dict[int, list[bytes]] = defaultdict(list)

    def process(
        self,
        element: tuple[int, bytes],
        stamp: Any = beam.DoFn.TimestampParam,
        begun: Any = _BEGUN_PARAM,
        tables: Any = _TABLES_PARAM,
        complete: Any = _COMPLETE_PARAM,
    ) -> list[None]:
        second, table = element
        if second in self._to_write or not begun.read():
            self._to_write[second].append(table)
            begun.write(True)
        else:
            tables.add(table)
        complete.set(min(stamp + Duration(micros=1000), GlobalWindow().max_timestamp()))
        return []

    @on_timer(_COMPLETE)
    def on_complete(
        self,
        second: Any = beam.DoFn.KeyParam,
        begun: Any = _BEGUN_PARAM,
        tables: Any = _TABLES_PARAM,
    ) -> None:
        self._write(second, [*self._to_write.pop(second, ()), *tables.read()])
        tables.clear()
        begun.clear()

    def finish_bundle(self) -> None:
        for second, tables in self._to_write.items():
            self._write(second, tables)

    def _write(self, second: int, tables: list[bytes]) -> None:
        if tables:
            rows = tick_files.from_bytes(tables)
            write = partial(tick_files.add_tick, self._output, self._table, second, rows)
            _persist(folders.join(self._output, self._table.name), write)


@beam.typehints.with_output_types(tuple[int, bytes])
class _BundleRejected(beam.DoFn):
    """Turns a bundle's rejected rows, and tables of them, into one table, and warns of them."""

    def __init__(self, output: str) -> None:
        self._folder = folders.join(output, REJECTED.name)

    def start_bundle(self) -> None:
        self._rows: list[Any] = []
        self._tables: list[pa.Table] = []
        self._bytes = 0

    def process(self, row: Any, stamp: Any = beam.DoFn.TimestampParam) -> Iterator[WindowedValue]:
        if isinstance(row, pa.Table):
            self._tables.append(row.cast(REJECTED.schema))
            self._bytes += row.nbytes
        else:
            self._rows.append(row)
            self._bytes += len(row.raw or b"")
        self._stamp = stamp
        if len(self._rows) >= _MOST_ROWS or self._bytes >= _MOST_REJECTED_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if not self._rows and not any(self._tables):
            return
        rows = pa.concat_tables([*self._tables, to_table(self._rows, REJECTED.schema)])
        self.start_bundle()
        for kind, words, count in by_kind(rows["reason"].to_pylist()):
            advice = f" {_LATE_ADVICE}" if kind == LATE else ""
            notice(kind, f"Rejecting messages ({words}: {count:,}) to {self._folder}.{advice}")
        table = table_to_bytes(rows.combine_chunks())
        yield GlobalWindows.windowed_value((0, table), self._stamp)


def _write_rejected(element: tuple[int, Iterable[bytes]], output: str) -> None:
    rows = tick_files.from_bytes(list(element[1]))
    _persist(folders.join(output, REJECTED.name), partial(tick_files.add_rejected, output, rows))


def _persist(folder: str, write: Callable[[], None]) -> None:
    """Call `write` until it works. The job waits meanwhile, and its input stays in the broker."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, _FIRST_PAUSE_SECONDS
    while True:
        try:
            return write()
        except OSError as error:
            problem = f"Cannot write to {folder} ({error.strerror or error})"
            if time.monotonic() >= deadline:
                raise OutputError(
                    f"{problem}; put that right, and the job continues from its last checkpoint."
                ) from error
            if pause > _FIRST_PAUSE_SECONDS:
                notice(folder, f"{problem}. The job waits and tries again; nothing is lost.")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
