"""What a replay can decide only once it has seen every batch: its columns, and how to read them."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

from apache_beam.pvalue import TaggedOutput

from fleet_beam.batch import doubts
from fleet_beam.batch.merging import merges_in_place
from fleet_beam.batch.references import SHARDS, Reference
from fleet_beam.batch.saved import NO_TIME, Head, Place, SavedRun, options_of
from fleet_beam.batch.seen import Seen
from fleet_beam.batch.waiting import DIGESTS
from fleet_beam.estimator.limits import check_reports
from fleet_beam.io.files.batches import FileBatch
from fleet_beam.model.edges import Roles
from fleet_beam.model.errors import UsageError
from fleet_beam.model.keyed_blocks import NO_KEY, shards_of
from fleet_beam.model.settings import Settings

Note = tuple[int, list[Any]]
"""`(0, [value])`: a value on its way to a step that needs all of them."""

PLAN = "plan"
"""The output that carries the one `Plan`, as a `Note`."""
UNSORTED = "unsorted"
"""The output that carries what is still to be sorted, by number: batches that cannot be read in
place after all, and the places of rows that have waited in the saved run."""


class Plan(NamedTuple):
    """What holds for a replay's whole input."""

    head: Head
    """What a saved run would say of this one."""
    max_rejected: float | None
    """The share of bad rows past which a replay of files fails. None for a user's own elements."""
    repeats_a_run: bool
    """Whether the saved run that it replaces has taken this input already."""
    doubts: list[str]


def plan_replay(
    group: tuple[int, Iterable[list[Any]]], settings: Settings, resume: SavedRun | None, saves: bool
) -> Iterator[Any]:
    """The references that the sort did not make, and the outputs `PLAN` and `UNSORTED`.

    `group` has what each bundle of the sort saw, and the batches that it left unread.
    """
    seen = Seen()
    unread: list[FileBatch] = []
    for note in chain.from_iterable(group[1]):
        (seen.add if isinstance(note, Seen) else unread.append)(note)
    plan = _plan(seen, settings, resume, saves)
    yield TaggedOutput(PLAN, (0, [plan]))

    if settings.every_edges and plan.max_rejected is not None:
        rows = sum(batch.split.rows or 0 for batch in unread if batch.keeps_every_row)
        check_reports(int(rows * (1 - plan.max_rejected)) // settings.every_edges, settings)
    if seen.latest == NO_TIME and _reads_in_place(unread):
        yield from (_in_place(batch).addressed() for batch in unread)
    else:
        yield from (TaggedOutput(UNSORTED, (n, [batch])) for n, batch in enumerate(unread))
    if resume:
        yield from resume.references()
        for row_group, places in groupby(_still_waiting(seen, resume), lambda place: place[0]):
            yield TaggedOutput(UNSORTED, (row_group, list(places)))
    if saves or (settings.until is not None and settings.every):
        kind: Any = "save_at" if saves else "stop_at"
        stop = plan.head.saved_at
        yield from (Reference(kind, shard, start=stop).addressed() for shard in range(SHARDS))


def _plan(seen: Seen, settings: Settings, resume: SavedRun | None, saves: bool) -> Plan:
    roles = _common_roles(seen.roles)
    options = options_of(settings, roles or Roles(), seen.fold_case)
    options = resume.options if resume and roles is None else options
    before = resume.head if resume else Head(options, NO_TIME)
    stop, digest = before.saved_at, before.digest + seen.digest
    latest = seen.latest
    if resume:
        kept = _still_waiting(seen, resume)
        latest = max([latest, *(resume.waiting[place].latest for place in kept)])
        digest -= sum(resume.waiting[place].digest for place in resume.waiting.keys() - kept)
    if settings.stop is not None:
        stop = max(stop, settings.stop)
    elif latest != NO_TIME and options["time"]:
        # The tick after the last edge; without ticks, the instant after it.
        stop = int(settings.tick_after(latest)) if settings.every else latest + 1

    said: list[str] = []
    if options["time"]:
        head, repeats = Head(options, stop, digest % DIGESTS), stop == before.saved_at
        said += doubts.skipped_days(seen, before.saved_at, stop, settings)
        said += doubts.stray_saved_point(seen, stop, settings) if saves else ()
    else:
        head = Head(options, stop, digest % DIGESTS, seen.digest % DIGESTS)
        repeats = head.input_digest == before.input_digest
    repeats = repeats and saves and resume is not None
    return Plan(head, max(seen.max_rejected, default=None), repeats, said)


def _still_waiting(seen: Seen, resume: SavedRun) -> list[Place]:
    """The waiting chunks that the input does not have again."""
    chunks = resume.waiting.items()
    return [place for place, chunk in chunks if seen.in_place_of[place] % DIGESTS != chunk.digest]


def _common_roles(found: set[Roles]) -> Roles | None:
    for name in Roles._fields:
        if len({getattr(roles, name) for roles in found}) > 1:
            raise UsageError(f"Give `{name}` to all of the flattened sources, or to none.")
    return next(iter(found), None)


def _reads_in_place(batches: list[FileBatch]) -> bool:
    """Whether these parts of one stream can be read in order, without a sort."""
    if batches and batches[0].roles.time:
        return merges_in_place([batch.split for batch in batches])
    return len({batch.place for batch in batches}) == len(batches)


def _in_place(batch: FileBatch) -> Reference:
    start = batch.split.time_range[0] if batch.split.time_range else 0
    shard = int(shards_of([NO_KEY], SHARDS)[0])
    return Reference("file", shard, NO_KEY, start, offset=batch.index, inline=pickle.dumps(batch))
