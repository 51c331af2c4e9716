"""Signs, in the edges themselves, that they may not be the graph that their owner has in mind."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.guess.preview import share
from fleet_beam.io.rows.lists import flatten
from fleet_beam.model.edges import Edges

NULL_WORDS = {
    "NA": r"[A-Z]{1,5}",
    "None": r"[A-Z][a-z]*",
    **dict.fromkeys(("null", "nan", "none", "n/a", "undefined"), r"[a-z]+"),
}
"""Words that often stand for a missing value, with the look of the ids among which they may not."""

_ROUNDED = re.compile(r"(?i)-?\d(?:[.,]\d+e\+?|e\+)0?[1-9]\d")
_LONG_NUMBER = re.compile(r"(\d{16,40})(\.0+)?")
_IN_BRACKETS = re.compile(r"[\[(<][A-Za-z][A-Za-z _/-]{1,30}[\])>]")
_STAND_IN = re.compile(
    r"(?i)unknown|anonymous|guest|deleted|removed|missing|not[ _](?:set|available|provided)"
    r"|-+|\?+|-1|(?:0x)?[0:.-]{7,}"
)


def null_words(ids: Collection[str]) -> frozenset[str]:
    """The words that cannot be ids beside these: `NA` is one among countries, not among numbers."""
    others = [id_ for id_ in ids if id_ not in NULL_WORDS][:1000]
    looks = {look: share(re.compile(look), others) for look in set(NULL_WORDS.values())}
    return frozenset(word for word, look in NULL_WORDS.items() if others and looks[look] < 0.2)


def null_word(side: str, ids: Collection[str], nulls: frozenset[str]) -> list[str]:
    """A note on a word among these ids that may stand for a missing one."""
    if (word := next((id_ for id_ in ids if id_ in NULL_WORDS), None)) is None:
        return []
    if word in nulls:
        return [f"the {side} id {word!r} is taken for a null. If it is an id, give `null='none'`."]
    return [f"the {side} id {word!r} is one vertex. If it marks a null, give `null={word!r}`."]


def stand_ins(side: str, counts: Counter[str], given: str | None) -> list[str]:
    """A note on ids such as `[deleted]`, which tie together rows that have nothing in common."""
    found = list(filter(_STAND_IN.fullmatch, counts))
    bracketed = list(filter(_IN_BRACKETS.fullmatch, counts))
    if 2 * len(bracketed) < len(counts):  # Otherwise brackets are just how the ids are written.
        found += bracketed
    if "-1" in found and "-2" in counts:
        found.remove("-1")
    found = sorted((id_ for id_ in found if counts[id_] > 1), key=lambda id_: -counts[id_])[:3]
    if not found:
        return []
    cure = ",".join([given, *found] if given else found)
    return [
        f"the {side} id {found[0]!r}, in {counts[found[0]]:,} of {counts.total():,} sampled edges, "
        f"is one vertex. If it stands for a missing id, give `null={cure!r}`."
    ]


def rounded(side: str, ids: Collection[str]) -> list[str]:
    """A note on long numbers that have lost their last digits."""
    found = next(filter(_ROUNDED.fullmatch, ids), None) or _once_a_float(ids)
    if found is None:
        return []
    return [
        f"{side} ids like {found!r} look rounded, as a spreadsheet or a float rounds long numbers, "
        "so different ids may have become one, and one id two. Export that column as text."
    ]


def _once_a_float(ids: Collection[str]) -> str | None:
    """A long number that ends in ".0", or one of many that all have no more digits than a float."""
    long = [found for found in map(_LONG_NUMBER.fullmatch, ids) if found and int(found[1]) > 2**53]
    if pointed := next((found[0] for found in long if found[2]), None):
        return pointed
    numbers = [int(found[1]) for found in long]
    # Ids that are made of a time and a counter often end in twelve bits of zeros.
    is_many = sum(number % 4096 != 0 for number in numbers) >= 12
    fit = (number in (float(number), Decimal(repr(float(number)))) for number in numbers)
    return str(numbers[0]) if is_many and all(fit) else None


def in_floats(side: str, column: pa.Array) -> list[str]:
    """A note on a column of floats whose numbers are too long for them."""
    items, _ = flatten(column)
    bits = {pa.float64(): 53, pa.float32(): 24}.get(items.type)
    if bits is None or not len(huge := items.filter(pc.greater(pc.abs(items), 2.0**bits))):
        return []
    return [
        f"{side} ids like {huge[0].as_py():.0f} are stored as floats, which over 2^{bits} have "
        "lost their last digits; they are rounded, so different ids may have become one. Export "
        "that column as text or as integers."
    ]


def by_case(side: str, ids: Collection[str]) -> list[str]:
    """A note if many ids differ only by letter case."""
    firsts: dict[str, str] = {}
    twins = [id_ for id_ in ids if firsts.setdefault(id_.casefold(), id_) != id_]
    if len(twins) < max(2, len(ids) / 200):
        return []
    return [
        f"{len(twins):,} of {len(ids):,} sampled {side} ids differ from another only by "
        f"letter case, as {firsts[twins[0].casefold()][:60]!r} and {twins[0][:60]!r} do. If they "
        "are the same, give `fold_case`."
    ]


def distinct_counts(left: NDArray[np.int64], right: NDArray[np.int64]) -> tuple[int, int, int]:
    """The numbers of different left ids, right ids and edges."""
    edges = left.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + right.view(np.uint64)
    lefts, rights, pairs = (np.count_nonzero(np.diff(np.sort(a))) + 1 for a in (left, right, edges))
    return int(lefts), int(rights), int(pairs)


def undirected(edges: Edges) -> list[str]:
    """A note if the two columns seem to be the ends of undirected edges.

    Ids in both columns are no sign alone: users and items are often both numbered from 1, and a
    directed graph may be counted with its sources on the left.
    """
    left, right = edges.left[:8192], edges.right[:8192]
    lefts, rights = set(left.tolist()), set(right.tolist())
    shared = lefts & rights
    if len(shared) < max(2, 0.1 * min(len(lefts), len(rights))) or (left == right).any():
        return []
    pairs = set(zip(left.tolist(), right.tolist(), strict=True))
    inner = [(a, b) for a, b in pairs if a in shared and b in shared]
    mirrored = sum((b, a) in pairs for a, b in inner)
    names = edges.left_names
    is_text = names is not None and not all(name.isdigit() for name in names[:20].to_pylist())
    if len(inner) >= 4 and mirrored >= 0.95 * len(inner):
        sign, effect = "each edge comes in both directions", "every butterfly is counted twice"
    elif _even_cycles(pairs) >= (1 if is_text else 3):
        sign, effect = "either side may come first", "most butterflies are missed"
    elif len(pairs) >= 10 and (not mirrored if is_text else (left < right).all()):
        sign, effect = "no edge comes in both directions", "most butterflies are missed"
    else:
        return []
    return [
        f"the same ids are in both columns, and {sign}, as in an undirected edge list. Left and "
        f"right ids are kept apart, so {effect}. Write each edge once, with one side always in the "
        "column for `left` and the other in that for `right`."
    ]


def _even_cycles(pairs: set[tuple[int, int]]) -> int:
    """The number of independent cycles when both columns hold one kind of id; 0 if one is odd."""
    neighbours: dict[int, set[int]] = {}
    for a, b in pairs:
        neighbours.setdefault(a, set()).add(b)
        neighbours.setdefault(b, set()).add(a)
    colours: dict[int, bool] = {}
    cycles = sum(map(len, neighbours.values())) // 2
    for start in neighbours:
        waiting = [] if start in colours else [start]
        colours.setdefault(start, False)
        for vertex in waiting:
            for other in neighbours[vertex]:
                if other not in colours:
                    colours[other] = not colours[vertex]
                    waiting.append(other)
                    cycles -= 1
                elif colours[other] == colours[vertex]:
                    return 0
    return cycles
