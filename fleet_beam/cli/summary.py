"""What a replay says when it ends: its warnings, then what it did and where that went."""

from __future__ import annotations

import argparse

from fleet_beam.cli import advice
from fleet_beam.cli.results import alert_summary, batches
from fleet_beam.cli.terminal import counted, printable, say, warn
from fleet_beam.model.errors import with_flags
from fleet_beam.model.reports import iso_time
from fleet_beam.model.settings import Settings
from fleet_beam.model.tables import TABLES
from fleet_beam.transforms.replay import Summary

_REASONS_SHOWN = 5
_LARGEST_SAMPLE = 100_000_000


def warn_about(summary: Summary, settings: Settings, args: argparse.Namespace) -> None:
    """Say what makes the estimates less than they seem."""
    _warn_of_rejected_rows(summary, kept=args.output is not None)
    if summary.repeats:
        warn(
            f"the input repeats edges (at least {summary.repeats:,}) and fleet3 counts every "
            "repeat, so its estimates are too high; use --algorithm plus"
        )
    if wide := advice.wide_intervals(batches(summary.estimates, advice.COLUMNS)):
        warn(_describe_wide(wide, summary.reports, settings))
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


def _describe_wide(wide: advice.WideIntervals, reports: int, settings: Settings) -> str:
    reach = f"±{wide.widest:.0%}" if wide.widest < 1 else "±100% and beyond"
    if wide.count == 1:
        which = "the interval" if reports == 1 else f"1 of {reports:,} intervals"
        problem, them = f"{which} is wide ({reach})", "it"
    else:
        problem = f"{wide.count:,} of {reports:,} intervals are wide (up to {reach})"
        them = "them" if wide.count < 10 else "most of them"
    if settings.rate is not None:
        cure = f"--rate {min(advice.rounded_up(settings.rate * wide.growth), 1):.2g}"
    else:
        exact_from = min(wide.edges, settings.window_edges or wide.edges)
        needed = advice.rounded_up(min(settings.max_edges * wide.growth, exact_from))
        cure = f"--max-edges {min(needed, _LARGEST_SAMPLE):.0f}"
    return f"{problem}; roughly {cure} would bring {them} within {advice.TARGET:.0%}"
