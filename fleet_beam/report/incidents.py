"""Puts each alert together with its evidence, and with what later reports say of it.

An incident is shown as its alert named it. Later reports add members and edges, and never replace
any.
"""

from __future__ import annotations

import hashlib
import heapq
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.model.incidents import mostly_shared
from fleet_beam.report.estimates import StoredEstimates, codes, with_plain_times
from fleet_beam.report.files import Run

MOST_ALERTS = 2_000
MOST_EDGES = 500_000
MOST_OTHER_RINGS = 20
SIDES = ("left", "right")

_CANDIDATES = 2_000

RingRow = dict[str, Any]
"""A ring without its `links`, with its report's `key`, `window` and `tick`."""


@dataclass
class ShownIncident:
    """An alert, and what has become known of it since."""

    ring: RingRow
    """The alert. If the runs do not hold it, this is the first ring of theirs that has its id."""
    edges: dict[tuple[str, str], int | None] | None = None
    """The time of each, in microseconds. None if the page has no room for them."""
    later: set[int] = field(default_factory=set)
    """The ticks of the later reports that name it."""
    peak: RingRow | None = None
    """The later ring with the highest score, if that is higher than the alert's."""

    def follow(self, ring: RingRow) -> None:
        """Take in one of its rings."""
        first = self.ring
        if ring["window"] == first["window"] and ring["tick"] != first["tick"]:
            self.later.add(ring["tick"])
            if ring["score"] > (self.peak or first)["score"]:
                self.peak = ring

    def add_links(self, links: pa.ListScalar) -> None:
        """Take in those of a ring's edges that are new."""
        if self.edges is not None and len(links):
            for pair, time in _edges_in(pa.Table.from_struct_array(links.values)):
                self.edges.setdefault(pair, time)

    def describe(self) -> dict[str, Any]:
        """What the page holds of it. An edge's end is a position among its side's members."""
        ring, peak = self.ring, self.peak
        time_of = self.edges or {}
        edges = sorted(time_of, key=lambda pair: (time_of[pair] or 0, pair))
        members, ends = {}, {}
        for at, side in enumerate(SIDES):
            members[side] = list(dict.fromkeys([*ring[side], *(edge[at] for edge in edges)]))
            place = {member: number for number, member in enumerate(members[side])}
            ends[side] = [place[edge[at]] for edge in edges]
        times = [time_of[pair] for pair in edges]
        return {
            **{name: ring[name] for name in ("key", "window", "tick", "id", "alert", "score")},
            **{name: ring.get(name) for name in ("edges", "sampled", "resembles")},
            "alertedAt": ring.get("alerted_at"),
            "handle": ring["id"] or _handle(ring),
            "threshold": ring["threshold"] if math.isfinite(ring["threshold"] or 0) else None,
            **members,
            "named": {side: len(ring[side]) for side in SIDES},
            "links": {**ends, "time": None if None in times else times} if edges else None,
            "tooLarge": ring["id"] is not None and self.edges is None,
            "laterReports": len(self.later),
            "lastSeen": max(self.later, default=None),
            "peak": peak and {"tick": peak["tick"], "score": peak["score"]},
        }


def describe_incidents(runs: Sequence[Run], stored: StoredEstimates) -> dict[str, Any] | None:
    """The data of the view of alerts, highest score first. None if no run looked for rings."""
    if not stored.has("rings") and not any(run.alerts for run in runs):
        return None
    firsts = _first_rings(runs, stored)
    best = heapq.nlargest(MOST_ALERTS, firsts, lambda ring: ring["score"])
    incidents = {ring["id"]: ShownIncident(ring) for ring in best}
    if incidents:
        _add_evidence(incidents, runs, stored)
        _add_reports(incidents, runs, stored)
    listed = list(incidents.values()) or [ShownIncident(ring) for ring in _best_rings(stored)]
    return {
        "alerts": sum(ring["alert"] for ring in firsts),
        "incidents": len(firsts),
        "list": [incident.describe() for incident in listed],
    }


def _first_rings(runs: Sequence[Run], stored: StoredEstimates) -> list[RingRow]:
    """For each id, its alert, or else its earliest ring.

    The estimates hold the alerts too. A program may write no other table, and a running job may
    have written either table first.
    """
    firsts: dict[str, RingRow] = {}
    order = [("alert", "descending"), ("tick", "ascending"), ("score", "descending")]
    for table in stored.entries("rings"):
        table = table.filter(pc.is_valid(table["id"])).drop_columns("links").sort_by(order)
        _, earliest = np.unique(codes(table["id"]), return_index=True)
        for ring in table.take(earliest).to_pylist():
            known = firsts.setdefault(ring["id"], ring)
            firsts[ring["id"]] = min(known, ring, key=lambda one: (not one["alert"], one["tick"]))
    for table in _read(runs, "alerts"):
        for alert in table.drop_columns("links").to_pylist():
            tick = alert.pop("time") if stored.timed else firsts.get(alert["id"], {}).get("tick")
            firsts[alert["id"]] = {**alert, "alert": True, "tick": tick}
    return list(firsts.values())


def _add_evidence(
    incidents: dict[str, ShownIncident], runs: Sequence[Run], stored: StoredEstimates
) -> None:
    """Share out the page's room for edges, best incident first, and fill it."""
    sizes = _count_ids(_read(runs, "evidence")) | _count_ids(stored.entries("evidence"))
    room = MOST_EDGES
    for name, incident in incidents.items():
        if (size := max(sizes[name], incident.ring["edges"])) <= room:
            room -= size
            incident.edges = {}
    with_room = {name: each.edges for name, each in incidents.items() if each.edges is not None}
    for table in chain(_read(runs, "evidence"), stored.entries("evidence")):
        table = _with_ids(table, with_room)
        for name, (pair, time) in zip(table["id"].to_pylist(), _edges_in(table), strict=True):
            with_room[name].setdefault(pair, time)


def _add_reports(
    incidents: dict[str, ShownIncident], runs: Sequence[Run], stored: StoredEstimates
) -> None:
    """Follow each incident through the reports. A run without evidence has only their `links`."""
    for table in chain(_read(runs, "alerts"), stored.entries("rings")):
        table = _with_ids(table, incidents)
        rings = table.drop_columns("links").to_pylist()
        for ring, links in zip(rings, table["links"], strict=True):
            incident = incidents[ring["id"]]
            # Before rings had `resembles`, an id could pass on to a ring of other members.
            if "resembles" in ring or _is_same(incident.ring, ring):
                incident.add_links(links)
                if "tick" in ring:
                    incident.follow(ring)


def _best_rings(stored: StoredEstimates) -> list[RingRow]:
    """The rings with the highest scores, each at its best moment."""
    order = [("score", "descending")]
    best = None
    for table in stored.entries("rings"):
        table = table.drop_columns("links")
        best = table if best is None else pa.concat_tables([best, table], promote_options="default")
        best = best.take(pc.sort_indices(best, order)[:_CANDIDATES])
    chosen: list[RingRow] = []
    for ring in () if best is None else best.to_pylist():
        if not any(_is_same(other, ring) for other in chosen):
            chosen.append(ring)
        if len(chosen) == MOST_OTHER_RINGS:
            break
    return chosen


def _is_same(one: RingRow, other: RingRow) -> bool:
    return one["key"] == other["key"] and all(
        mostly_shared({*one[side]}, {*other[side]}) for side in SIDES
    )


def _handle(ring: RingRow) -> str:
    """What a link calls a ring that raised no alert, and so has no id."""
    facts = json.dumps([ring[name] for name in ("key", "window", "tick", *SIDES)])
    return hashlib.blake2b(facts.encode(), digest_size=6).hexdigest()


def _read(runs: Sequence[Run], name: str) -> Iterator[pa.Table]:
    """The table `alerts` or `evidence` of every run, a part at a time."""
    for path in (path for run in runs for path in getattr(run, name)):
        with parquet_file(path) as file:
            for batch in file.iter_batches(256 if name == "alerts" else 65_536):
                yield with_plain_times(pa.table(batch))


def _count_ids(tables: Iterable[pa.Table]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for table in tables:
        for counted in pc.value_counts(table["id"]).to_pylist():
            counts[counted["values"]] += counted["counts"]
    return counts


def _with_ids(table: pa.Table, ids: Iterable[str]) -> pa.Table:
    return table.filter(pc.is_in(table["id"], pa.array(list(ids), pa.string())))


def _edges_in(table: pa.Table) -> Iterator[tuple[tuple[str, str], int | None]]:
    pairs = zip(table["left"].to_pylist(), table["right"].to_pylist(), strict=True)
    return zip(pairs, table["time"].cast(pa.int64()).to_pylist(), strict=True)
