"""Finding the columns that the user asked for among those that the input has."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence

from fleet_beam.io.guess.names import INDEX, unfit_by_name
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError

ROLES = ("left", "right", "key", "time", "change")

_LISTED = 40
_PASSED_OVER = 5


def requested(columns: Columns) -> dict[str, str | int]:
    """The columns that were given, by role."""
    return {role: want for role in ROLES if (want := getattr(columns, role)) is not None}


def as_position(want: str | int) -> int | None:
    """The position from 1 that `want` spells, if it spells one."""
    if isinstance(want, int):
        return want
    return int(want) if re.fullmatch(r" *-?[0-9]{1,9} *", want) else None


def find(name: str, names: Sequence[str]) -> int | None:
    """The index of `name`: as spelled, else in any case, else without regard to punctuation."""
    if name in names:
        return names.index(name)
    for simplify in (_folded, _letters):
        simple = [simplify(other) for other in names]
        if simplify(name) and simplify(name) in simple:
            return simple.index(simplify(name))
    return None


def index_of(want: str | int, role: str, names: Sequence[str], origin: str, hint: str = "") -> int:
    """The index in `names` of the column with this name or position."""
    index = find(want, names) if isinstance(want, str) else None
    position = as_position(want)
    if index is None and position is not None and 1 <= position <= len(names):
        index = position - 1
    if index is None:
        cure = "positions count from 1" if position == 0 else _listing(names) + hint
        raise UsageError(f"{origin} has no column {want!r} for `{role}`; {cure}.")
    return index


def label(names: Sequence[str], index: int) -> str:
    """A column, as a message names it."""
    return repr(names[index][:60]) if names[index] else f"column {index + 1}"


def select(
    columns: Columns,
    names: Sequence[str],
    origin: str,
    hint: str = "",
    unfit: Mapping[int, str] | None = None,
) -> dict[str, int]:
    """The index in `names` of each role's column. A column without a name is "".

    A side that is not named is the first column that is not `unfit`, which by default goes by the
    columns' names.
    """
    wanted = requested(columns).items()
    chosen = {role: index_of(want, role, names, origin, hint) for role, want in wanted}
    for role in ("left", "right"):
        index = find(role, names)
        if role not in chosen and index is not None and index not in chosen.values():
            chosen[role] = index
    usable = _usable(names, chosen, unfit)
    for place, role in enumerate(("left", "right")):
        if role not in chosen:
            free = [at for at in (*usable[place : place + 1], *usable) if at not in chosen.values()]
            if not free:
                raise UsageError(
                    f"{origin} has no column left over for `{role}`; {_listing(names)}."
                )
            chosen[role] = free[0]
    if chosen["left"] == chosen["right"]:
        raise UsageError(
            f"`left` and `right` are both column {chosen['left'] + 1} of {origin}; "
            "an edge needs two different columns."
        )
    return {role: chosen[role] for role in ROLES if role in chosen}


def describe(columns: Columns, names: Sequence[str], chosen: dict[str, int]) -> str:
    """What `select` chose, and what it passed over if it had only the columns' order to go by."""
    taken = ", ".join(f"{role} = {label(names, at)}" for role, at in chosen.items())
    by_order = any(
        getattr(columns, side) is None and find(side, names) is None for side in ("left", "right")
    )
    others = [
        repr(name[:60]) for at, name in enumerate(names) if name and at not in chosen.values()
    ]
    if not (by_order and others):
        return taken
    more = ", ..." if len(others) > _PASSED_OVER else ""
    return f"{taken} (`left` and `right` choose others: {', '.join(others[:_PASSED_OVER])}{more})"


def _listing(names: Sequence[str]) -> str:
    """The columns, as the end of an error message."""
    if not any(names):
        return f"it has {len(names)} columns and no header, so give positions from 1"
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"its columns are {', '.join(repr(name[:60]) for name in names[:_LISTED])}{more}"


def _usable(
    names: Sequence[str], chosen: dict[str, int], unfit: Mapping[int, str] | None
) -> Sequence[int]:
    """The columns that are not unfit for a side, or more of them if those are too few."""
    missing = len({"left", "right"} - chosen.keys())
    if unfit is None:
        unfit = unfit_by_name(names) if missing else {}
    indexes = [at for at, what in unfit.items() if what == INDEX]
    for passed in (unfit, indexes):
        usable = [at for at in range(len(names)) if at not in passed]
        if len(set(usable) - set(chosen.values())) >= missing:
            return usable
    return range(len(names))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _letters(name: str) -> str:
    return re.sub(r"[\s_\-#%]", "", _folded(name))
