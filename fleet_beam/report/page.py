"""Packs the data of the three views, the chart library and the scripts into one file."""

from __future__ import annotations

import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from fleet_beam.io.storage.stores import LocalStore
from fleet_beam.model.errors import FleetBeamError, OutputError
from fleet_beam.report import assets
from fleet_beam.report.accounts import describe_accounts
from fleet_beam.report.estimates import StoredEstimates
from fleet_beam.report.files import find_runs
from fleet_beam.report.incidents import describe_incidents
from fleet_beam.report.streams import describe_streams

_ATTEMPTS = 5
_PLAIN_WORDS = {"left": "account", "right": "item"}
_SCRIPTS = ("text", "links", "listing", "chart", "block", "export")
_VIEWS = ("alerts", "accounts", "counts", "page")


def write_page(folders: Sequence[str], target: Path) -> dict[str, Any]:
    """Write the page of the runs in `folders`, whole or not at all, and return what it shows."""
    content = read_runs(folders)
    html = _render(_title(folders), content)
    try:
        LocalStore().replace(str(target), html.encode())
    except OSError as error:
        raise OutputError(
            f"cannot write {target}: {error.strerror}; choose another place with `output`"
        ) from None
    return content


def read_runs(folders: Sequence[str]) -> dict[str, Any]:
    """All that the page shows of the runs in `folders`."""
    # A compaction deletes files that have been listed. The next listing has their rows elsewhere.
    for _ in range(_ATTEMPTS - 1):
        try:
            return _read_once(folders)
        except FileNotFoundError:
            continue
    return _read_once(folders)


def _render(title: str, content: dict[str, Any]) -> str:
    """The page's HTML, from what `read_runs` gave."""
    own = resources.files(assets)
    scripts = (own.joinpath(f"{name}.js").read_text("utf-8") for name in (*_SCRIPTS, *_VIEWS))
    run = json.dumps({"title": title, **content}, separators=(",", ":"), allow_nan=False)
    return Template(own.joinpath("page.html").read_text("utf-8")).substitute(
        style=own.joinpath("page.css").read_text("utf-8"),
        script="\n".join(scripts),
        library=_chart_library(),
        # Names and ids are the only outside text. Without "<" they cannot end their element.
        run=run.replace("<", "\\u003c"),
    )


def _read_once(folders: Sequence[str]) -> dict[str, Any]:
    runs = find_runs(folders)
    stored = StoredEstimates(runs)
    rings = describe_incidents(runs, stored)
    listed = rings["list"] if rings else []
    return {
        "runs": len(runs),
        "sides": {side: _name(side, stored.input_columns.get(side)) for side in _PLAIN_WORDS},
        "rings": rings,
        "accounts": describe_accounts(stored, listed),
        **describe_streams(stored, listed),
    }


def _title(folders: Sequence[str]) -> str:
    names = [folder if "://" in folder else Path(folder).resolve().name for folder in folders]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"


def _name(side: str, column: Any) -> str:
    """What to call a side: by its columns, unless their names say no more than the side does."""
    names = [str(name) for name in (column if isinstance(column, list) else [column or side])]
    if any(name.lower() in _PLAIN_WORDS for name in names):
        return _PLAIN_WORDS[side]
    return ", ".join(names)


def _chart_library() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise FleetBeamError(
            "the report needs Plotly, from the extra 'report'; run: pip install plotly"
        ) from None
    return get_plotlyjs()
