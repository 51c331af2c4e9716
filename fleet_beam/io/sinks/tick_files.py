"""Parquet files that appear whole, never change, and hold each row once between them."""

from __future__ import annotations

import hashlib
import io
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.sinks.merged_files import MergedFiles, parquet_file
from fleet_beam.io.storage.folders import exists, join, store_of
from fleet_beam.model.keyed_blocks import table_to_bytes
from fleet_beam.model.tables import ALERTS, REJECTED, Table

_EPOCH = datetime(1970, 1, 1)
_LAST_SECOND = (datetime.max - _EPOCH) // timedelta(seconds=1)
_FIRST_SECOND = (datetime.min - _EPOCH) // timedelta(seconds=1)
_RING_COLUMNS = ("time", "left", "right")


def add_tick(output: str, table: Table, second: int, rows: pa.Table) -> None:
    """Write those of `rows` that the files of the tick at `second` do not hold.

    After a restart a job works out again what it had written since its last checkpoint, and a quiet
    stream can report on a tick long after the others. So a tick's files are numbered, each holds
    only what those before it lack, and what was written first stands. If another writer takes the
    number first, `FileExistsError` asks for another call.
    """
    moment = _EPOCH + timedelta(seconds=min(max(second, _FIRST_SECOND), _LAST_SECOND))
    day = join(output, table.name, f"date={moment.date().isoformat()}")
    columns = (*table.identity, *table.untimed_identity, *(_RING_COLUMNS * (table is ALERTS)))
    earlier = _read_tick(day, f"{moment:%H%M%S}", columns)
    if table is ALERTS:
        rows = rows.filter(pa.array(_unlike_earlier_rings(rows, earlier), pa.bool_()))
    if fresh := list(_new_rows(table, rows, earlier)):
        order = [(name, "ascending") for name in (*table.identity, *table.untimed_identity)]
        path = join(day, f"{moment:%H%M%S}-{len(earlier)}.parquet")
        _add(path, rows.take(fresh).sort_by(order))


def add_rejected(output: str, rows: pa.Table) -> None:
    """Write `rows` under today's date, and a name that only the very same rows would get."""
    day = join(output, REJECTED.name, f"date={datetime.now(timezone.utc).date().isoformat()}")
    path = join(day, f"{hashlib.sha256(table_to_bytes(rows)).hexdigest()[:24]}.parquet")
    if not exists(path):
        _add(path, rows)


def from_bytes(parts: Sequence[bytes]) -> pa.Table:
    """The rows of several Arrow streams. Those from before a restart may lack columns."""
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


def _new_rows(table: Table, rows: pa.Table, earlier: list[pa.Table]) -> Iterator[int]:
    written = {identity for part in earlier for identity in _identities(table, part)}
    for number, identity in enumerate(_identities(table, rows)):
        if identity not in written:
            written.add(identity)
            yield number


def _identities(table: Table, rows: pa.Table) -> Iterator[Hashable]:
    identities = _values(rows, table.identity)
    if not table.untimed_identity or not rows["time"].null_count:
        return identities
    further = _values(rows, ("time", *table.untimed_identity))
    return (own + more * (more[0] is None) for own, more in zip(identities, further, strict=True))


def _unlike_earlier_rings(alerts: pa.Table, earlier: list[pa.Table]) -> list[bool]:
    """For each alert, whether its ring is not mostly one that was written for the same report.

    An edge that was late before a restart may be in time after it, and change a ring a little.
    """
    rings = defaultdict(list)
    for part in earlier:
        for key, time, *sides in _values(part, ("key", *_RING_COLUMNS)):
            rings[key, time].append(sides)
    return [
        not any(all(map(_mostly_shared, sides, other)) for other in rings[key, time])
        for key, time, *sides in _values(alerts, ("key", *_RING_COLUMNS))
    ]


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
