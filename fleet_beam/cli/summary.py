"""What a replay says when it ends: its warnings, then what it did and where that went."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fleet_beam.cli import advice
from fleet_beam.cli.alerts import moment
from fleet_beam.cli.results import batches, count_alerts, report_with_best
from fleet_beam.cli.terminal import counted, printable, say, warn
from fleet_beam.model.errors import with_flags
from fleet_beam.model.reports import iso_time
from fleet_beam.model.settings import Settings
from fleet_beam.model.tables import TABLES
from fleet_beam.transforms.replay import Summary

_REASONS_SHOWN = 5


def warn_about(summary: Summary, settings: Settings, args: argparse.Namespace) -> None:
    """Say what makes the estimates less than they seem."""
    _warn_of_rejected_rows(summary, kept=args.output is not None)
    if summary.repeats:
        warn(
            f"the input repeats edges (at least {summary.repeats:,}) and fleet3 counts every "
            "repeat, so its estimates are too high; use --algorithm plus"
        )
    if wide := advice.wide_intervals(batches(summary.estimates, advice.COLUMNS)):
        warn(advice.describe(wide, summary.reports, settings))
    if not summary.reports and not summary.applied:
        warn("there is no estimate, because the input holds no new edge")
    for doubt in summary.doubts:
        warn(with_flags(doubt))


def summarise(
    summary: Summary, settings: Settings, args: argparse.Namespace, seconds: float
) -> None:
    """Say what was done, and where the results are."""
    rejected = sum(summary.rejected.values()) + summary.late
    say(
        f"Applied {counted(summary.applied, 'edge')} to {counted(summary.streams, 'stream')} and "
        f"rejected {counted(rejected, 'row')}: {counted(summary.reports, 'estimate')} "
        f"by {settings.algorithm} in {seconds:.1f} s."
    )
    if settings.rings:
        for line in alert_summary(summary.estimates, settings.every):
            say(line)
    if summary.left_out:
        say(f"Left out {counted(summary.left_out, 'row')} by --where.")
    if summary.after_until:
        fate = "wait in the saved run" if args.save else "were left out"
        say(f"Rows from {iso_time(settings.stop or 0)} on {fate}: {summary.after_until:,}.")
    if args.output is not None:
        folder = printable(args.output.rstrip("/"))
        *others, last = (f"{folder}/{t.name}/" for t in TABLES if t.is_written(settings))
        say(f"Wrote {', '.join(others)} and {last}.")
    if args.save is not None:
        until = "" if summary.saved_at is None else f" up to {iso_time(summary.saved_at)}"
        say(f"Saved every stream{until}; go on with --resume {printable(args.save)}")


def _warn_of_rejected_rows(summary: Summary, kept: bool) -> None:
    reasons = sorted(summary.rejected.items(), key=lambda item: (-item[1], item[0]))
    examples = _examples(summary.rejected_path, {reason for reason, _ in reasons[:_REASONS_SHOWN]})
    for reason, rows in reasons[:_REASONS_SHOWN]:
        where = examples.get(reason, "")
        warn(printable(f"rejected {counted(rows, 'row')}: {reason}{where}"))
    if others := sum(rows for _, rows in reasons[_REASONS_SHOWN:]):
        warn(f"rejected {counted(others, 'row')} for other reasons")
    if summary.late:
        warn(f"rejected {counted(summary.late, 'row')} as late: from before the saved point")
    if reasons and not kept:
        say("--output DIR keeps the rejected rows, and --strict makes one fail the run.")


def _examples(path: str, reasons: set[str]) -> dict[str, str]:
    """Where to find one row that was rejected for each of these reasons."""
    examples: dict[str, str] = {}
    for batch in batches(path, ["reason", "origin", "row"]):
        for reason in batch["reason"].unique().to_pylist():
            if reason in reasons and reason not in examples:
                [row] = batch.slice(batch["reason"].index(reason).as_py(), 1).to_pylist()
                examples[reason] = f" (see {row['origin']}:{row['row']})"
        if len(examples) == len(reasons):
            break
    return examples


def alert_summary(path: str, every: int | None) -> Iterator[str]:
    """How many alerts a run with rings has raised, and what may have kept it from more."""
    raised = count_alerts(path)
    end = ". An alert is a lead to check, not a verdict." if raised else "."
    yield f"Raised {counted(raised, 'alert')}{end}"
    if cut := sum(batch["rings_cut"].true_count for batch in batches(path, ["rings_cut"])):
        reports = counted(cut, "report")
        yield f"The search met a limit in {reports}, and may have missed rings: see `rings_cut`."
    yield from _learning_lines(path, every, raised)


def _learning_lines(path: str, every: int | None, raised: int) -> Iterator[str]:
    """Which streams cannot alert yet, or that the stream with the best ring could not."""
    # For each stream, the `learning` and the time of its last report in its shortest window.
    last: dict[str | None, tuple[int, int | None]] = {}
    for batch in batches(path, ["key", "time", "learning"]):
        ends = pa.table(batch).group_by("key").aggregate([("learning", "min"), ("time", "max")])
        columns = ends["key"], ends["learning_min"], ends["time_max"].cast(pa.int64())
        for key, learning, time in zip(*(column.to_pylist() for column in columns), strict=True):
            last[key] = learning, time
    cure = "--alert-threshold S alerts from the first report."
    if waiting := [each for each in last.values() if each[0]]:
        who = (
            "The stream is" if len(last) == 1 else f"{len(waiting):,} of {len(last):,} streams are"
        )
        until = min(_until(learning, time, every) for learning, time in waiting)[1]
        yield f"{who} still learning what is ordinary, and cannot alert {until}. {cure}"
    elif not raised and (best := report_with_best(path, "rings")) and best["learning"]:
        time = best["time"] and int(np.datetime64(best["time"][:-1], "us").astype(np.int64))
        until = _until(best["learning"], time, every)[1]
        yield f"The best ring's stream was still learning, and could not alert {until}. {cure}"


def _until(learning: int, time: int | None, every: int | None) -> tuple[int, str]:
    """When a stream may first alert, as a number to compare and in words."""
    if time is None or not every:
        return learning, f"for another {counted(learning, 'report')}"
    first = time + learning * every
    return first, f"before {moment(iso_time(first))}"
