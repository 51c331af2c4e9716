"""Finding the columns that the user asked for among those that the input has."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from fleet_beam.io.guess.names import INDEX, unfit_by_name
from fleet_beam.io.rows.where.syntax import parse
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError

SIDES = ("left", "right")
ROLES = (*SIDES, "key", "time", "change")
"""After these come the optional roles: `right:A` for each of several right columns, and `where:A`
for each column of the condition."""

Wanted = Columns | tuple[tuple[str, str | int], ...]
"""The user's options, or each role with its column."""

T = TypeVar("T")

_LISTED = 40
_PASSED_OVER = 5


def requested(columns: Wanted) -> dict[str, str | int]:
    """The columns that were given, by role. `right="A,B"` asks for A, for B, and for "A,B"."""
    if isinstance(columns, tuple):
        return dict(columns)
    wanted = {role: want for role in ROLES if (want := getattr(columns, role)) is not None}
    if isinstance(right := wanted.get("right"), tuple):
        del wanted["right"]
        wanted |= {f"right:{part}": part for part in right}
    elif isinstance(right, str) and "," in right:
        wanted |= {f"right:{part}": part for part in map(str.strip, right.split(",")) if part}
    if columns.where is not None:
        wanted |= {where_role(name): name for name in parse(columns.where).columns()}
    return wanted


def where_role(name: str) -> str:
    """The role of a column that the condition reads."""
    return f"where:{name}"


def base_role(role: str) -> str:
    """The option that asks for a role."""
    return role.partition(":")[0]


def is_side(role: str) -> bool:
    """Whether a role's column holds left or right ids."""
    return base_role(role) in SIDES


def is_tested(role: str) -> bool:
    """Whether a role's column is one that the condition reads."""
    return base_role(role) == "where"


def guessed_sides(columns: Columns, names: Sequence[str]) -> list[str]:
    """The sides that neither the user nor a column's name settles."""
    return [side for side in SIDES if getattr(columns, side) is None and find(side, names) is None]


def is_optional(role: str) -> bool:
    """Whether a row may lack this role's field."""
    return role not in ROLES


def several_rights(roles: Iterable[str]) -> list[str]:
    """The roles of the right columns, if there are several."""
    return [role for role in roles if role.startswith("right:")]


def in_order(by_role: Mapping[str, T]) -> dict[str, T]:
    """The same, in the order of `ROLES`, with the optional roles last."""
    return {role: by_role[role] for role in (*ROLES, *by_role) if role in by_role}


def wanted_names(columns: Wanted) -> list[str]:
    """The names that a header must have. Of "A,B", it may have the whole or the parts."""
    wanted = requested(columns)
    whole = bool(several_rights(wanted)) and "right" in wanted
    names = (want for role, want in wanted.items() if not (whole and role.startswith("right:")))
    return [str(want) for want in names if _named_parts(str(want))]


def has_column(name: str, names: Sequence[str]) -> bool:
    """Whether one of `wanted_names` is among these."""
    parts = _named_parts(name) if find(name, names) is None else []
    return all(find(part, names) is not None for part in parts)


def _named_parts(want: str) -> list[str]:
    return [part for part in want.split(",") if part.strip() and as_position(part) is None]


def as_position(want: str | int) -> int | None:
    """The position from 1 that `want` spells, if it spells one."""
    if isinstance(want, int):
        return want
    return int(want) if re.fullmatch(r" *-?[0-9]{1,9} *", want) else None


def find(name: str, names: Sequence[str]) -> int | None:
    """The index of `name`: as spelled, else in any case, else without regard to punctuation."""
    return next(iter(_matches(name, names)), None)


def _matches(name: str, names: Sequence[str]) -> list[int]:
    for simplify in (str, _folded, _letters):
        simple = simplify(name)
        found = [at for at, other in enumerate(names) if simplify(other) == simple]
        if found and (simple or simplify is str):
            return found
    return []


def index_of(want: str | int, role: str, names: Sequence[str], origin: str, hint: str = "") -> int:
    """The index in `names` of the column with this name or position."""
    found = _matches(want, names) if isinstance(want, str) else []
    if len(found) > 1:
        raise UsageError(
            f"{origin} has {len(found)} columns named {want!r}; give `{base_role(role)}` one of "
            f"their positions, {' or '.join(str(at + 1) for at in found)}."
        )
    if found:
        return found[0]
    position = as_position(want)
    if position is not None and 1 <= position <= len(names):
        return position - 1
    cure = "positions count from 1" if position == 0 else _listing(names) + hint
    if is_tested(role):
        cure += ". If it is meant as text, put it in single quotes"
    raise UsageError(f"{origin} has no column {want!r} for `{base_role(role)}`; {cure}.")


def label(names: Sequence[str], index: int) -> str:
    """A column, as a message names it."""
    return repr(names[index][:60]) if names[index] else f"column {index + 1}"


def select(
    columns: Wanted,
    names: Sequence[str],
    origin: str,
    hint: str = "",
    unfit: Mapping[int, str] | None = None,
) -> dict[str, int]:
    """The index in `names` of each role's column. A column without a name is "".

    A side that is not named is the first column that is not `unfit`, which by default goes by the
    columns' names.
    """
    wanted = settled(requested(columns), names)
    chosen = {role: index_of(want, role, names, origin, hint) for role, want in wanted.items()}
    tested = {role: chosen.pop(role) for role in filter(is_tested, wanted)}
    rights = several_rights(chosen)
    unnamed = [side for side in (["left"] if rights else SIDES) if side not in chosen]
    for side in unnamed:
        if (index := find(side, names)) is not None and index not in chosen.values():
            chosen[side] = index
    unnamed = [side for side in unnamed if side not in chosen]
    usable = _usable(names, chosen, len(unnamed), unfit)
    for side in unnamed:
        usual = usable[side == "right" :][:1]
        if not (free := [at for at in (*usual, *usable) if at not in chosen.values()]):
            raise UsageError(f"{origin} has no column left over for `{side}`; {_listing(names)}.")
        chosen[side] = free[0]
    if chosen["left"] in (chosen[role] for role in rights or ["right"]):
        raise UsageError(
            f"`left` and `right` are both column {chosen['left'] + 1} of {origin}; "
            "an edge needs two different columns."
        )
    return in_order(chosen | tested)


def settled(wanted: dict[str, str | int], names: Sequence[str]) -> dict[str, str | int]:
    """`right="A,B"` as the column of that name if there is one, and otherwise as A and B."""
    if not ((parts := several_rights(wanted)) and "right" in wanted):
        return wanted
    dropped = ["right"] if find(str(wanted["right"]), names) is None else parts
    return {role: want for role, want in wanted.items() if role not in dropped}


def describe(columns: Columns, names: Sequence[str], chosen: dict[str, int]) -> str:
    """What `select` chose, and what it passed over if it had only the columns' order to go by."""
    labels: dict[str, list[str]] = {}
    for role, at in chosen.items():
        labels.setdefault(base_role(role), []).append(label(names, at))
    taken = ", ".join(f"{r} = {' and '.join(labels[r])}" for r in ROLES if r in labels)
    others = [
        label(names, at) for at, name in enumerate(names) if name and at not in chosen.values()
    ]
    if not (others and guessed_sides(columns, names)):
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
    names: Sequence[str], chosen: dict[str, int], missing: int, unfit: Mapping[int, str] | None
) -> Sequence[int]:
    """The columns that are not unfit for a side, or more of them if those are too few."""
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
