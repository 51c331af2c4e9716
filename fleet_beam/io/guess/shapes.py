"""Noticing that a table is no list of edges, before two of its columns are taken for one.

Each test asks for signs that an edge list does not show, such as the same ids in many columns.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict

from fleet_beam.io.guess.layouts import item_columns, leads_with_counts, numbered
from fleet_beam.io.guess.names import is_usual, names_a_side
from fleet_beam.io.guess.preview import Preview, Row, filled, share, variety
from fleet_beam.io.rows.layouts import ABSENT, CELL
from fleet_beam.io.rows.lists import BRACKETED

_INTEGER = re.compile(r"-?[0-9]+")
_COUNT = re.compile(r"[0-9]{1,18}")
_BINARY = re.compile(rf"(?i)1(?:\.0+)?|true|t|yes|y|x|{ABSENT.pattern.removeprefix('(?i)')}")
_SPACELESS = re.compile(r"\w+://\S+|[#@]\w+|\S+@\S+")
_MARKS = {"|": "pipe", ";": "semicolon", ",": "comma", " ": "space"}
_LAYOUTS = {
    "adjacency": "an adjacency list, with a left id and then all of its right ids in each row",
    "baskets": "baskets, with several right ids in each row and no left id",
    "matrix": "a matrix, with a row for each left id and a column for each right id",
}


def other_layout(preview: Preview, has_header: bool) -> str | None:
    """What a table looks like and which option reads it, unless it looks like edges."""
    if preview.lists or len(preview.rows) < 2:
        return None
    layout = "matrix" if _is_matrix(preview) else _ragged_layout(preview, has_header)
    if layout is None:
        return None
    other = {"adjacency": "baskets", "baskets": "adjacency"}.get(layout)
    also = f" (or `layout={other!r}`: {_LAYOUTS[other].partition(', with ')[2]})" if other else ""
    return (
        f"looks like {_LAYOUTS[layout]}; give `layout={layout!r}`{also}. "
        "If each row is one edge, give `layout='edges'`"
    )


def unsplit_lists(side: str, ids: list[str], is_alone: bool) -> tuple[str, bool]:
    """A note if these ids look like lists, else "", and whether they surely are.

    `is_alone` says that the ids of the other side do not repeat, as when each has all its edges in
    one row.
    """
    if (found := _lists_in_text(ids, not is_alone)) is None:
        return "", False
    example, split, is_sure = found
    swap = "make that column `right`, and " if side == "left" else ""
    return (
        f"{side} ids like {example[:80]!r} look like lists; to count an edge for each item, "
        f"{swap}give `split={split!r}`. If each is one id, give `split='none'`."
    ), is_sure


def _lists_in_text(values: list[str], other_side_repeats: bool) -> tuple[str, str, bool] | None:
    """If these ids look like lists: one of them, the `split` that reads it, and whether surely."""
    listed = [value for value in values if BRACKETED.fullmatch(value) and value[0] != "("]
    if 2 * len(listed) > len(values):
        several = (value for value in listed if re.search(r"""[,'"]|\d \d|><""", value))
        if example := next(several, None):
            return example, "list", True
    for mark, name in _MARKS.items():
        if 10 * sum(mark in value for value in values) < len(values):
            continue
        lists = [[item.strip() for item in v.split(mark) if item.strip()] for v in values]
        long = [value for value, items in zip(values, lists, strict=True) if len(items) > 1]
        if not long or 10 * len(long) < len(values):
            continue
        items = list(itertools.chain(*lists))
        if mark == " " and share(_SPACELESS, items) > 0.9:
            return long[0], name, True
        are_names = mark == "," and all(len(parts) == 2 for parts in lists)  # As in "Lee, Ann".
        if _items_move(lists) and not are_names:
            # Titles and names are words in any order too, but then the words are not all codes.
            is_code = mark != " " or all(re.fullmatch(r"\S*\d\S*|\w", item) for item in items)
            if is_code or not other_side_repeats:
                return long[0], name, is_code and not other_side_repeats
    return None


def _items_move(lists: list[Row]) -> bool:
    """Whether many items come first in one list and later in another, as parts of names do not."""
    places = defaultdict(set)
    for items in lists:
        for place, item in enumerate(items):
            places[item].add(place > 0)
    firsts = [items[0] for items in lists if items]
    moving = [item for item in firsts if len(places[item]) > 1]
    return len(set(moving)) > 1 and len(moving) >= 0.3 * len(firsts)


def _is_matrix(preview: Preview) -> bool:
    """Whether nearly all columns hold numbers, and the first two are no more ids than the rest."""
    labels_at = preview.index[0] if preview.index else 0
    first = preview.column(labels_at)
    others = [preview.column(at) for at in range(preview.width) if at != labels_at]
    columns = [column for column in others if share(CELL, column) >= 0.9]
    if len(columns) < max(2, 0.8 * len(others)):
        return False
    is_side = [is_usual(name) and names_a_side(name) for name in preview.names[:2]]
    if is_side[labels_at == 0] and not numbered(preview.names[1:]):
        return False
    second_is_text = columns[0] is not others[0]
    if not any("" in row[: filled(row)] for row in preview.rows):  # Blanks only pad the rows.
        columns = [[cell for cell in column if cell] for column in columns]
    cells = list(itertools.chain(*columns))
    mixed = sum(0 < share(ABSENT, column) < 1 for column in columns)
    absent = share(ABSENT, cells) if mixed >= max(2, min(len(columns) / 2, 10)) else 0
    is_binary = share(_BINARY, cells) == 1 and len(set(cells)) > 1
    is_wide, is_very_wide = len(columns) >= 5, len(columns) >= 8
    has_numbers_first = share(CELL, first) >= 0.9
    has_own_labels = variety(first) >= 0.9 or bool(preview.index)

    if second_is_text:  # Such as a species' family.
        return has_own_labels and not has_numbers_first and is_very_wide and absent >= 0.3
    if is_very_wide and absent >= 0.05 and _are_alike([first] * has_numbers_first + columns):
        return True
    if has_own_labels:  # As edges, its rows would have no butterfly, unless this is an index.
        second_has_ids = not _is_sparse(columns[0]) and (not is_wide or variety(columns[0]) > 0.9)
        return is_binary or (absent >= 0.15 and not second_has_ids)
    if not has_numbers_first:
        return absent >= 0.3 and is_wide and _is_sparse(columns[0])
    if is_binary and share(_BINARY, first) == 1:
        return len(columns) >= 3 or not is_side[0]
    signs = _is_sparse(first) + _is_sparse(columns[0]) + (is_wide and not is_side[0])
    return absent >= 0.3 and len(columns) >= 3 and signs >= 2


def _is_sparse(column: list[str]) -> bool:
    return share(ABSENT, column) >= 0.15 or share(_BINARY, column) == 1


def _are_alike(columns: list[Row]) -> bool:
    """Whether all hold counts of one size. Ids are larger than flags, and smaller than times."""
    counts = [[int(cell) for cell in column if _COUNT.fullmatch(cell)] for column in columns]
    if not all(counts[:2]) or counts[0] == sorted(counts[0]):
        return False
    start, rest = (max(itertools.chain([1], *part)) for part in (counts[:2], counts[2:]))
    return start <= 30 * rest <= 900 * start and rest > 1


def _ragged_layout(preview: Preview, has_header: bool) -> str | None:
    """The layout whose rows are lists of ids, if these rows seem to be such lists."""
    names, rows = preview.names, preview.rows
    if listed := has_header and item_columns(names):
        kept = [*[at for at, name in enumerate(names) if name and at not in listed][:1], *listed]
        names, *rows = ([row[at] for at in kept if any(row[at : at + 1])] for row in (names, *rows))
    rows = [row[: filled(row)] for row in rows]
    is_numbered = bool(listed) or (has_header and numbered(names[1:]))
    unnamed = sum(len(row) > filled(names) for row in rows)
    if has_header and not is_numbered and 5 * unnamed < len(rows):
        return None
    if has_header and not names[0] and len(names) > 3:
        rows = [row[1:] for row in rows]  # A data frame's index.
    if 10 * sum("" in row for row in rows) > len(rows) or max(map(len, rows)) < 3:
        return None
    firsts = [row[0] for row in rows if row]
    items = [item for row in rows for item in row[1:]]
    are_numbers = share(_INTEGER, items) > 0.99
    is_unique = variety(firsts) >= 0.98 and len(rows) >= 3
    has_item_names = is_numbered and not names[1].isdigit()
    if not (_hold_lists(rows, are_numbers, is_unique, has_item_names) or _is_sorted_sets(rows)):
        return None
    starts = {row[0] for row in rows if len(row) > 1}
    start_with_items = len(starts.intersection(items)) >= 0.3 * len(starts)
    has_left_ids = is_unique if are_numbers else not start_with_items
    return "adjacency" if has_left_ids and not leads_with_counts(rows) else "baskets"


def _hold_lists(rows: list[Row], are_numbers: bool, is_unique: bool, has_item_names: bool) -> bool:
    """The fewer lengths the rows have, the more their columns must have values in common.

    `is_unique` says that no two rows start alike, so that as edges they would have no butterfly.
    """
    seconds = [row[1] for row in rows if len(row) > 1]
    later = {item for row in rows for item in row[2:]}
    overlap = sum(item in later for item in seconds) / len(seconds)
    if is_unique and not are_numbers:
        overlap = max(overlap, _share_in_several_places([row[1:] for row in rows]))
    lengths = {len(row) for row in rows}
    repeating = sum(len(set(row[1:])) < len(row) - 1 for row in rows) / len(rows)
    if overlap >= 0.1 and (has_item_names or len(lengths) >= 4):
        return True
    if len(lengths) >= 4:
        return are_numbers and (is_unique or repeating < 0.2 or len(lengths) > 6)
    if len(lengths) == 3:
        return overlap >= 0.3
    is_unlike_edges = is_unique or min(lengths) >= 8 or (len(lengths) == 2 and not are_numbers)
    return len(rows) >= 3 and overlap >= 0.5 and not repeating and is_unlike_edges


def _share_in_several_places(rows: list[Row]) -> float:
    places = Counter(item for _, item in {cell for row in rows for cell in enumerate(row)})
    items = list(itertools.chain(*rows))
    return sum(places[item] > 1 for item in items) / len(items)


def _is_sorted_sets(rows: list[Row]) -> bool:
    """Whether each row is many numbers in rising order, as benchmarks of itemsets are."""
    return len(rows) >= 10 and all(
        len(row) >= 6
        and all(re.fullmatch(r"[0-9]{1,9}", item) for item in row)
        and all(int(a) < int(b) for a, b in itertools.pairwise(row))
        for row in rows
    )
