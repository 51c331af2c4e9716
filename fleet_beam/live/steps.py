"""The steps of an estimate on unbounded input: check for lateness, then estimate each pack.

A runner finds a step's state by its label, so the labels here are stored format and never change.
Flink also finds a step's timers by its place in the pipeline, so no step may come or go.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.typehints.typehints import normalize

from fleet_beam.batch import saved
from fleet_beam.batch.saved import NO_TIME, SavedRun
from fleet_beam.estimator.counters import COUNTS, REJECTED
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.live.clock import SHARDS, UNPACKED, pack_keys, packs_of
from fleet_beam.live.estimate_fn import SAVED, EstimateFn
from fleet_beam.live.lateness import WAKE, RejectLateFn
from fleet_beam.live.pack import first_item
from fleet_beam.live.route import Routed, by_shard, no_sources, route
from fleet_beam.live.runner_check import check_named_runner
from fleet_beam.model.reports import report_type
from fleet_beam.model.settings import Settings
from fleet_beam.runners.workarounds import apply, timers_hold_the_watermark

_TAGS = {REJECTED: Any, COUNTS: Any}


def estimate_live(
    batches: beam.PCollection, settings: Settings, resume: SavedRun | None
) -> tuple[beam.PCollection, list[beam.PCollection]]:
    """The reports on a PCollection of `EdgeBatch`, and each step's tables of rejected rows."""
    pipeline, saved_at = batches.pipeline, resume.saved_at if resume else NO_TIME
    check_named_runner(pipeline)
    wakes = bool(settings.windows) and saved_at != NO_TIME
    # A shard that has no clock cannot tell which release resumed its streams, unless it is woken.
    packs = packs_of(settings) if wakes or not resume or settings.packs else UNPACKED

    to_shards = _labelled("FlatMap(route)", beam.FlatMap(_route, settings, resume))
    routed = apply(batches, "Route", to_shards, tuple[int, Routed], **_TAGS)
    sharded = [routed.main]
    if wakes:
        sharded.append(pipeline | "Wake" >> beam.Create([(n, WAKE) for n in range(SHARDS)]))
    if resume and resume.waiting:
        groups = pipeline | "Waiting" >> beam.Create(sorted({group for group, _ in resume.waiting}))
        sharded.append(groups | "RouteWaiting" >> beam.FlatMap(_waiting_rows, resume))

    gathers = timers_hold_the_watermark(pipeline)
    reject_late = RejectLateFn(
        settings, saved_at, None if wakes and gathers else packs, gathers=gathers
    )
    check = _labelled("ParDo(RejectLate)", beam.ParDo(reject_late))
    parcels = _flatten(sharded, "Parcels", tuple[int, Routed])
    timely = apply(parcels, "Gate", check, tuple[str, bytes], **_TAGS)
    keyed = [timely.main]
    if resume:
        groups = pipeline | "Saved" >> beam.Create(range(resume.row_groups))
        keyed.append(
            groups | "Resume" >> beam.FlatMap(_saved_streams, resume.path, settings, packs)
        )

    blocks = _flatten(keyed, "Blocks", tuple[str, bytes])
    estimate = _labelled("ParDo(FollowStreams)", beam.ParDo(EstimateFn(settings)))
    reports = apply(blocks, "Follow", estimate, report_type(settings), **_TAGS)
    return reports.main, [step[REJECTED] for step in (routed, timely, reports)]


def _labelled(label: str, step: beam.ParDo) -> beam.ParDo:
    """`with_outputs` nests a step under a second label, by default made from its code's name."""
    step.label = label
    return step


def _route(batch: EdgeBatch, settings: Settings, resume: SavedRun | None) -> Any:
    if resume and batch.has_edges:
        resume.check(settings, batch.roles)
    return route(batch, settings)


def _flatten(sources: list[beam.PCollection], label: str, element_type: Any) -> beam.PCollection:
    for source in sources:
        source.element_type = normalize(element_type)
    return sources[0] if len(sources) == 1 else sources | label >> beam.Flatten()


def _waiting_rows(row_group: int, resume: SavedRun) -> Iterator[tuple[int, Routed]]:
    for _, keyed in resume.waiting_rows([at for at in resume.waiting if at[0] == row_group]):
        yield from by_shard(keyed, no_sources(keyed.block.rows))


def _saved_streams(
    row_group: int, path: str, settings: Settings, packs: int
) -> Iterator[tuple[str, bytes]]:
    states = saved.read_states(path, row_group)
    for pack, (key, data) in zip(pack_keys(list(states), packs), states.items(), strict=True):
        yield pack, SAVED + first_item(settings, key, data)
