"""Rings, alerts and suspects for a person to read. Every command prints them the same way."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fleet_beam.cli.terminal import counted, printable, say

_MOST_IDS = 50
_MOST_SUSPECTS = 10
_WIDTH = 80
_LABEL_WIDTH = 9


def alert_lines(alert: Mapping[str, Any]) -> list[str]:
    """One row of `alerts/`, with its time as a `datetime` or in ISO 8601."""
    return [f"Alert {alert['id']}{place(alert)}:", *ring_lines(alert)]


def say_alert(alert: Mapping[str, Any]) -> None:
    """Print an alert on standard error."""
    say("\n".join(alert_lines(alert)))


def alerts_in(report: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The alerts that one row of `estimates/` raises."""
    return [{**report, **ring} for ring in report.get("rings") or () if ring["alert"]]


def ring_lines(ring: Mapping[str, Any]) -> Iterator[str]:
    """A ring's size, score and members."""
    threshold = "" if ring["threshold"] is None else f" (threshold {ring['threshold']:,.0f})"
    edges = counted(ring["edges"], "edge")
    yield f"  ring   {size(ring)}, {edges}, score {ring['score']:,.0f}{threshold}"
    yield from _id_lines("left", ring["left"])
    yield from _id_lines("right", ring["right"])
    if ring["sampled"]:
        yield "  It was found in a sample, so members and edges may be missing."
    if ring["id"] and not ring.get("alert", True):
        when = f" at {moment(ring['alerted_at'])}" if ring.get("alerted_at") else ""
        yield f"  It has already alerted{when}, as {ring['id']}."
    if ring.get("resembles"):
        yield f"  It shares its accounts or its items with alert {ring['resembles']}."


def suspect_lines(report: Mapping[str, Any]) -> Iterator[str]:
    """A report's first suspects, each with its score and its partners."""
    suspects = report["suspects"]
    first = f"first {_MOST_SUSPECTS} of {len(suspects):,} " * (len(suspects) > _MOST_SUSPECTS)
    yield f"The {first}suspects{place(report)}, and how many items each partner shares:"
    ids = [_word(each["id"]) for each in suspects[:_MOST_SUSPECTS]]
    for id_, suspect in zip(ids, suspects, strict=False):
        partners = ", ".join(f"{_word(p['id'])} ({p['shared']:,})" for p in suspect["partners"])
        yield f"  {id_.ljust(max(map(len, ids)))}  score {suspect['score']:6,.1f}  with {partners}"
    if any(each["sampled"] for each in suspects):
        yield "  The scores come from a sample."
    if report["suspects_cut"]:
        yield "  Some pairs were not compared, because too many accounts touched the same items."


def size(ring: Mapping[str, Any]) -> str:
    """Such as `20 x 12`."""
    return f"{len(ring['left']):,} x {len(ring['right']):,}"


def place(report: Mapping[str, Any]) -> str:
    """Such as ` in garden at 2025-03-01, window 7d`, with only the parts that the run has."""
    when = report["time"] and moment(report["time"])
    parts = ((" in ", report["key"]), (" at ", when), (", window ", report["window"]))
    return "".join(f"{word}{printable(text)}" for word, text in parts if text)


def moment(time: datetime.datetime | str) -> str:
    """A time in UTC, as a date alone if it is midnight."""
    if isinstance(time, datetime.datetime):
        time = time.replace(tzinfo=None).isoformat()
    return time.removesuffix("Z").removesuffix("T00:00:00").replace("T", " ")


def _id_lines(side: str, ids: Sequence[str]) -> Iterator[str]:
    """The ids with spaces between. None is cut, and one that could pass for two is quoted."""
    words = [_word(id_) for id_ in ids[:_MOST_IDS]]
    if len(ids) > _MOST_IDS:
        words.append(f"(and {len(ids) - _MOST_IDS:,} more)")
    line = f"  {side}".ljust(_LABEL_WIDTH - 1)
    for word in words:
        if len(line) >= _LABEL_WIDTH and len(line) + 1 + len(word) > _WIDTH:
            yield line
            line = " " * (_LABEL_WIDTH - 1)
        line += f" {word}"
    yield line


def _word(id_: str) -> str:
    text = printable(id_)
    is_plain = text.split() == [text] and '"' not in text
    return text if is_plain else '"{}"'.format(text.replace('"', '""'))
