"""Accounting for every row: Beam metrics while a job runs, and exact totals when a replay ends."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

from fleet_beam.model.errors import InputError
from fleet_beam.model.reports import LATE

NAMESPACE = "fleet_beam"
REJECTED = "rejected"
"""The output that carries tables of rejected rows."""
COUNTS = "tally"
"""The output that carries counts. Metrics count a retried bundle twice; these do not."""

EXPECTED = "an fb.EdgeBatch, a (key, (left, right)) pair, a row or a table"
NOT_A_ROW = f"no left field: expected {EXPECTED}"
"""The reason given for an element such as None or a string."""

_REASON = "reason:"


@dataclass(frozen=True)
class Totals:
    """What became of a replay's rows."""

    applied: int
    rejected: dict[str, int]
    """Rows by reason, commonest first. Late rows are not among them."""
    late: int
    streams: int
    reports: int
    repeats: int
    """Sampled edges that Fleet3 met again, and so overcounted."""
    algorithm: str
    saved_at: int | None
    """The time, in microseconds, at which a saving run with times stopped."""
    left_out: int
    """Rows that `where` left out. They are not among `rows`."""

    @classmethod
    def of(cls, counts: Iterable[dict[str, int]], algorithm: str, saved_at: int | None) -> Totals:
        """Add up the elements of the output `COUNTS`."""
        total: Counter[str] = Counter()
        for some in counts:
            total.update(some)
        ranked = total.most_common()
        return cls(
            applied=total["edges_applied"],
            rejected={name[len(_REASON) :]: n for name, n in ranked if name.startswith(_REASON)},
            late=total["rows_late"],
            streams=total["streams"],
            reports=total["reports"],
            repeats=total["repeats"],
            algorithm=algorithm,
            saved_at=saved_at,
            left_out=total["rows_left_out"],
        )

    @property
    def rows(self) -> int:
        """The rows that have been accounted for."""
        return self.applied + sum(self.rejected.values()) + self.late


def count(**amounts: int) -> TaggedOutput:
    """Add to the metrics of these names. Returns the same counts as an output."""
    for name, amount in amounts.items():
        Metrics.counter(NAMESPACE, name).inc(amount)
    return TaggedOutput(COUNTS, amounts)


def reject(rows: pa.Table, *, strict: bool) -> Iterator[TaggedOutput]:
    """The outputs that account for a table of rejected rows."""
    if not len(rows):
        return
    check_strict(rows, strict)
    found = {item["values"]: item["counts"] for item in rows["reason"].value_counts().to_pylist()}
    late = found.pop(LATE, 0)
    yield count(rows_rejected=len(rows) - late, rows_late=late)
    yield TaggedOutput(COUNTS, {_REASON + reason: amount for reason, amount in found.items()})
    yield TaggedOutput(REJECTED, rows)


def check_strict(rejected: pa.Table, strict: bool) -> None:
    """Fail a strict run that has rejected a row."""
    if strict and len(rejected):
        first = rejected.slice(0, 1).to_pylist()[0]
        place = ", row ".join(str(first[part]) for part in ("origin", "row") if first[part])
        raise InputError(
            f"A row was rejected ({place}: {first['reason']}); "
            "correct it, or drop `strict` to set such rows aside."
        )
