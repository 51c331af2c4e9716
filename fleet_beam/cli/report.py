"""Write one self-contained HTML page from the output of one or more runs: the
alerts, with each ring drawn and ready to export, the accounts behind them, and
each stream's count over time."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from fleet_beam.cli import terminal
from fleet_beam.model.errors import OutputError, UsageError

SUMMARY = "write an HTML page from the output of one or more runs"
EXAMPLES = """\
  fleet-beam report demo
  fleet-beam report runs/2025-03-* --output march.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "folders",
        metavar="DIR",
        nargs="+",
        help="the --output of estimate, stream or demo, or a folder of such folders",
    )
    parser.add_argument(
        "--output",
        metavar="FILE",
        help="the page (default: report.html in DIR, or here if there are several)",
    )
    parser.set_defaults(beam_flags=[])


def run(args: argparse.Namespace) -> None:
    """Write the page, and print its path."""
    from fleet_beam.io.storage.folders import check_reachable, use_options
    from fleet_beam.report import page

    folders = [folder or "." for folder in args.folders]
    target = _target(folders, args.output)
    use_options(args.beam_flags)
    for folder in folders:
        check_reachable(folder)
    content = page.read_runs(folders)
    _replace(target, page.render(_title(folders), content))
    terminal.say(f"Drew {_summary(content)}. Open:")
    with terminal.standard_output() as out:
        print(terminal.printable(str(target)), file=out)


def _title(folders: list[str]) -> str:
    names = [folder if "://" in folder else Path(folder).resolve().name for folder in folders]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"


def _summary(content: dict[str, Any]) -> str:
    streams = terminal.counted(len({series["key"] for series in content["series"]}), "stream")
    summary = f"{terminal.counted(content['reports'], 'estimate')} of {streams}"
    if content["rings"] is not None:
        summary = f"{terminal.counted(content['rings']['alerts'], 'alert')} and {summary}"
    return summary if content["runs"] == 1 else f"{summary}, from {content['runs']:,} runs"


def _target(folders: list[str], output: str | None) -> Path:
    if output is None:
        folder, *others = folders
        if others or "://" in folder:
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
