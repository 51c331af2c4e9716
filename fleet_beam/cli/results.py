"""Prints a finished run's estimates, a batch at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fleet_beam.cli import alerts, terminal
from fleet_beam.cli.plain_rows import PlainRow, csv_lines, json_lines, plain_rows
from fleet_beam.cli.table import table_lines
from fleet_beam.io.storage.folders import open_file

SCREENFUL = 40
_EXCERPT = 20
_ALERTS_SHOWN = 5


def batches(path: str, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
    """The rows of a Parquet file on any of Beam's file systems."""
    with open_file(path) as file:
        yield from pq.ParquetFile(file, pre_buffer=False).iter_batches(4096, columns=columns)


def print_estimates(path: str, form: str, *, brief: bool = False, streams: int = 1) -> None:
    """Print as a table, csv or json. A `brief` table is cut to what a screen holds.

    A table is followed by the run's alerts. With csv or json they are on standard error.
    """
    with open_file(path) as file:
        parquet = pq.ParquetFile(file)
        names, total = parquet.schema_arrow.names, parquet.metadata.num_rows
    shown = None
    if form == "json":
        lines = json_lines(batches(path))
    elif form == "csv":
        lines = csv_lines(names, batches(path))
    elif brief and total > SCREENFUL:
        excerpt, shown = _highest_of_each(path) if streams > 1 else _ends_and_highest(path, total)
        lines = table_lines(lambda: excerpt, clip=True)
    else:
        lines = table_lines(lambda: chain.from_iterable(map(plain_rows, batches(path))), clip=brief)
    if "rings" in names and form == "table":
        lines = chain(lines, _ring_lines(path, _ALERTS_SHOWN if brief else None))
    if "suspects" in names and form == "table" and (best := report_with_best(path, "suspects")):
        lines = chain(lines, [""], alerts.suspect_lines(best))
    # A table is for the terminal at hand; data is UTF-8 in any locale.
    with terminal.standard_output(None if form == "table" else "utf-8") as out:
        out.writelines(f"{line}\n" for line in lines)
    if "rings" in names and form != "table":
        for alert in islice(_alerts(path), _ALERTS_SHOWN):
            alerts.say_alert(alert)
    if shown:
        terminal.say(f"Shown: {shown}. --format table, csv or json prints all {total:,} estimates.")


def count_alerts(path: str) -> int:
    """How many alerts a run with rings has raised."""
    flags = (batch["rings"].flatten().field("alert") for batch in batches(path, ["rings"]))
    return sum(some.true_count for some in flags)


def _alerts(path: str) -> Iterator[PlainRow]:
    for batch in batches(path):
        raised = batch["rings"].flatten().field("alert")
        rows = pc.unique(pc.list_parent_indices(batch["rings"]).filter(raised))
        yield from chain.from_iterable(map(alerts.alerts_in, plain_rows(batch.take(rows))))


def _ring_lines(path: str, most_alerts: int | None) -> Iterator[str]:
    """The alerts. A run without any shows the rings of the report that has the best one."""
    total = count_alerts(path)
    for alert in islice(_alerts(path), most_alerts):
        yield from ("", *alerts.alert_lines(alert))
    if most_alerts is not None and total > most_alerts:
        yield f"\nThose are the first {most_alerts} of {total:,} alerts; --format table prints all."
    if not total and (report := report_with_best(path, "rings")):
        yield f"\nThe best rings{alerts.place(report)}:"
        for ring in report["rings"]:
            yield from alerts.ring_lines(ring)


def report_with_best(path: str, column: str) -> PlainRow | None:
    """The report that has the ring or the suspect with the highest score."""
    best, report = -np.inf, None
    for batch in batches(path):
        scores = batch[column].flatten().field("score").to_numpy()
        if scores.max(initial=best) > best:
            best, row = scores.max(), pc.list_parent_indices(batch[column])[scores.argmax()]
            [report] = plain_rows(batch.slice(row.as_py(), 1))
    return report


def _highest_of_each(path: str) -> tuple[Sequence[PlainRow | None], str]:
    best: list[pa.Table] = []
    for batch in batches(path):
        table = pa.concat_tables([*best, pa.table(batch)])
        order = pc.sort_indices(table["butterflies"], sort_keys=[("", "descending")])
        ranked = table.select(["key", "window"]).take(order)
        ranked = ranked.append_column("place", pa.array(np.arange(len(table))))
        firsts = ranked.group_by(["key", "window"]).aggregate([("place", "min")])["place_min"]
        best = [table.take(order.take(np.sort(firsts.to_numpy())[:_EXCERPT]))]
    leaders = terminal.counted(len(best[0]["key"].unique()), "leading stream")
    return plain_rows(best[0]), f"the highest count of each of the {leaders}"


def _ends_and_highest(path: str, total: int) -> tuple[Sequence[PlainRow | None], str]:
    highest, peak, start = 0, -np.inf, 0
    for batch in batches(path, ["butterflies"]):
        counts = batch["butterflies"].to_numpy()
        if counts.max() > peak:
            highest, peak = start + int(counts.argmax()), counts.max()
        start += len(batch)
    wanted = sorted({*range(_EXCERPT // 2), highest, *range(total - _EXCERPT // 2, total)})

    found: list[PlainRow] = []
    start = 0
    for batch in batches(path):
        if rows := [row - start for row in wanted if 0 <= row - start < len(batch)]:
            found += plain_rows(batch.take(rows))
        start += len(batch)
    excerpt: list[PlainRow | None] = []
    for previous, row, report in zip([-1, *wanted], wanted, found, strict=False):
        excerpt += [report] if row == previous + 1 else [None, report]
    return excerpt, "the first, the highest and the last counts"
