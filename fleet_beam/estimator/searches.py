"""Chooses how one stream is searched for rings and suspects."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from fleet_beam.model.settings import Settings
from fleet_core import Estimate, Sketch
from fleet_core.rings.findings import Query
from fleet_core.rings.watch import RingWatch
from fleet_core.suspects.search import rank_held
from fleet_core.suspects.watch import LockstepWatch

Watch = RingWatch | LockstepWatch
"""Takes the same rows as a sketch, and keeps those that a search needs and a sample would lose."""

_query = lru_cache(maxsize=8)(Query.of)  # Every key has the same lists of ids to ignore.


def new_watch(settings: Settings, sketch: Sketch) -> Watch | None:
    """The watch beside `sketch`. Suspects need one only with `within`."""
    if not settings.rings and not settings.within:
        return None
    query = _query(settings.rings or 0, settings.ignore_left, settings.ignore_right)
    max_edges = 0 if sketch.algorithm == "exact" else settings.max_edges
    if settings.within:
        return LockstepWatch(sketch, query, max_edges, settings.within)
    is_scheduled = settings.every or settings.every_edges
    return RingWatch(sketch, query._replace(thorough=not is_scheduled), max_edges)


def suspect_columns(
    settings: Settings, sketch: Sketch, watch: Watch | None, since: int | None, estimate: Estimate
) -> dict[str, Any]:
    """What `suspects` adds to the report of the window that starts at `since`."""
    query = _query(settings.suspects or 0, settings.ignore_left, settings.ignore_right)
    if isinstance(watch, LockstepWatch):
        suspects, cut = watch.rank(since, estimate, query.n)
    else:
        suspects, cut = rank_held(sketch, since, estimate, query)
    return {"suspects": suspects, "suspects_cut": cut}
