"""What the demo prints. Its findings come from the estimates alone, and are then checked."""

from __future__ import annotations

import datetime
import textwrap
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.cli import demo_archive as made
from fleet_beam.cli.alerts import alert_lines, alerts_in
from fleet_beam.cli.plain_rows import PlainRow
from fleet_beam.cli.table import aligned, interval
from fleet_beam.cli.terminal import counted
from fleet_core import count_butterflies

_WINDOW = datetime.timedelta(days=7)

COLUMNS: dict[str, Any] = {
    "left": "customer",
    "right": "product",
    "key": "shop",
    "time": "ordered_at",
}
OPTIONS: dict[str, Any] = {
    "window": f"{_WINDOW.days}d",
    "every": "1d",
    "max_edges": 8_000,
    "top": 5,
    "rings": 3,
}
LOCKSTEP: dict[str, Any] = {"within": "60s"}
"""What the second replay adds to `OPTIONS`."""


def opening(archive: made.Archive) -> Iterator[str]:
    """The archive, and the command that does what the demo is about to do."""
    yield from _paragraph(
        f"Made up {len(archive.orders):,} orders in {len(archive.orders['shop'].unique())} shops "
        f"over {made.DAYS} days, with wholesalers, a sale, and a ring of {made.RING_ACCOUNTS} "
        f"accounts that boosts {made.RING_PRODUCTS} products and buys popular ones as camouflage."
    )
    yield ""
    yield "  fleet-beam estimate orders.parquet \\"
    yield f"    {_flags(COLUMNS)} \\"
    yield f"    {_flags(OPTIONS)}"
    yield ""


def findings(archive: made.Archive, estimates: pa.Table) -> Iterator[str]:
    """The counts around the sale and the ring, every alert, and how they compare with the truth."""
    reports = {(report["key"], report["time"]): report for report in estimates.to_pylist()}
    sale = [
        reports[made.SALE_SHOP, made.midnight(day)]
        for day in (made.SALE_DAYS.start, made.SALE_DAYS.stop)
    ]
    ring = [reports[made.RING_SHOP, made.midnight(made.RING_DAY + day)] for day in (0, 1)]
    yield f"Butterflies in the last {_WINDOW.days} days, before and after each:"
    yield from _compared(archive, {"sale": sale, "ring": ring})
    yield ""

    alerts = [alert for report in reports.values() for alert in alerts_in(report)]
    leaders = [vertex["id"] for vertex in ring[1]["top_left"]]
    yield from _paragraph(
        f"The sale changes the count by {_rise(sale)}, and the ring by {_rise(ring)}. Of the "
        f"{len(leaders)} accounts in the most butterflies on the ring's day, "
        f"{len(archive.wholesalers.intersection(leaders))} are wholesalers. "
        f"The {len(reports):,} reports raise {counted(len(alerts), 'alert')}:"
    )
    yield from _checked(alerts, "ring", archive.ring_accounts, archive.ring_products)


def lockstep_findings(archive: made.Archive, estimates: pa.Table) -> Iterator[str]:
    """The alerts of the second replay, and how they compare with the truth."""
    alerts = [alert for report in estimates.to_pylist() for alert in alerts_in(report)]
    yield ""
    yield from _paragraph(
        f"The orders also hide a crew of {made.CREW_ACCOUNTS} customers who buy the same "
        f"{made.CREW_PRODUCTS} bestsellers, each within a minute. Only their timing gives them "
        f"away. The same command with {_flags(LOCKSTEP)} raises {counted(len(alerts), 'alert')}:"
    )
    yield from _checked(alerts, "crew", archive.crew_accounts, archive.crew_products)


def _checked(
    alerts: list[PlainRow], group: str, accounts: frozenset[str], products: frozenset[str]
) -> Iterator[str]:
    for alert in alerts:
        left, right = accounts.intersection(alert["left"]), products.intersection(alert["right"])
        others = len(alert["left"]) + len(alert["right"]) - len(left) - len(right)
        yield from ("", *alert_lines(alert), "")
        yield from _paragraph(
            f"That is {len(left)} of the {group}'s {len(accounts)} accounts, {len(right)} "
            f"of its {len(products)} products, and {others or 'no'} other ids."
        )


def _compared(archive: made.Archive, events: dict[str, list[PlainRow]]) -> Iterator[str]:
    def cells(report: PlainRow) -> list[str]:
        time = pc.field("ordered_at")
        inside = (time >= report["time"] - _WINDOW) & (time < report["time"])
        orders = archive.orders.filter(inside & (pc.field("shop") == report["key"]))
        return [
            report["key"],
            str(report["time"].date()),
            f"{report['butterflies']:,.0f}",
            interval(report),
            f"{count_butterflies(orders['customer'], orders['product']):,}",
            "yes" if alerts_in(report) else "no",
        ]

    rows = [
        ["" if after else event, *cells(report)]
        for event, reports in events.items()
        for after, report in enumerate(reports)
    ]
    header = ["", "shop", "time", "estimate", "95% interval", "true count", "alert"]
    return (f"  {line}" for line in aligned(header, lambda: rows))


def _rise(reports: list[PlainRow]) -> str:
    return f"{reports[1]['butterflies'] / reports[0]['butterflies'] - 1:+.0%}"


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, width=80)


def _flags(options: dict[str, Any]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
