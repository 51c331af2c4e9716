"""`Condition`: which rows pass, and which parts of a file need not be read because none can."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from fleet_beam.io.rows.columns import find, where_role
from fleet_beam.io.rows.times import TimeReading, is_instant
from fleet_beam.io.rows.values import Faults, Mask, as_mask
from fleet_beam.io.rows.where.evaluation import COMPARISONS, Evaluation
from fleet_beam.io.rows.where.syntax import Node, parse
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError

_ANYTHING = frozenset([True, False])


class Bounds(NamedTuple):
    """What a file's statistics say of a column, in some of its rows."""

    ends: pa.Array
    """No value is below the first or above the second. Both are null if every value is."""
    has_nulls: bool = True

    @classmethod
    def of_constant(cls, value: pa.Scalar) -> Bounds:
        """Those of a column that a partition fills."""
        return cls(pa.repeat(value, 2), not value.is_valid)

    @property
    def is_constant(self) -> bool:
        """Whether every row has the same value."""
        if self.ends.null_count:
            return self.ends.null_count == 2
        is_float = pa.types.is_floating(self.ends.type)  # Statistics pass over a NaN.
        return self.ends[0] == self.ends[1] and not self.has_nulls and not is_float


@dataclass(frozen=True)
class Condition:
    """An SQL condition on the columns of a row. Each has its own role, as `where:stars`."""

    text: str
    time: str | None = None
    """The column of times, which the condition reads as the edges' times are read."""

    @classmethod
    def of(cls, columns: Columns) -> Condition | None:
        """The condition that `where` gives. Refuses one that no row could be tested by."""
        if columns.where is None:
            return None
        tree = parse(columns.where)
        trial = Evaluation(dict.fromkeys(tree.columns(), pa.nulls(1, pa.string())))
        try:
            trial.truth(tree)
        except pa.ArrowInvalid as error:
            raise UsageError(f"`where` cannot be evaluated: {error}.") from None
        for reason in trial.unreadable:
            raise UsageError(f"In `{reason.replace(':', '`,', 1)}.")
        return cls(columns.where, None if columns.time is None else str(columns.time))

    @property
    def names(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(parse(self.text).columns()))

    def test(
        self, values: Mapping[str, pa.Array], reading: TimeReading | None = None
    ) -> tuple[Mask, Faults]:
        """The rows for which it is true, and those that an unreadable value leaves undecided."""
        readings = {name: reading for name in self.names if reading and self._is_time(name)}
        evaluation = Evaluation({n: values[where_role(n)] for n in self.names}, readings)
        truth = evaluation.truth(parse(self.text))
        undecided = as_mask(truth.is_null())
        return as_mask(truth), {why: r & undecided for why, r in evaluation.unreadable.items()}

    def rules_out(self, bounds: Mapping[str, Bounds]) -> bool:
        """Whether no row within these bounds, which are by role, can pass."""
        known = {name: found for name in self.names if (found := bounds.get(where_role(name)))}
        for name in filter(self._is_time, known):
            # A constant would be tested here without `time_format`, so a time never counts as one.
            known[name] = Bounds(known[name].ends)
        return True not in _outcomes(parse(self.text), known)

    def _is_time(self, name: str) -> bool:
        return self.time is not None and find(name, [self.time]) is not None


def _outcomes(node: Node, known: Mapping[str, Bounds]) -> frozenset[bool]:
    """Which of true and false the node may be, for some row within the bounds."""
    operator, names = node.operator, set(node.columns())
    if operator == "in":
        value, *options = node.operands
        return _outcomes(Node("or", tuple(Node("eq", (value, o)) for o in options)), known)
    if operator == "not":
        return frozenset(not outcome for outcome in _outcomes(node.operands[0], known))
    if operator in ("and", "or"):
        parts, decisive = [_outcomes(part, known) for part in node.operands], operator == "or"
        found = {decisive} if any(decisive in part for part in parts) else set()
        if all((not decisive) in part for part in parts):
            found.add(not decisive)
        return frozenset(found)
    if not names or not names <= known.keys():
        return _ANYTHING
    evaluation = Evaluation({name: known[name].ends for name in names})
    if all(known[name].is_constant for name in names):
        outcomes = frozenset(evaluation.truth(node).drop_null().to_pylist())
    elif operator in COMPARISONS and _keeps_order(node, evaluation, known):
        outcomes = _between(node, evaluation)
    else:
        return _ANYTHING
    return _ANYTHING if evaluation.unreadable else outcomes


def _keeps_order(node: Node, evaluation: Evaluation, known: Mapping[str, Bounds]) -> bool:
    """Whether one column is compared with a constant, in the order that its bounds are in."""
    columns = [operand for operand in node.operands if any(operand.columns())]
    if len(columns) != 1 or columns[0].operator != "column":
        return False
    ends = known[columns[0].value].ends
    is_number = pa.types.is_integer(ends.type) or ends.type in (pa.float64(), pa.bool_())
    stored = "time" if is_instant(ends.type) else "number" if is_number else "text"
    is_plain = stored != "text" or ends.type in (pa.string(), pa.large_string())
    return is_plain and not ends.null_count and evaluation.kind(node) == stored


def _between(node: Node, evaluation: Evaluation) -> frozenset[bool]:
    """The outcomes of a comparison at its column's two ends, and anywhere between them."""
    found = set(evaluation.truth(node).drop_null().to_pylist())
    if node.operator in ("eq", "neq") and len(set(evaluation.order(node).to_pylist())) > 1:
        return _ANYTHING
    return frozenset(found)
