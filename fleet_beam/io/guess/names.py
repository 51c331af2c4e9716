"""What a column's name, or the look of a value, says about what the column holds."""

from __future__ import annotations

import re
from collections.abc import Sequence

INDEX = "a row number"
EVENT_ID = "an id of the row"
TIME = "a time"
MEASURE = "a measure"
KIND = "the kind of event"

NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]+)?")

_SIDES = """left right source target src dst from to head tail node vertex user item customer
    product account author actor person member buyer seller shopper client player visitor session
    device follower voter student company movie film book page tag sku asin isbn url artist track
    song paper article post thread group category store shop"""
_MORE_SIDES = """users items products authors tags urls repo org business order basket invoice
    hashtag hashtags plant pollinator species host gene uid iid merchant card"""
_OTHERS = """col column id name label type key event country title time timestamp date weight rating
    score count value amount quantity"""

_SIDE_WORDS = frozenset(f"{_SIDES} {_MORE_SIDES}".split())
_USUAL = re.compile(
    rf"(?i:(?:{'|'.join(f'{_SIDES} {_OTHERS}'.split())})(?:[ _-]?(?:id|name|key|code|node))?"
    r"[ _-]?[0-9]?|.*[ _](?:id|code|name)(?::\w+)?)|.*[a-z](?:ID|Id|Code|Name)"
)
_NOT_A_SIDE = {
    INDEX: r"unnamed \d+( \d+)?|index|level 0|index level \d+|row ?(num|number|no|names?)|1",
    EVENT_ID: r"(event|row|record|log|message|edge) ?id",
    TIME: r"(.* )?(time|timestamp|date|datetime|ts)|.* at",
    MEASURE: r"(.* )?(rating|weight|qty|quantity|count|amount|price|score|frequency)",
    KIND: r"(event|action|interaction) type",
}


def is_usual(name: str) -> bool:
    """Whether many tables of edges have a column of this name."""
    return _USUAL.fullmatch(name.lstrip("#% ")) is not None


def names_a_side(name: str) -> bool:
    """Whether a name, such as `userId` or `repo.name`, is of things that edges usually join."""
    return any({word, word.removesuffix("id")} & _SIDE_WORDS for word in _words(name))


def unfit_by_name(names: Sequence[str]) -> dict[int, str]:
    """The columns whose names say that they are no side of a graph, and what they are instead."""
    unfit: dict[int, str] = {}
    for index, name in enumerate(names):
        plain = " ".join(_words(name))
        for what, pattern in _NOT_A_SIDE.items():
            # R's readers call a column without a name "...1", but a tuple's first field is "1".
            if re.fullmatch(pattern, plain) and name != "1":
                unfit.setdefault(index, what)
    if len(names) > 2 and not names[0] and all(names[1:3]):
        unfit[0] = INDEX  # pandas and R write their row numbers as a first column without a name.
    others = [name for index, name in enumerate(names) if index and index not in unfit]
    if names and _words(names[0]) in (["id"], ["uuid"]) and sum(map(names_a_side, others)) >= 2:
        unfit[0] = EVENT_ID
    return unfit


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())
