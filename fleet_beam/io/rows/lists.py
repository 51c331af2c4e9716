"""Rows that hold several ids on one side: real lists, and text that spells a list."""

from __future__ import annotations

import ast
import json
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.options import MAX_ITEMS, SPACES
from fleet_beam.io.rows.values import Faults, Mask, as_mask, as_numbers
from fleet_core.text import as_text, spell

TOO_MANY_ITEMS = f"over {MAX_ITEMS:,} ids in one row"
NOT_A_LIST = "text is not a list of ids"
NO_LIST = "row has no list"
TWO_LISTS = "both sides hold several ids"

BRACKETED = re.compile(r"(?s)\[(.*)\]|\{(.*)\}|c?\((.*)\)|<([^\s/]*)>")
"""A list as JSON, Python, NumPy, PostgreSQL or R writes it, or Stack Exchange its tags."""

_QUOTED = r"""u?( '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" ) (?=[\s,]|$)"""
_URL = r"(?:\w+://|[\w.-]+\.[a-z]{2,}/) (?:[^,]|,(?!\s|\w+://))*"
_START = r"""[^\s,'"\[\]{}()]"""
_ITEMS = {
    kind: re.compile(rf"(?sx) [\s,]* (?: {_QUOTED} | ({bare}) (?=,|$) )")
    for kind, bare in {
        "quotes its commas": rf"{_START} [^,\[\]{{}}]*",
        "comma": rf"{_URL} | {_START} [^,\[\]{{}}]*",
        "comma and space": rf"{_URL} | {_START} (?:[^,\[\]{{}}]|,(?!\s))*",
    }.items()
}
"""An item of a list. One without quotes may hold commas, if it is a URL or if they are unlike the
commas between the items."""
OBJECTS = re.compile(r"""\s*\[?\s*\{\s*u?["'][^"']*["']\s*:""")
_NUMBERS = re.compile(r"[-\d.\s]*")


class Pairs(NamedTuple):
    """One entry for each edge that some rows hold, and one for each row that cannot be used."""

    left: pa.Array
    right: pa.Array
    row: NDArray[np.intp]
    """The index of the row that each came from."""
    faults: Faults


def is_list(kind: pa.DataType) -> bool:
    """Whether this is any of Arrow's types of list."""
    return hasattr(kind, "value_field") and not pa.types.is_map(kind)


def lengths(lists: pa.Array) -> NDArray[np.int64]:
    """The number of items in each list; 0 for a null."""
    return as_numbers(pc.list_value_length(lists)).astype(np.int64)


def as_lists(items: pa.Array, counts: NDArray[Any], is_null: Mask | None = None) -> pa.ListArray:
    """`items` cut into lists of these lengths."""
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    mask = None if is_null is None else pa.array(is_null)
    return pa.ListArray.from_arrays(offsets, items, mask=mask)


def as_text_lists(column: pa.Array) -> pa.ListArray:
    """Lists of any type and depth as flat lists of text. A single id is a list of one."""
    items, counts = flatten(column)
    is_null = as_mask(column.is_null()) if is_list(column.type) else None
    return as_lists(as_text(items), counts, is_null)


def split_text(column: pa.Array, split: str) -> tuple[pa.ListArray, Faults]:
    """The ids that each text holds. `split` is "list", or the text between two of them."""
    items, counts = flatten(column)
    text = as_text(items)
    rows = np.repeat(np.arange(len(column)), counts)
    broken = np.zeros(len(column), bool)
    if split == "list":
        encoded = text.fill_null("").dictionary_encode()
        parsed = [_parse_list(cell) for cell in encoded.dictionary.to_pylist()]
        lists = pa.array(parsed, pa.list_(pa.string())).take(encoded.indices)
        broken[rows[as_mask(lists.is_null())]] = True
    else:
        lists = pc.utf8_split_whitespace(text) if split == SPACES else pc.split_pattern(text, split)
    ids, rows = lists.flatten(), np.repeat(rows, lengths(lists))
    if split != "list":
        filled = as_mask(pc.not_equal(pc.utf8_trim_whitespace(ids), ""))
        ids, rows = ids.filter(filled), rows[filled]
    counts = np.bincount(rows, minlength=len(column))
    is_null = as_mask((column if is_list(column.type) else text).is_null())
    return as_lists(ids, counts, is_null), {NOT_A_LIST: broken}


def pair_up(left: pa.Array, right: pa.Array, unusable: Mask) -> Pairs:
    """Pair each item of one side's list with the other side's id. An empty list gives nothing."""
    (lefts, left_counts), (rights, right_counts) = flatten(left), flatten(right)
    faults = {
        TOO_MANY_ITEMS: np.maximum(left_counts, right_counts) > MAX_ITEMS,
        TWO_LISTS: np.minimum(left_counts, right_counts) > 1,
    }
    # A null list is a missing id, as a null among single ids is.
    left_edges, right_edges = (
        np.maximum(own, as_mask(column.is_null()))
        for own, column in ((left_counts, left), (right_counts, right))
    )
    is_single = np.logical_or.reduce([unusable, *faults.values()])
    counts = np.where(is_single, 1, left_edges * right_edges)
    row = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]

    def spread(items: pa.Array, own: NDArray[np.int64]) -> pa.Array:
        places = (np.cumsum(own) - own)[row] + within * (own > 1)[row]
        indices = pa.array(places, mask=(own == 0)[row])
        if pa.types.is_integer(items.type) or pa.types.is_dictionary(items.type):
            return items.take(indices)
        # As a dictionary, an id that many edges share is copied and hashed only once.
        return pa.DictionaryArray.from_arrays(indices, as_text(items), safe=False)

    faults = {reason: rows[row] for reason, rows in faults.items()}
    return Pairs(spread(lefts, left_counts), spread(rights, right_counts), row, faults)


def flatten(column: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    """All the items, through lists of any depth, and how many each row has."""
    ends = np.arange(len(column) + 1)
    while is_list(column.type):
        ends = np.concatenate([[0], np.cumsum(lengths(column))])[ends]
        column = column.flatten()
    return column, np.diff(ends)


def _parse_list(text: str) -> list[str | None] | None:
    """The items, or None if the text is no list of single values. Blank text has no items."""
    if not (text := text.strip()) or text in ("set()", "character(0)"):
        return []
    if not (found := BRACKETED.fullmatch(text)):
        return None
    inside = found[found.lastindex or 0].strip(" \t\r\n,")
    if text[0] == "<":
        return list(inside.split("><"))
    if "\\" in inside:  # JSON's escapes differ from Python's.
        try:
            items = [spell(item) for item in json.loads(f"[{inside}]")]
            return None if None in items else items
        except (ValueError, RecursionError):
            pass
    if _NUMBERS.fullmatch(inside) and "..." not in inside:
        return [number.removesuffix(".") for number in inside.split(None, MAX_ITEMS)]
    items, place = [], 0
    between = "comma and space" if ", " in inside and re.search(r"[^\W\d]", inside) else "comma"
    pattern = _ITEMS["quotes its commas" if text[0] == "{" else between]
    while place < len(inside) and len(items) <= MAX_ITEMS:
        if not (item := pattern.match(inside, place)):
            return None
        quoted, bare = item.groups()
        if bare and "..." in bare.split():
            return None  # NumPy and pandas leave out the middle of a long list.
        items.append(_unquote(quoted) if quoted else None if bare in ("None", "null") else bare)
        place = item.end()
    return items


def _unquote(quoted: str) -> str | None:
    if "\\" not in quoted:
        return quoted[1:-1]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of an escape that Python does not know.
            return spell(ast.literal_eval(quoted))
    except (SyntaxError, ValueError):
        return quoted[1:-1]
