"""Estimates as a table for people."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich.cells import cell_len, set_cell_size

from fleet_beam.cli import alerts
from fleet_beam.cli.plain_rows import PlainRow
from fleet_beam.cli.terminal import printable

_TEXT_WIDTH = 40
_IDS_WIDTH = 24
_TEXT_COLUMNS = {"key", "shop", "time", "window", "alert", "suspects"}
_TEXT_COLUMNS |= {"left", "right", "top left", "top right"}


def aligned(header: Sequence[str], rows: Callable[[], Iterable[Sequence[str]]]) -> Iterator[str]:
    """Lines with text to the left and numbers to the right. `rows` is called twice.

    Rich measures the cells. Its `Table` holds every row and takes a millisecond for each, over a
    hundred times as long as this, and a run may print millions of rows.
    """
    widths = [len(name) for name in header]
    for row in rows():
        widths = [max(pair) for pair in zip(widths, map(cell_len, row), strict=True)]
    for row in itertools.chain([header], rows()):
        cells = []
        for name, width, text in zip(header, widths, row, strict=True):
            padding = " " * (min(width, _TEXT_WIDTH) - cell_len(text))
            cells.append(text + padding if name in _TEXT_COLUMNS else padding + text)
        yield "  ".join(cells).rstrip()


def table_lines(reports: Callable[[], Iterable[PlainRow | None]], clip: bool) -> Iterator[str]:
    """The table, without the columns that the run does not use. None stands for rows left out.

    A row has room for only its first few top vertices, so those of the highest count follow in
    full. With `clip`, long keys are cut.
    """
    highest, count, daily = None, 0, True
    for report in filter(None, reports()):
        count += 1
        daily = daily and (report["time"] or "").endswith("T00:00:00Z")
        if highest is None or report["butterflies"] > highest["butterflies"]:
            highest = report
    if highest is None:
        return

    def when(report: PlainRow) -> str:
        return report["time"][:-1].split("T")[0] if daily else report["time"][:-1].replace("T", " ")

    def key(report: PlainRow) -> str:
        return _clipped(printable(report["key"]), _TEXT_WIDTH) if clip else printable(report["key"])

    labels: dict[str, Callable[[PlainRow], str]] = {
        name: cell
        for name, cell in (("key", key), ("time", when), ("window", lambda r: r["window"]))
        if highest[name] is not None
    }
    columns = labels | {
        "butterflies": lambda r: f"{r['butterflies']:,.0f}",
        "95% interval": interval,
        "edges": lambda r: f"{r['edges']:,}",
        "sample": lambda r: f"{r['sample_edges']:,}",
    }
    has_top = highest.get("top_left") is not None
    if has_top and count > 1:
        columns["top left"] = lambda r: _first_ids(r["top_left"])
        columns["top right"] = lambda r: _first_ids(r["top_right"])
    if "rings" in highest:
        columns["ring"] = lambda r: alerts.size(_ring_of(r)) if r["rings"] else ""
        columns["score"] = lambda r: f"{_ring_of(r)['score']:,.0f}" if r["rings"] else ""
        columns["alert"] = _alert_of
    if "suspects" in highest and count > 1:
        columns["suspects"] = lambda r: _first_ids(r["suspects"])
    gap = ["...", *[""] * (len(columns) - 1)]
    yield from aligned(
        list(columns),
        lambda: ([cell(r) for cell in columns.values()] if r else gap for r in reports()),
    )
    if has_top and highest["top_left"]:
        yield ""
        if count > 1:
            where = "".join(f", {name} {cell(highest)}" for name, cell in labels.items())
            yield f"Behind the highest count ({highest['butterflies']:,.0f}{where}):"
        yield from _top_lines(highest)


def interval(report: PlainRow) -> str:
    """The 95% interval, or the word `exact`."""
    if report["exact"]:
        return "exact"
    if report["lower"] is None or report["upper"] is None:
        return ""
    return f"{report['lower']:,.0f} to {report['upper']:,.0f}"


def _ring_of(row: PlainRow) -> PlainRow:
    """The ring that stands for a report: the best that alerts, or else the best."""
    return max(row["rings"], key=lambda ring: ring["alert"])


def _alert_of(row: PlainRow) -> str:
    """The id of that same ring."""
    if not row["rings"] or not (ring := _ring_of(row))["id"]:
        return ""
    if not ring["alert"]:
        return f"(earlier: {ring['id']})"
    others = sum(each["alert"] for each in row["rings"]) - 1
    return f"{ring['id']} and {others:,} more" if others else ring["id"]


def _top_lines(report: PlainRow) -> Iterator[str]:
    def cells(vertex: PlainRow | None) -> list[str]:
        return [printable(vertex["id"]), f"{vertex['butterflies']:,.0f}"] if vertex else ["", ""]

    pairs = list(itertools.zip_longest(report["top_left"], report["top_right"]))
    return aligned(
        ["left", "butterflies", "right", "butterflies"],
        lambda: (cells(left) + cells(right) for left, right in pairs),
    )


def _first_ids(vertices: list[PlainRow] | None) -> str:
    ids = [printable(vertex["id"]) for vertex in (vertices or [])[:_IDS_WIDTH]]
    shown = len(ids)
    while shown > 1 and cell_len(", ".join(ids[:shown])) > _IDS_WIDTH:
        shown -= 1
    return _clipped(", ".join(ids[:shown]), _IDS_WIDTH) + (", ..." if shown < len(ids) else "")


def _clipped(text: str, width: int) -> str:
    return text if cell_len(text) <= width else f"{set_cell_size(text, width - 3).rstrip()}..."
