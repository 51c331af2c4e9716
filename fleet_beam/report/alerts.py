"""Reads a run's alerts, and what later reports say of each one's ring."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.io.storage.folders import join
from fleet_beam.model.errors import InputError
from fleet_beam.report.estimates import StoredEstimates
from fleet_beam.report.files import parquet_files

MOST_ALERTS = 2_000
MOST_OTHER_RINGS = 20

_CANDIDATES = 2_000

Row = dict[str, Any]
"""A ring, with its report's `key`, `window` and `time` in microseconds. `links` stays in Arrow."""


@dataclass
class Incident:
    """A ring, and the later reports of the same window that name it."""

    ring: Row
    later_reports: int = 0
    last_seen: int | None = None
    peak: Row | None = None
    """The later report in which it scored highest, if that is higher than at its alert."""
    grown: Row | None = None
    """The same, among the reports that list its edges."""

    def follow(self, later: Row) -> None:
        """Take in a later report's ring."""
        self.later_reports += 1
        if later["time"] is not None:
            self.last_seen = max(later["time"], self.last_seen or later["time"])
        if later["score"] > (self.peak or self.ring)["score"]:
            self.peak = later
        if len(later["links"]) and later["score"] > (self.grown or self.ring)["score"]:
            self.grown = later


@dataclass
class Rings:
    """What a run with `--rings` found, highest score first."""

    alerts: int = 0
    """How many there are, which may be more than `incidents` holds."""
    incidents: list[Incident] = field(default_factory=list)
    """The alerts. If there is none, the best rings that raised none."""


def read_rings(folder: str, stored: StoredEstimates) -> Rings | None:
    """The rings of the run in `folder`, or None if it did not look for any."""
    files = parquet_files(join(folder, "alerts"))
    if not files and not stored.has_rings:
        return None
    # A program may write its estimates alone. They hold the alerts too.
    tables = _alert_tables(files) if files else (t.filter(t["alert"]) for t in stored.rings())
    found = Rings()

    def counted() -> Iterator[Incident]:
        for table in tables:
            found.alerts += len(table)
            yield from map(Incident, _rows(table))

    found.incidents = heapq.nlargest(MOST_ALERTS, counted(), lambda each: each.ring["score"])
    if found.alerts:
        _follow(found.incidents, stored)
    else:
        found.incidents = [Incident(ring) for ring in _best_rings(stored)]
    return found


def _alert_tables(files: list[str]) -> Iterator[pa.Table]:
    for path in files:
        with parquet_file(path) as file:
            if not {"id", "threshold", "links"} <= set(file.schema_arrow.names):
                raise InputError(f"{path} does not hold alerts; move it out of that folder")
            yield from (pa.table(batch) for batch in file.iter_batches(256))


def _follow(incidents: list[Incident], stored: StoredEstimates) -> None:
    by_id = {incident.ring["id"]: incident for incident in incidents}
    ids = pa.array(list(by_id), pa.string())
    for table in stored.rings():
        later = pc.and_not(pc.is_in(table["id"], ids), table["alert"])
        for ring in _rows(table.filter(later)):
            if (incident := by_id[ring["id"]]).ring["window"] == ring["window"]:
                incident.follow(ring)


def _best_rings(stored: StoredEstimates) -> list[Row]:
    """The rings with the highest scores, each at its best moment."""
    order = [("score", "descending")]
    best = None
    for table in stored.rings():
        best = table if best is None else pa.concat_tables([best, table])
        best = best.take(pc.sort_indices(best, order)[:_CANDIDATES])
    chosen: list[Row] = []
    for ring in () if best is None else _rows(best):
        if not any(_overlap(ring, other) for other in chosen):
            chosen.append(ring)
        if len(chosen) == MOST_OTHER_RINGS:
            break
    return chosen


def _overlap(one: Row, other: Row) -> bool:
    return one["key"] == other["key"] and all(
        2 * len({*one[side]} & {*other[side]}) > min(len(one[side]), len(other[side]))
        for side in ("left", "right")
    )


def _rows(rings: pa.Table) -> Iterator[Row]:
    links = rings["links"].combine_chunks()
    times = rings["time"].cast(pa.int64())
    plain = rings.drop_columns(["time", "links"]).append_column("time", times)
    for number, row in enumerate(plain.to_pylist()):
        # `take` copies, where a slice would hold on to the whole table.
        yield {**row, "links": links.take([number]).flatten()}
