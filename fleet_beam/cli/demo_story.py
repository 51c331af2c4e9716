"""What the demo prints. The ring is found from the estimates alone, then checked."""

from __future__ import annotations

import datetime
import textwrap
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.cli import demo_archive
from fleet_beam.cli.demo_archive import Archive
from fleet_beam.cli.table import Record, aligned, interval
from fleet_beam.report.rises import rank
from fleet_core import count_butterflies

_WINDOW = datetime.timedelta(days=30)
_DAYS_AROUND = 2

COLUMNS: dict[str, Any] = {
    "left": "customer",
    "right": "product",
    "key": "shop",
    "time": "ordered_at",
}
OPTIONS: dict[str, Any] = {
    "window": f"{_WINDOW.days}d",
    "every": "1d",
    "max_edges": 12_000,
    "top": demo_archive.RING_ACCOUNTS,
}


def opening(archive: Archive) -> Iterator[str]:
    """The archive, and the command that does what the demo is about to do."""
    shops = len(archive.orders["shop"].unique())
    yield from textwrap.wrap(
        f"Made up {len(archive.orders):,} orders in {shops} shops over {demo_archive.DAYS} days. "
        f"On one day, in one shop, a ring of {len(archive.ring)} accounts buys the same "
        f"{demo_archive.RING_PRODUCTS} products. Looking for it with:",
        width=80,
    )
    yield ""
    yield "  fleet-beam estimate orders.parquet \\"
    yield f"    {_flags(COLUMNS)} \\"
    yield f"    {_flags(OPTIONS)}"
    yield ""


def findings(archive: Archive, estimates: pa.Table) -> Iterator[str]:
    """Every shop at the sharpest rise, the days around it, and the accounts behind it."""
    leader = rank(estimates)[0]
    at = leader.rise or 0
    [moment] = estimates.slice(leader.rows[at], 1).to_pylist()
    shop, day = moment["key"], moment["time"].date()

    yield f"Butterflies in the {_WINDOW.days} days before {day}:"
    yield from _compared(archive, estimates.filter(pc.field("time") == moment["time"]), moment)
    yield f"The sharpest rise of any shop is in {shop}:"
    around = leader.rows[max(at - _DAYS_AROUND, 0) : at + _DAYS_AROUND + 1]
    yield from _compared(archive, estimates.take(around), moment)

    named = sorted(vertex["id"] for vertex in moment["top_left"])
    yield f"The {len(named)} accounts in the most butterflies there on {day}:"
    yield from textwrap.wrap(" ".join(named), 72, initial_indent="  ", subsequent_indent="  ")
    found = len(archive.ring.intersection(named))
    yield f"That is {found} of the {len(archive.ring)} accounts of the planted ring."


def _compared(archive: Archive, estimates: pa.Table, moment: Record) -> Iterator[str]:
    def cells(report: Record) -> list[str]:
        time = pc.field("ordered_at")
        inside = (time >= report["time"] - _WINDOW) & (time < report["time"])
        orders = archive.orders.filter(inside & (pc.field("shop") == report["key"]))
        exact = count_butterflies(orders["customer"], orders["product"])
        return [
            report["key"],
            str(report["time"].date()),
            f"{report['butterflies']:,.0f}",
            interval(report),
            f"{exact:,}",
            f"{report['butterflies'] / exact - 1:+.1%}",
            f"{report['sample_edges']:,}",
            "<" if report == moment else "",
        ]

    rows = list(map(cells, estimates.to_pylist()))
    header = ["shop", "time", "estimate", "95% interval", "exact", "error", "sample", ""]
    yield from (f"  {line}" for line in aligned(header, lambda: rows))
    yield ""


def _flags(options: dict[str, Any]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
