"""Which columns hold what, in a table of adjacency lists, baskets or a matrix."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from fleet_beam.io.guess.names import INDEX, names_a_side, unfit_by_name
from fleet_beam.io.guess.preview import Preview, Row, counts_up, filled, share, variety
from fleet_beam.io.rows.columns import (
    ROLES,
    index_of,
    is_tested,
    requested,
    settled,
    several_rights,
)
from fleet_beam.io.rows.convert import IdReading
from fleet_beam.io.rows.layouts import CELL, TOTALS, Layout
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import InputError, UsageError

_WEIGHTED = re.compile(r"\w+:[0-9.]+")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})\D?")


def plan_layout(
    layout: str, preview: Preview, columns: Columns, origin: str, folders: Sequence[str] = ()
) -> tuple[Layout, str, list[str]]:
    """How to read a table in this layout, the same in words, and what is doubtful about it.

    `folders` are further columns, which the names of a file's folders give.
    """
    names, every = [*preview.names, *folders], range(len(preview.names))
    asked = {r: want for r, want in settled(requested(columns), names).items() if want != "none"}
    if several_rights(asked):
        raise UsageError("`layout` takes right ids from all columns; leave out it, or `right`.")
    if layout == "baskets" and "left" in asked:
        raise UsageError("Baskets have no left column; with `left`, give `layout='adjacency'`.")
    if layout == "matrix" and ("right" in asked or preview.lists):
        raise UsageError(
            "A matrix has its right ids in its header, and one number in each cell; leave out "
            + ("`right`." if "right" in asked else f"`layout`, since {origin} holds lists.")
        )
    chosen = {role: index_of(want, role, names, origin) for role, want in asked.items()}
    only = chosen.pop("right", None)
    tested = {role: chosen.pop(role) for role in asked if is_tested(role)}
    unfit = {at: what for at, what in unfit_by_name(names).items() if at not in chosen.values()}
    listed = set() if layout == "matrix" else set(item_columns(preview.names))
    if layout != "baskets" and columns.left is None:
        free = [at for at in (*preview.index, *every) if at not in (only, *chosen.values())]
        free.sort(key=listed.__contains__)
        if layout == "adjacency" and len(free) > 2 and names_a_side(names[free[1]]):
            free = [at for at in free if unfit.get(at) != INDEX] or free
        if free and (layout == "adjacency" or _has_labels(preview, free[0])):
            chosen = {"left": free[0], **chosen}
    chosen |= tested
    others = [at for at in every if at not in chosen.values()]
    if only is not None or preview.lists:
        skipped = {at for at in others if at not in (preview.lists if only is None else [only])}
    elif layout == "matrix":
        skipped = {at for at in others if _is_no_vertex(preview, at, unfit.get(at))}
    else:
        skipped = {at for at in others if at in unfit or at in preview.index}
        skipped |= {at for at in others if listed and names[at] and at not in listed}
        if others and leads_with_counts([row[others[0] :] for row in preview.rows]):
            skipped.add(others[0])
    if len(skipped) == len(others):
        raise InputError(
            f"{origin} has no column of {'numbers' if layout == 'matrix' else 'right ids'} for "
            f"`layout={layout!r}`; check that, and `delimiter`."
        )
    heads = None
    if layout == "matrix":
        has_names = any(preview.names)
        heads = tuple(names[at] if has_names else str(at + 1) for at in others if at not in skipped)
    nulls = IdReading.of(columns).right_nulls
    planned = Layout(chosen, frozenset(skipped), heads, nulls and nulls | {"nan", "NA", "None"})
    return planned, _describe(planned, names), _doubts(layout, planned, preview, origin)


def numbered(names: Sequence[str]) -> bool:
    """Whether columns are named like `Item 1`, `Item 2`, `Item 3`, or just numbered."""
    found = [_NUMBERED.fullmatch(name) for name in names[:50] if name]
    if len(found) < 2 or not all(found):
        return False
    stems, numbers = zip(*(match.groups() for match in found if match), strict=True)
    return len(set(stems)) == 1 and counts_up([str(int(number)) for number in numbers])


def item_columns(names: Sequence[str]) -> list[int]:
    """The columns that are named like `Item 1`, `Item 2`, `Item 3`, if most are."""
    stems = [match[1] if (match := _NUMBERED.fullmatch(name)) else "" for name in names]
    stem, count = Counter(stems).most_common(1)[0]
    is_most = stem and count >= 3 and 2 * count > len(names)
    return [at for at, own in enumerate(stems) if own == stem] if is_most else []


def leads_with_counts(rows: list[Row]) -> bool:
    """Whether each row starts with the number of its items."""
    counts = [(row[0], str(filled(row) - 1)) for row in rows if 0 < filled(row) < 2000]
    return len(set(counts)) > 2 and all(first == count for first, count in counts)


def _has_labels(preview: Preview, at: int) -> bool:
    """Whether a matrix's first column names its rows."""
    name, values = preview.names[at], preview.column(at)
    if at in preview.index or (any(preview.names) and not name) or share(CELL, values) < 0.9:
        return True
    is_named = (names_a_side(name) and not numbered(preview.names)) or name.lower().endswith("id")
    others = [cell for row in preview.rows for cell in row[at + 1 : preview.width]]
    stands_out = is_named or counts_up(values) or len(values) >= 10 or len(set(others)) <= 2
    return variety(values) == 1 and (len(values) > 2 or is_named) and stands_out


def _is_no_vertex(preview: Preview, at: int, unfit: str | None) -> bool:
    """Whether a column of a matrix holds totals, or more text about its rows."""
    if unfit == INDEX or re.fullmatch(TOTALS, preview.names[at]):
        return True
    values = preview.values(at) if at < preview.width else []
    return bool(values) and share(CELL, values) < 0.5


def _describe(layout: Layout, names: list[str]) -> str:
    def name(at: int) -> str:
        return repr(names[at]) if names[at] else f"column {at + 1}"

    roles = {"left": "the row's number"} | {role: name(at) for role, at in layout.chosen.items()}
    roles["right"] = "each other field" if layout.chosen or layout.skipped else "each field"
    if layout.heads is not None:
        roles["right"] = f"{len(layout.heads):,} columns, from {layout.heads[0]!r}"
    taken = ", ".join(f"{role} = {roles[role]}" for role in ROLES if role in roles)
    skipped = ", ".join(map(name, sorted(layout.skipped)[:5]))
    return f"{taken} (left out: {skipped})" if skipped else taken


def _doubts(name: str, layout: Layout, preview: Preview, origin: str) -> list[str]:
    firsts = preview.values(layout.chosen.get("left", 0))
    if name == "matrix":
        heads = [head for head in layout.heads or () if head]
        repeated = variety(heads) < 1 or ("left" in layout.chosen and 0 < variety(firsts) < 1)
        note = f"{origin} gives the same name to several rows or columns; each name is one vertex."
        return [note] if repeated else []
    items = {item for row in preview.rows for item in row[1:]}
    ends = [re.split(r"[\s:]+", first) for first in firsts]
    stuck = [parts for parts in ends if len(parts) > 1 and parts[-1] in items]
    if name == "adjacency" and 3 * len(stuck) > len(firsts) and not items.intersection(firsts):
        return [
            f"left ids like {' '.join(stuck[0])!r} seem to end in a right id. If so, give the text "
            "after the left id as `delimiter`, and the text between right ids as `split`."
        ]
    if share(_WEIGHTED, list(items)) > 0.9:
        return [f"right ids like {min(items)!r} seem to end in a weight; if so, remove it first."]
    if name == "adjacency" and 1 not in {*layout.skipped, *layout.chosen.values()}:
        seconds, thirds, later = (
            {item for row in preview.rows for item in row[start:stop] if item}
            for start, stop in ((1, 2), (2, 3), (3, None))
        )
        if (
            len(seconds) >= 5
            and not seconds & (thirds | later)
            and 2 * len(thirds & later) > len(thirds)
        ):
            return [
                f"the second field of a row, such as {min(seconds)!r}, is taken for a right id, "
                "but is unlike the others. If it belongs to the left id, write the file with "
                "another `delimiter`."
            ]
    is_id = counts_up(firsts) or (variety(firsts) == 1 and not items.intersection(firsts))
    if name == "baskets" and 0 not in layout.skipped and len(firsts) >= 4 and is_id:
        return [
            f"each row of {origin} starts with a value of its own, such as {firsts[0]!r}. If that "
            "is the basket's id, give `layout='adjacency'`."
        ]
    return []
