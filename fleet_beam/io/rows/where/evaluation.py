"""The value of a condition for each row, in SQL's logic of true, false and null.

Text formats have no types, and a JSON field may have several. So a value is read as whatever it is
compared with, a number, a time, a truth or text, and no row's result depends on another row.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.times import EMPTY, INTEGER, TimeReading, is_instant, read_times
from fleet_beam.io.rows.values import Faults, any_of, as_mask
from fleet_beam.io.rows.where.syntax import Node
from fleet_core.text import as_text, plain

COMPARISONS = {
    "eq": pc.equal,
    "neq": pc.not_equal,
    "lt": pc.less,
    "lte": pc.less_equal,
    "gt": pc.greater,
    "gte": pc.greater_equal,
}
_ARITHMETIC = {"add": pc.add, "sub": pc.subtract, "mul": pc.multiply, "div": pc.divide}
_MATCHERS: dict[str, Callable[..., pa.Array]] = {
    "like": lambda text, pattern: pc.match_like(text, pattern.replace("\\", "\\\\")),
    "ilike": lambda text, like: pc.match_like(text, like.replace("\\", "\\\\"), ignore_case=True),
    "regexplike": pc.match_substring_regex,
    "startswith": pc.starts_with,
    "endswith": pc.ends_with,
    "contains": pc.match_substring,
}
_OF_TEXT = {
    "text": lambda text: text,
    "lower": pc.utf8_lower,
    "upper": pc.utf8_upper,
    "trim": pc.utf8_trim_whitespace,
    "length": pc.utf8_length,
}
_NUMBER = r"^[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf|infinity)$"
_SEPARATORS = {
    r"\d{1,3}(?:[ '\x{a0}\x{202f}]\d{3})+(?:[.,]\d+)?": r"[ '\x{a0}\x{202f}]",
    r"\d{1,3}(?:,\d{3})+(?:,\d{3}|\.\d+)": ",",
    r"\d{1,3}(?:\.\d{3})+(?:\.\d{3}|,\d+)": r"\.",
    r"(?:0|\d{4,}),\d+|\d+,(?:\d\d?|\d{4,})": " ",
}
"""Numbers as spreadsheets write them, each with its mark for thousands. 1,250 is ambiguous."""
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y"), 1),
    **dict.fromkeys(("false", "f", "no", "n"), 0),
}
_KIND_OF = {
    **dict.fromkeys([*_ARITHMETIC, "mod", "neg", "abs", "length", "integer", "number"], "number"),
    **dict.fromkeys([*COMPARISONS, *_MATCHERS, "and", "or", "not", "in", "same"], "number"),
    **dict.fromkeys(["text", "lower", "upper", "trim"], "text"),
    "boolean": "number",
    "date": "time",
    "time": "time",
}
"""What each operator gives. A truth is the number 1 or 0."""
_TIME = pa.timestamp("us")
_ROUNDING = "half_towards_infinity"


class _Numbers(NamedTuple):
    """A float cannot tell long ids apart, so whole numbers are also held exactly."""

    exact: pa.Int64Array
    rough: pa.DoubleArray

    def combine(self, other: _Numbers, compare: Callable[..., pa.Array]) -> pa.Array:
        exact = compare(self.exact, other.exact)
        return pc.coalesce(exact, compare(self.rough, other.rough)) if exact.null_count else exact


class Evaluation:
    """Evaluates trees on one batch of rows."""

    def __init__(
        self, columns: Mapping[str, pa.Array], readings: Mapping[str, TimeReading] | None = None
    ) -> None:
        """`readings` say how the times in some of the columns are written."""
        self._columns, self._readings = columns, readings or {}
        self._rows = len(next(iter(columns.values())))
        self.unreadable: Faults = {}
        """The rows in which a value is not of the kind that it is used as. It counts as null."""

    def truth(self, node: Node) -> pa.BooleanArray:
        """True, false or null for each row."""
        value = self._value(node)
        if value.type == pa.bool_():
            return value
        return pc.not_equal(self._numbers(node, "true or false").rough, 0)

    def order(self, comparison: Node) -> pa.BooleanArray:
        """Whether its first value is below its second, when they are read as it reads them."""
        return self._compare(comparison, pc.less)

    def kind(self, comparison: Node) -> str | None:
        """What two values are compared as; None for numbers where both are, and otherwise text."""
        kinds = {self._kind(node, comparison.operator) for node in comparison.operands}
        return next((kind for kind in ("time", "number", "text") if kind in kinds), None)

    def _kind(self, node: Node, comparison: str) -> str | None:
        if node.operator == "column":
            return "time" if is_instant(plain(self._columns[node.value][:0]).type) else None
        if node.operator != "literal" or node.value is None:
            return _KIND_OF.get(node.operator)
        if not isinstance(node.value, str):
            return "number"
        if comparison in ("eq", "neq", "same"):
            return "text"  # The id '007' is not the id '7'.
        text = pa.array([node.value])
        if pc.match_substring_regex(text, _NUMBER)[0].as_py():
            return None
        return "text" if read_times(text, TimeReading())[1] else "time"

    def _value(self, node: Node) -> pa.Array:
        operator, operands = node.operator, node.operands
        if operator == "column":
            return _comparable(self._columns[node.value])
        if operator == "literal":
            return pa.repeat(pa.scalar(node.value), self._rows)
        if operator in ("and", "or"):
            return reduce(getattr(pc, f"{operator}_kleene"), map(self.truth, operands))
        if operator in ("not", "boolean"):
            return (pc.invert if operator == "not" else plain)(self.truth(operands[0]))
        if operator in COMPARISONS:
            return self._compare(node, COMPARISONS[operator])
        if operator == "same":
            first, second = (self._value(operand).is_null() for operand in operands)
            if any(operand == Node("literal") for operand in operands):
                return pc.and_(first, second)
            return pc.coalesce(self._compare(node, pc.equal), pc.and_(first, second))
        if operator == "in":
            return self._is_in(*operands)
        if operator == "coalesce":
            return pc.coalesce(*map(self._text, operands))
        if operator in _MATCHERS:
            return _MATCHERS[operator](self._text(operands[0]), node.value)
        if operator in _OF_TEXT:
            return _OF_TEXT[operator](self._text(operands[0]))
        if operator in ("time", "date"):
            times = self._times(operands[0])
            return times if operator == "time" else pc.floor_temporal(times, unit="day")
        return self._calculate(operator, *map(self._numbers, operands))

    def _compare(self, node: Node, compare: Callable[..., pa.Array]) -> pa.BooleanArray:
        kind = self.kind(node)
        if kind == "time":
            return compare(*map(self._times, node.operands))
        if kind == "text":
            return compare(*map(self._text, node.operands))
        first, second = map(partial(self._numbers, what=kind and "a number"), node.operands)
        result = first.combine(second, compare)
        if kind is None and result.null_count:
            return pc.coalesce(result, compare(*map(self._text, node.operands)))
        return result

    def _is_in(self, value: Node, *options: Node) -> pa.BooleanArray:
        tests = [Node("eq", (value, option)) for option in options]
        are_texts = all(o.operator == "literal" and isinstance(o.value, str) for o in options)
        if are_texts and self.kind(tests[0]) == "text":  # With 20 texts, it halves a replay's CPU.
            text = self._text(value)
            found = pc.is_in(text, pa.array([option.value for option in options]))
            return pc.if_else(text.is_valid(), found, None)
        return reduce(pc.or_kleene, map(self._value, tests))

    def _calculate(self, operator: str, first: _Numbers, second: Any = None) -> pa.Array:
        if operator in ("number", "integer"):
            rough = first.rough if operator == "number" else pc.round(first.rough, 0, _ROUNDING)
            return _either(_Numbers(first.exact, rough))
        if operator in ("neg", "abs"):
            return _either(_Numbers(*map(pc.negate if operator == "neg" else pc.abs, first)))
        if operator in ("div", "mod"):
            second = _Numbers(*(pc.if_else(pc.equal(part, 0), None, part) for part in second))
        if operator != "mod":
            return _comparable(_ARITHMETIC[operator](first.rough, second.rough))
        whole = pc.multiply(pc.divide(first.exact, second.exact), second.exact)
        rough = pc.multiply(pc.trunc(pc.divide(first.rough, second.rough)), second.rough)
        return _either(_Numbers(pc.subtract(first.exact, whole), pc.subtract(first.rough, rough)))

    def _text(self, node: Node) -> pa.StringArray:
        value = self._value(node)
        return value if value.type == pa.string() else as_text(value)

    def _numbers(self, node: Node, what: str | None = "a number") -> _Numbers:
        value = self._value(node)
        if value.type in (pa.int64(), pa.bool_()):
            return _Numbers(value.cast(pa.int64()), value.cast(pa.float64(), safe=False))
        if value.type == pa.float64():
            return _Numbers(pa.nulls(len(value), pa.int64()), value)
        encoded = self._text(node).dictionary_encode()
        text = pc.ascii_lower(pc.ascii_trim_whitespace(encoded.dictionary))
        if not pc.all(pc.match_substring_regex(text, _NUMBER)).as_py():
            text = _without_separators(text)
        whole, number = (
            pc.if_else(pc.match_substring_regex(text, form), text, None)
            for form in (INTEGER, _NUMBER)
        )
        truths = pa.array(_TRUTHS.values()).take(pc.index_in(text, pa.array(_TRUTHS.keys())))
        exact = pc.coalesce(whole.cast(pa.int64()), truths)
        rough = pc.coalesce(number.cast(pa.float64()), truths.cast(pa.float64()))
        if what is not None:
            odd = pc.and_(rough.is_null(), pc.not_equal(text, "")).take(encoded.indices)
            self._note(node, what, as_mask(odd))
        return _Numbers(exact.take(encoded.indices), rough.take(encoded.indices))

    def _times(self, node: Node) -> pa.TimestampArray:
        value = self._value(node)
        reading = self._readings.get(node.value) if node.operator == "column" else None
        times, faults = read_times(value, reading or TimeReading())
        is_null = any_of(faults, len(value))
        self._note(node, "a time", is_null ^ faults.get(EMPTY, False))
        return pa.array(times, _TIME, mask=is_null)

    def _note(self, node: Node, what: str, rows: Any) -> None:
        if rows.any():
            name = next(node.columns(), None) or repr(self._text(node)[0].as_py())
            reason = f"where: {name} is not {what}"
            self.unreadable[reason] = rows | self.unreadable.get(reason, False)


def _without_separators(text: pa.StringArray) -> pa.StringArray:
    for form, thousands in _SEPARATORS.items():
        bare = pc.replace_substring(pc.replace_substring_regex(text, thousands, ""), ",", ".")
        text = pc.if_else(pc.match_substring_regex(text, f"^[+-]?(?:{form})$"), bare, text)
    return text


def _comparable(column: pa.Array) -> pa.Array:
    """The column in the widest type of its kind. A float that is no number is null."""
    column = plain(column)
    kind = column.type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    if kind == pa.float64():
        return pc.if_else(pc.is_nan(column), None, column)
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return column.cast(pa.string())
    return column if kind == pa.bool_() or is_instant(kind) else as_text(column)


def _either(numbers: _Numbers) -> pa.Array:
    """One column that loses no digit of the whole numbers."""
    if numbers.exact.null_count == numbers.rough.null_count:
        return numbers.exact
    return pc.coalesce(numbers.exact.cast(pa.string()), as_text(numbers.rough))
