"""Write one self-contained HTML page from the output of one or more runs: the
alerts, with each ring drawn and ready to export, the accounts behind them, and
each stream's count over time."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from fleet_beam.cli import terminal
from fleet_beam.model.errors import UsageError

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
    from fleet_beam.report.page import write_page

    folders = [folder or "." for folder in args.folders]
    target = _target(folders, args.output)
    content = write_page(folders, target)
    terminal.say(f"Drew {_summary(content)}. Open:")
    with terminal.standard_output() as out:
        print(terminal.printable(str(target)), file=out)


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
