"""The rows that come out of an estimate, with their Beam and Arrow schemas.

A row is a `NamedTuple`, and both schemas follow from its annotations. A report has the columns of
`Report`, and those of `OPTIONAL_COLUMNS` whose option is set.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import accumulate, chain, combinations
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.timestamp import Timestamp

from fleet_core.results import Vertex as Vertex
from fleet_core.suspects.results import Partner, Suspect

LATE = "late"
"""The reason given for a row that came after its tick was reported."""


class Report(NamedTuple):
    """One stream's count at one tick, over one window."""

    key: str | None
    time: Timestamp | None
    window: str | None
    butterflies: float
    lower: float | None
    upper: float | None
    exact: bool
    edges: int
    sample_edges: int
    algorithm: str


class Link(NamedTuple):
    """One edge of a ring. Only a time window knows when it was last seen."""

    left: str
    right: str
    time: Timestamp | None


class ReportedRing(NamedTuple):
    """A ring as a report names it, with the incident that it belongs to."""

    left: Sequence[str]
    right: Sequence[str]
    edges: int
    """How many of the edges between them the sketch holds."""
    score: float
    alert: bool
    """True in the one report in which its incident first passes `threshold`."""
    threshold: float | None
    """The score that an alert needed. None while the stream's history is too short."""
    id: str | None
    """The id of its incident's alert, in that report and in later ones. None without an alert."""
    sampled: bool
    """Whether it was found in a sample, so that members and edges may be missing."""
    links: Sequence[Link]
    """Its edges, oldest first, where it alerts or has grown since. Of over 10,000, the latest."""
    resembles: str | None = None
    """The id of an earlier incident with the same accounts or the same items."""
    alerted_at: Timestamp | None = None
    """The time of the report in which its incident alerted."""


Ring = ReportedRing
"""The name under which rows were pickled."""


class IncidentLink(NamedTuple):
    """One edge of the incident whose alert has this `id`."""

    id: str
    left: str
    right: str
    time: Timestamp | None


class Alert(NamedTuple):
    """A ring whose `alert` is true, with the report that it stands in."""

    key: str | None
    time: Timestamp | None
    window: str | None
    left: Sequence[str]
    right: Sequence[str]
    edges: int
    score: float
    threshold: float
    id: str
    """The same in every run over the same edges with the same options, and after any restart."""
    sampled: bool
    links: Sequence[Link]
    resembles: str | None = None


class EvidenceRow(NamedTuple):
    """One edge of an incident. No other row has the same `id`, `left` and `right`."""

    id: str
    key: str | None
    left: str
    right: str
    time: Timestamp | None
    """When the edge was last seen before `reported_at`. Null where the stream keeps no times."""
    reported_at: Timestamp | None
    """The time of the report in which it became known."""


class SuspectRow(NamedTuple):
    """A suspect, with the report that it stands in."""

    key: str | None
    time: Timestamp | None
    window: str | None
    id: str
    score: float
    partners: Sequence[Partner]
    sampled: bool
    cut: bool


class Rejected(NamedTuple):
    """A row that was not counted: why, where it came from, and its bytes or values."""

    reason: str
    origin: str | None
    row: int | None
    raw: bytes | None


OPTIONAL_COLUMNS: dict[str, dict[str, Any]] = {
    "top": {"top_left": Sequence[Vertex], "top_right": Sequence[Vertex]},
    "rings": {
        "rings": Sequence[ReportedRing],
        "rings_cut": bool,
        "learning": int,
        "evidence": Sequence[IncidentLink],
    },
    "suspects": {"suspects": Sequence[Suspect], "suspects_cut": bool},
}
"""For each option of `Settings` that adds columns to a report, their names and types.

`rings_cut` and `suspects_cut` say that a limit stopped a search early. `learning` is how many more
reports the stream must make before one can alert. `evidence` has the edges of incidents that no
earlier report listed. A column that is not given is empty, false or 0.
"""

AnyReport = Any
"""A row of one of `REPORT_TYPES`."""


def _report_with(options: tuple[str, ...]) -> Any:
    """Define `ReportWithTop` and its like in this module, which is where pickle looks for them."""
    if not options:
        return Report
    columns = dict(Report.__annotations__)
    for option in options:
        columns |= OPTIONAL_COLUMNS[option]
    name = "ReportWith" + "And".join(option.title() for option in options)
    globals()[name] = NamedTuple(name, list(columns.items()))
    optional = list(columns.values())[len(Report._fields) :]
    globals()[name].__new__.__defaults__ = tuple(() if get_origin(t) else t() for t in optional)
    return globals()[name]


_REPORT_WITH = {
    options: _report_with(options)
    for count in range(len(OPTIONAL_COLUMNS) + 1)
    for options in combinations(OPTIONAL_COLUMNS, count)
}
REPORT_TYPES: tuple[Any, ...] = tuple(_REPORT_WITH.values())
ReportWithTop: Any = _REPORT_WITH["top",]

for _row_type in (*REPORT_TYPES, Alert, EvidenceRow, SuspectRow, Rejected):
    beam.coders.registry.register_coder(_row_type, beam.coders.RowCoder)


def report_type(settings: Any) -> Any:
    """The type of the reports that an estimate with these `Settings` makes."""
    return _REPORT_WITH[tuple(name for name in OPTIONAL_COLUMNS if getattr(settings, name, None))]


def alerts_of(report: AnyReport) -> Iterator[Alert]:
    """The alerts that a report raises. One without the column `rings` raises none."""
    for ring in getattr(report, "rings", ()):
        if ring.alert:
            own = (getattr(ring, name) for name in Alert._fields[3:])
            yield Alert(report.key, report.time, report.window, *own)


def evidence_of(report: AnyReport) -> Iterator[EvidenceRow]:
    """The edges of incidents that become known in a report."""
    for link in getattr(report, "evidence", ()):
        yield EvidenceRow(link.id, report.key, link.left, link.right, link.time, report.time)


def suspects_of(report: AnyReport) -> Iterator[SuspectRow]:
    """The suspects that a report names, best first."""
    for suspect in getattr(report, "suspects", ()):
        yield SuspectRow(report.key, report.time, report.window, *suspect)


def as_dict(row: Any) -> dict[str, Any]:
    """An alert, a report or any other row as plain values, which `json.dumps` takes.

    Times become text in ISO 8601, such as `2025-03-01T00:00:00Z`.
    """
    return {name: _plain(getattr(row, name)) for name in row._fields}


@lru_cache(maxsize=1024)
def timestamp(micros: int | None) -> Timestamp | None:
    """A row's time. Beam takes microseconds to make one, and many rows share theirs."""
    return None if micros is None else Timestamp(micros=micros)


def iso_time(micros: int) -> str:
    """ISO 8601 in UTC, with a fraction only if the second has one."""
    # Unlike datetime, NumPy can write the tick that follows the last day of the year 9999.
    return f"{np.datetime64(micros, 'us')}Z".replace(".000000", "")


def _plain(value: Any) -> Any:
    if isinstance(value, Timestamp):
        return iso_time(value.micros)
    if hasattr(value, "_fields"):
        return as_dict(value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value


_ARROW_TYPES = {
    str: pa.string(),
    bytes: pa.binary(),
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    Timestamp: pa.timestamp("us", "UTC"),
}


def _arrow_type(annotation: Any) -> pa.DataType:
    if get_origin(annotation) is UnionType:
        (annotation,) = set(get_args(annotation)) - {NoneType}
    if get_origin(annotation) is Sequence:
        return pa.list_(_arrow_type(get_args(annotation)[0]))
    if annotation in _ARROW_TYPES:
        return _ARROW_TYPES[annotation]
    return pa.struct(schema_of(annotation))


@cache
def schema_of(row_type: Any) -> pa.Schema:
    """The Arrow columns that hold one of this module's types of row."""
    return pa.schema({name: _arrow_type(kind) for name, kind in row_type.__annotations__.items()})


REPORT_SCHEMA = schema_of(Report)
REPORT_WITH_TOP_SCHEMA = schema_of(ReportWithTop)
ALERT_SCHEMA = schema_of(Alert)
EVIDENCE_SCHEMA = schema_of(EvidenceRow)
SUSPECT_SCHEMA = schema_of(SuspectRow)


def arrow_schema(element_type: Any) -> pa.Schema:
    """The columns that hold the elements of a PCollection of reports, given its element type."""
    try:
        names = {name for name, _ in named_fields_from_element_type(element_type)}
    except (TypeError, ValueError):
        names = set()
    every = schema_of(REPORT_TYPES[-1])
    return pa.schema(field for field in every if field.name in names | set(Report._fields))


def to_table(rows: Sequence[Any], schema: pa.Schema) -> pa.Table:
    """The columns of `schema`, taken from the attributes of `rows`."""
    return pa.Table.from_arrays(_columns(rows, schema), schema=schema)


def _columns(rows: Sequence[Any], fields: pa.Schema | pa.StructType) -> list[pa.Array]:
    return [_array([*map(attrgetter(field.name), rows)], field.type) for field in fields]


def _array(values: list[Any], kind: pa.DataType) -> pa.Array:
    if pa.types.is_timestamp(kind):
        values = [getattr(value, "micros", value) for value in values]
    elif pa.types.is_list(kind) and pa.types.is_struct(kind.value_type):
        lists = [*map(tuple, values)]
        ends = pa.array([0, *accumulate(map(len, lists))], pa.int32())
        columns = _columns([*chain.from_iterable(lists)], kind.value_type)
        items = pa.StructArray.from_arrays(columns, fields=list(kind.value_type))
        return pa.ListArray.from_arrays(ends, items, kind)
    return pa.array(values, kind)
