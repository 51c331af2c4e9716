"""Markdown for results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a caption and a table. Each row appears as soon as `rows` yields it."""
    print(f"{caption}\n")
    print(_line(header))
    print("|---" + "|--:" * (len(header) - 1) + "|")
    for row in rows:
        print(_line(row), flush=True)
    print()


def print_target(
    claim: str, measured: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a list item that says whether `measured` lies within the target's bound."""
    if at_least is not None:
        bound, met = f"at least {at_least:g}", measured >= at_least
    elif at_most is not None:
        bound, met = f"at most {at_most:g}", measured <= at_most
    else:
        raise TypeError("A target needs at_least or at_most.")
    print(f"- {claim}: {figure(measured)}. Target {bound}: {'met' if met else '**missed**'}.")


def figure(value: float) -> str:
    """About three significant digits, and never an exponent."""
    decimals = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{decimals}f}"


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
