"""Parquet files that appear whole, never change, and hold each estimate once between them."""

from __future__ import annotations

import hashlib
import io
import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.sinks.merged_files import MergedFiles, parquet_file
from fleet_beam.io.storage.folders import exists, join, store_of

NAME = re.compile(r"(\d{6}-\d+|[0-9a-f]{24})\.parquet")
"""The names that this module gives to files."""

_EPOCH = datetime(1970, 1, 1)
_LAST_SECOND = (datetime.max - _EPOCH) // timedelta(seconds=1)
_FIRST_SECOND = (datetime.min - _EPOCH) // timedelta(seconds=1)
_REPORT_COLUMNS = ("key", "time", "window", "edges")
_ALERT_COLUMNS = ("key", "time", "id", "left", "right")


def add_tick(folder: str, second: int, rows: pa.Table) -> None:
    """Write those of the estimates or alerts that the files of the tick at `second` do not hold.

    After a restart a job works out again what it had written since its last checkpoint, and a quiet
    stream can report on a tick long after the others. So a tick's files are numbered, each holds
    only what those before it lack, and what was written first stands. If another writer takes the
    number first, `FileExistsError` asks for another call.
    """
    moment = _EPOCH + timedelta(seconds=min(max(second, _FIRST_SECOND), _LAST_SECOND))
    day = join(folder, f"date={moment.date().isoformat()}")
    are_alerts = "threshold" in rows.column_names
    columns = _ALERT_COLUMNS if are_alerts else _REPORT_COLUMNS
    earlier = _read_tick(day, f"{moment:%H%M%S}", columns)
    if fresh := list((_new_alerts if are_alerts else _new_reports)(rows, earlier)):
        order = [(name, "ascending") for name in columns if name not in ("left", "right")]
        path = join(day, f"{moment:%H%M%S}-{len(earlier)}.parquet")
        _add(path, rows.take(fresh).sort_by(order))


def add_rejected(folder: str, rows: pa.Table) -> None:
    """Write `rows` under today's date, and a name that only the very same rows would get."""
    day = join(folder, f"date={datetime.now(timezone.utc).date().isoformat()}")
    path = join(day, f"{hashlib.sha256(to_bytes(rows)).hexdigest()[:24]}.parquet")
    if not exists(path):
        _add(path, rows)


def to_bytes(rows: pa.Table) -> bytes:
    """`rows` in Arrow's stream format, which says its own version."""
    buffer = pa.BufferOutputStream()
    with pa.ipc.new_stream(buffer, rows.schema) as writer:
        writer.write_table(rows)
    return bytes(buffer.getvalue())


def from_bytes(parts: Sequence[bytes]) -> pa.Table:
    """The rows of several results of `to_bytes`. Those from before a restart may lack columns."""
    tables = (pa.ipc.open_stream(part).read_all() for part in parts)
    return pa.concat_tables(tables, promote_options="default")


def _read_tick(day: str, tick: str, columns: Sequence[str]) -> list[pa.Table]:
    """Each of a tick's files, whether it is still there or has been merged.

    Compaction deletes a file only once a merged file holds it. So a file that is not there, and is
    in no merged file that is there afterwards, was never written.
    """
    merged, parts = MergedFiles(day), []
    for name in (f"{tick}-{number}.parquet" for number in itertools.count()):
        try:
            with parquet_file(join(day, name)) as file:
                parts.append(file.read(columns))
        except FileNotFoundError:
            merged.refresh()
            if name not in merged:
                break
            parts.append(merged.read(name, columns))
    return parts


def _new_reports(rows: pa.Table, earlier: list[pa.Table]) -> Iterator[int]:
    written = {identity for part in earlier for identity in _identities(part)}
    for number, identity in enumerate(_identities(rows)):
        if identity not in written:
            written.add(identity)
            yield number


def _identities(reports: pa.Table) -> Iterator[Hashable]:
    """What makes a report the same report: its stream, its window, and its tick or edge count."""
    for key, time, window, edges in _values(reports, _REPORT_COLUMNS):
        yield key, window, time, edges if time is None else None


def _new_alerts(rows: pa.Table, earlier: list[pa.Table]) -> Iterator[int]:
    """The alerts with a new id, whose ring is not mostly one that was written for the same report.

    An edge that was late before a restart may be in time after it, and change a ring a little.
    """
    ids, rings = set(), defaultdict(list)
    for part in earlier:
        for key, time, name, *sides in _values(part, _ALERT_COLUMNS):
            ids.add((key, name))
            rings[key, time].append(sides)
    for number, (key, time, name, *sides) in enumerate(_values(rows, _ALERT_COLUMNS)):
        seen = any(all(map(_mostly_shared, sides, other)) for other in rings[key, time])
        if not seen and (key, name) not in ids:
            ids.add((key, name))
            yield number


def _mostly_shared(one: list[str], other: list[str]) -> bool:
    return 2 * len({*one} & {*other}) > max(len(one), len(other))


def _values(rows: pa.Table, columns: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """The rows as tuples. Times are microseconds, which need not fit Python's calendar."""
    arrays = (rows[name].cast(pa.int64()) if name == "time" else rows[name] for name in columns)
    return zip(*(array.to_pylist() for array in arrays), strict=True)


def _add(path: str, rows: pa.Table) -> None:
    content = io.BytesIO()
    pq.write_table(rows, content, compression="zstd")
    store_of(path).add(path, content.getvalue())
