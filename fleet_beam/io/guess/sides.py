"""Checking the columns that would be taken for the two sides when the user names none."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from fleet_beam.io.guess import names as named
from fleet_beam.io.guess.preview import Preview, counts_up, share, variety
from fleet_beam.io.rows.columns import guessed_sides, is_tested, label, select
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError

_LEAST_ROWS = 5
"""In fewer rows, a column of ids may well count up or never repeat."""
_CONSTANT = "the same in every row"
_EMPTY = "empty"
_MOST_COLUMNS = 50
_DATE = re.compile(
    r"(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{4}|\d\d?/\d\d?/\d\d)"
    r"(?:[T ,].*)?|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? .*\d\d:\d\d.*"
)
_UNIX_TIME = re.compile(r"1\d{9}(?:\d{3})?(?:\.\d+)?")
_FRACTION = re.compile(r"-?\d*\.\d+")

Variety = Callable[[int, bool], float]
"""Reads on in a column, in the first file alone or in several, until it is clear whether its
values are all different (1.0), all the same (0.0), or neither."""


def choose_sides(
    columns: Columns, preview: Preview, read_on: Variety, origin: str, hint: str, stored: int
) -> tuple[dict[str, int], list[str]]:
    """Each role's column, and notes on a choice that the user should check.

    The first `stored` columns are the table's own. The others come from the names of its folders.
    """
    names = preview.names
    guessed = guessed_sides(columns, names)
    plain = select(columns, names, origin, hint, unfit={})
    given = {at for role, at in plain.items() if role not in guessed and not is_tested(role)}
    by_name = named.unfit_by_name(names)

    # The candidates, likeliest first. A data frame's index often is a side.
    free = [at for at in range(stored) if at not in given]
    if not all(named.names_a_side(names[plain[side]]) for side in guessed):
        free.sort(key=lambda at: at not in preview.index)
    if len(guessed) == 1 and not preview.index:
        free.sort(key=lambda at: at != plain[guessed[0]])

    # Take the first that can be sides, and note what the ones before them hold instead.
    fit: list[int] = []
    passed: dict[int, str] = {}
    for at in free[:_MOST_COLUMNS]:
        is_needed = len(fit) < len(guessed)
        if not is_needed and not set(passed.values()) - {named.INDEX}:
            break
        what = _unfit(preview, at, by_name.get(at), read_on) if len(free) > len(guessed) else None
        if what is None and passed and share(_FRACTION, preview.values(at)) > 0.9:
            is_whole = all(value.endswith(".0") for value in preview.values(at))
            what = None if is_whole else named.MEASURE
        if what is None:
            fit.append(at)
        elif is_needed:
            passed[at] = what
    why = " and ".join(f"{label(names, at)} is {what}" for at, what in list(passed.items())[:3])

    if len(fit) < len(guessed):  # Too few can be sides, so go by the names alone.
        chosen = select(columns, names, origin, hint)
        odd = [(side, passed.get(chosen[side]) or _time(preview, chosen[side])) for side in guessed]
        return chosen, [
            _seems(side, label(names, chosen[side]), what)
            for side, what in odd
            if what in (named.TIME, named.MEASURE)
        ]

    # The choice stands if it is the only one, or if the columns' names support it.
    taken = dict(zip(guessed, fit, strict=False))
    positions = {side: at + 1 for side, at in taken.items()}
    chosen = select(replace(columns, **positions), names, origin, hint)  # type: ignore[arg-type]
    likelier = [at for at in free if named.names_a_side(names[at]) and at not in by_name]
    if len(guessed) == 2 and len(likelier) >= 2 and set(likelier).isdisjoint(taken.values()):
        why = why or f"the first two are {' and '.join(_shown(preview, fit[:2]))}"
        raise _unclear(origin, why, guessed, _shown(preview, likelier))
    is_plain = all(what == named.INDEX and any(names) for what in passed.values())
    if is_plain or all(named.names_a_side(names[at]) for at in taken.values()):
        has_spare = len(free) - len(passed) > len(guessed)
        return chosen, [
            _seems(side, label(names, at), doubt)
            for side, at in taken.items()
            if (doubt := _time(preview, at) or (has_spare and _restarting_index(preview, at)))
        ]
    if len(fit) > len(guessed):
        raise _unclear(origin, why, guessed, _shown(preview, fit))
    instead = " and ".join(label(names, at) for at in taken.values())
    return chosen, [f"{why}, so the edges are {instead}. `left` and `right` choose otherwise."]


def _unclear(origin: str, why: str, guessed: list[str], candidates: list[str]) -> UsageError:
    return UsageError(
        f"It is unclear which columns of {origin} are the sides of the graph, as {why}; "
        f"give {' and '.join(f'`{side}`' for side in guessed)}, for instance from "
        f"{', '.join(candidates[:12])}. If a row holds many edges, give `layout`."
    )


def _shown(preview: Preview, columns: list[int]) -> list[str]:
    """Each column's name, with a value of it."""
    samples = ("".join(f" ({value[:24]})" for value in preview.values(at)[:1]) for at in columns)
    return [label(preview.names, at) + sample for at, sample in zip(columns, samples, strict=True)]


def _seems(side: str, column: str, what: str) -> str:
    return (
        f"the {side} side, {column}, seems to be {what}; if that is not meant, name a column with "
        f"`{side}`."
    )


def _restarting_index(preview: Preview, at: int) -> str | None:
    """Frames that were joined end to end number their rows from 0 again, so the numbers repeat."""
    values = preview.values(at)
    is_index = at == 0 and len(values) >= 100 and values[0] == "0" and counts_up(values)
    return named.INDEX if is_index and not named.names_a_side(preview.names[at]) else None


def _unfit(preview: Preview, at: int, by_name: str | None, read_on: Variety) -> str | None:
    """What a column holds, if not the vertices of one side."""
    values = preview.values(at)
    is_vertex = values and variety(values) < 1 and share(named.NUMBER, values) < 0.5
    if by_name is not None and not (by_name in (named.INDEX, named.EVENT_ID) and is_vertex):
        return by_name
    if _time(preview, at):
        return named.TIME
    if named.names_a_side(preview.names[at]):
        return None
    is_blank = not values and at < preview.width and at not in preview.lists
    if is_blank and len(preview.rows) >= _LEAST_ROWS:
        return _EMPTY
    if len(values) < _LEAST_ROWS or at + 1 in preview.lists:
        return None
    if counts_up(values) and read_on(at, False) == 1:
        return named.INDEX
    if variety(values) == 1 and read_on(at, True) == 1:
        return named.EVENT_ID
    return _CONSTANT if len(set(values)) == 1 and read_on(at, True) == 0 else None


def _time(preview: Preview, at: int) -> str | None:
    values = preview.values(at)
    is_log = len(values) >= _LEAST_ROWS and values == sorted(values) and variety(values) > 0.7
    is_unix = is_log and share(_UNIX_TIME, values) == 1
    is_time = share(_DATE, values) > 0.9 or (is_unix and not named.names_a_side(preview.names[at]))
    return named.TIME if is_time else None
