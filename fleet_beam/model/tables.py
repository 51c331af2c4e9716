"""The tables of an output folder, each described once."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pyarrow as pa

from fleet_beam.model import reports
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.settings import Settings

RUN_METADATA = "fleet_beam.run"
"""The key under which a file's footer says, as JSON, what the run's `left` and `right` were."""


class Table(NamedTuple):
    """One table. A replay writes it as one file, and a live job as many, in folders by date."""

    name: str
    """Also the name of its folder."""
    schema: pa.Schema
    """The columns that every run writes."""
    order: tuple[str, ...]
    """The columns by which a replay sorts its rows."""
    identity: tuple[str, ...] = ()
    """A live job writes no two rows that agree in these columns. Without any, it may."""
    untimed_identity: tuple[str, ...] = ()
    """What else tells rows apart where `time` is null, as it is with `every_edges`."""
    tick: str = "time"
    """The column with the time of the row's report, by which a live job files it."""
    option: str | None = None
    """The option without which the table is not written."""
    rows_of: Callable[[Any], Iterable[Any]] | None = None
    """Takes its rows out of a report, if they stand in one."""

    def is_written(self, settings: Settings) -> bool:
        """Whether a run with these settings writes it."""
        return self.option is None or bool(getattr(settings, self.option))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker takes its own description, so that `is` holds there too."""
        return _named, (self.name,)


ESTIMATES = Table(
    "estimates",
    reports.REPORT_SCHEMA,
    order=("key", "time", "edges"),
    identity=("key", "time", "window"),
    untimed_identity=("edges",),
)
ALERTS = Table(
    "alerts",
    reports.ALERT_SCHEMA,
    order=("time", "key", "id"),
    identity=("key", "id"),
    option="rings",
    rows_of=reports.alerts_of,
)
EVIDENCE = Table(
    "evidence",
    reports.EVIDENCE_SCHEMA,
    order=("reported_at", "key", "id", "time", "left", "right"),
    identity=("key", "id", "left", "right"),
    tick="reported_at",
    option="rings",
    rows_of=reports.evidence_of,
)
SUSPECTS = Table(
    "suspects",
    reports.SUSPECT_SCHEMA,
    order=("key", "time"),
    identity=("key", "time", "window", "id"),
    untimed_identity=("score",),
    option="suspects",
    rows_of=reports.suspects_of,
)
REJECTED = Table("rejected", REJECTED_SCHEMA, order=("origin", "row"))

TABLES = (ESTIMATES, ALERTS, EVIDENCE, SUSPECTS, REJECTED)
"""Those that are taken out of reports stand between the first and the last."""


def run_metadata(sides: tuple[Any, Any]) -> dict[str, str]:
    """What a file's footer says of the names of the two sides. A position is no name."""
    named = zip(("left", "right"), sides, strict=True)
    names = {side: name for side, name in named if isinstance(name, str) and not name.isdigit()}
    return {RUN_METADATA: json.dumps(names)} if names else {}


def _named(name: str) -> Table:
    return next(table for table in TABLES if table.name == name)
