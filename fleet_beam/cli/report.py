"""Write one self-contained HTML page from a run's output: its alerts, with each
ring drawn and ready to export, and each stream's count over time."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from fleet_beam.cli import terminal
from fleet_beam.model.errors import OutputError, UsageError

SUMMARY = "write an HTML page from a run's output"
EXAMPLES = """\
  fleet-beam report demo
  fleet-beam report out --output alerts.html"""

_ATTEMPTS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("folder", metavar="DIR", help="the --output of estimate, stream or demo")
    parser.add_argument("--output", metavar="FILE", help="the page (default: DIR/report.html)")
    parser.set_defaults(beam_flags=[])


def run(args: argparse.Namespace) -> None:
    """Write the page, and print its path."""
    from fleet_beam.io.storage.folders import check_reachable, use_options

    target = _target(args.folder, args.output)
    use_options(args.beam_flags)
    check_reachable(args.folder)
    # A compaction deletes files that have been listed. The next listing has their rows elsewhere.
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            html, contents = _draw(args.folder or ".")
            break
        except FileNotFoundError:
            if not attempts_left:
                raise
    _replace(target, html)
    terminal.say(f"Drew {contents}. Open:")
    with terminal.standard_output() as out:
        print(terminal.printable(str(target)), file=out)


def _draw(folder: str) -> tuple[str, str]:
    """The page, and a few words on what it holds."""
    from fleet_beam.report import alerts, page, rises
    from fleet_beam.report.estimates import StoredEstimates

    stored = StoredEstimates(folder)
    ranking, rings = rises.rank(stored.counts), alerts.read_rings(folder, stored)
    title = folder if "://" in folder else Path(folder).resolve().name
    streams = terminal.counted(len({series.key for series in ranking}), "stream")
    contents = f"{terminal.counted(len(stored.counts), 'estimate')} of {streams}"
    if rings is not None:
        contents = f"{terminal.counted(rings.alerts, 'alert')} and {contents}"
    return page.render(title, stored, ranking, rings), contents


def _target(folder: str, output: str | None) -> Path:
    if output is None:
        if "://" in folder:
            return Path("report.html")
        # A page among the Parquet files would keep other tools from reading them as one table.
        inside = Path(folder).name == "estimates" and not Path(folder, "estimates").is_dir()
        return (Path(folder).parent if inside else Path(folder)) / "report.html"
    if "://" not in output and (Path(output).is_dir() or output.endswith("/")):
        return Path(output, "report.html")
    if "://" in output or Path(output).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--output must be a local file that ends in .html, not {output}")
    return Path(output)


def _replace(target: Path, html: str) -> None:
    """Write the page whole or not at all."""
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(html, encoding="utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(
            f"cannot write {target}: {error.strerror}; choose another place with --output"
        ) from None
