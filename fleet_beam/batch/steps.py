"""The steps of an estimate on bounded input: sort the edges into shards, then play each shard."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import apache_beam as beam

from fleet_beam.batch import saved
from fleet_beam.batch.plan import PLAN, UNSORTED, Note, Plan, plan_replay
from fleet_beam.batch.playing import STATES, ReplayFn
from fleet_beam.batch.references import Addressed
from fleet_beam.batch.saved import NO_TIME, SavedRun, StagedSave
from fleet_beam.batch.scratch import spill_folder
from fleet_beam.batch.sorting import NOTES, WAITING, SortEdges, SortGroupedEdges
from fleet_beam.estimator.counters import COUNTS, EXPECTED, NOT_A_ROW, REJECTED, Totals
from fleet_beam.io.guess.diagnosis import check_rejections
from fleet_beam.io.sinks.staging import Draft, Stage, publish
from fleet_beam.io.storage.folders import remove_folder
from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import report_type
from fleet_beam.model.settings import Settings
from fleet_beam.runners.workarounds import apply, in_process, once, one_group

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ReplayTotals(Totals):
    """`Totals`, and what only a chain of saved runs has to say."""

    after_until: int
    """Rows from `until` on. They wait if the run is saved, and are left out if not."""
    repeats_a_run: bool
    """Whether the saved run had taken this input already."""
    doubts: list[str]


class Replayed(NamedTuple):
    """What a replay yields."""

    estimates: beam.PCollection
    rejected: beam.PCollection
    """Tables of rejected rows."""
    totals: beam.PCollection
    """One `Totals`, once all the streams have been played."""


def replay(
    batches: beam.PCollection,
    settings: Settings,
    resume: SavedRun | None,
    save: StagedSave | None,
    *,
    rejected_are_kept: bool,
    logs_doubts: bool,
    in_lots: bool,
) -> Replayed:
    """Apply the steps to a PCollection of `EdgeBatch`.

    With `in_lots`, the estimates are only for a sink: an element is a list or a table of many.
    """
    spill, saves = spill_folder(batches.pipeline), save is not None
    in_place = not (resume or saves) and settings.until is None
    sort = SortEdges(settings, spill, resume, saves=saves, leaves_files=in_place)
    sorted_tags = {NOTES: Note, COUNTS: Note, WAITING: Any}
    first = apply(batches, "Sort", beam.ParDo(sort), Addressed, **sorted_tags)
    plan = beam.FlatMap(plan_replay, settings, resume, saves)
    notes = one_group("Notes", [first[NOTES]])
    planned = apply(notes, "Plan", plan, Addressed, **{PLAN: Note, UNSORTED: Note})
    unsorted = planned[UNSORTED] | "Spread" >> beam.GroupByKey()
    sort = SortGroupedEdges(settings, spill, resume, saves=saves)
    rest = apply(unsorted, "SortFiles", beam.ParDo(sort), Addressed, **sorted_tags)

    references = (first.main, planned.main, rest.main) | "References" >> beam.Flatten()
    # On a cluster the runner's own workers take the cores.
    play = ReplayFn(settings, has_all_cores=in_process(batches.pipeline), in_lots=in_lots)
    tags = {REJECTED: Any, STATES: Any, COUNTS: Note}
    shards = references | "Shards" >> beam.GroupByKey()
    row_type = Any if in_lots else report_type(settings)
    played = apply(shards, "Replay", beam.ParDo(play), row_type, **tags)

    totals = (
        (planned[PLAN], first[COUNTS], rest[COUNTS], played[COUNTS])
        | "Counts" >> beam.Flatten()
        | "AllCounts" >> beam.GroupByKey()
        | "Totals" >> beam.Map(_end, spill, saves, rejected_are_kept, logs_doubts)
    )
    if save:
        head = beam.pvalue.AsSingleton(planned[PLAN] | "Head" >> beam.Map(_head))
        rows = {"States": played[STATES], "Waiting": first[WAITING], "Still": rest[WAITING]}
        staged = rows | "Save" >> Stage(Draft(save, saved.SCHEMA), head)
        publish(once("Checked", list, [staged, totals]), save)
    return Replayed(played.main, played[REJECTED], totals)


def _head(note: Note) -> dict[str, str]:
    (plan,) = note[1]
    return plan.head.metadata()


def _end(
    group: tuple[int, Iterable[list[Any]]],
    spill: str | None,
    saves: bool,
    rejected_are_kept: bool,
    logs_doubts: bool,
) -> ReplayTotals:
    """Add up, and refuse a replay in which so many rows were bad that its counts would mislead."""
    notes = list(chain.from_iterable(group[1]))
    (plan,) = (note for note in notes if isinstance(note, Plan))
    counts = [note for note in notes if note is not plan]
    saved_at = plan.head.saved_at if saves and plan.head.saved_at != NO_TIME else None
    totals = ReplayTotals(
        **vars(Totals.of(counts, plan.head.options["algorithm"], saved_at)),
        after_until=sum(some.get("rows_after_until", 0) for some in counts),
        repeats_a_run=plan.repeats_a_run,
        doubts=plan.doubts,
    )
    rows = totals.rows + totals.after_until
    for doubt in plan.doubts if logs_doubts else ():
        _LOG.warning("%s", doubt)
    if spill:
        remove_folder(spill)
    if plan.max_rejected is not None:
        check_rejections(rows, totals.rejected, plan.max_rejected)
    elif not rejected_are_kept:
        check_rejections(rows, totals.rejected, 0.5, consent="`.with_rejected()`")
    elif rows == totals.rejected.get(NOT_A_ROW):
        raise UsageError(
            f"EstimateButterflies expects each element to be {EXPECTED}, and none was; "
            "check what the step before it returns."
        )
    return totals
