"""From the text of a condition to a small tree, refusing whatever cannot be evaluated."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from fleet_beam.model.errors import UsageError

_OPERATORS = ("not", "eq", "neq", "lt", "lte", "gt", "gte", "add", "sub", "mul", "div", "mod")
_FUNCTIONS = ("neg", "abs", "lower", "upper", "trim", "length", "coalesce")
_MATCHERS = ("like", "ilike", "regexplike", "startswith", "endswith", "contains")
_CURE = (
    "it may use comparisons, and, or, not, in, between, like, is null, arithmetic, cast, lower, "
    "upper, trim, length, abs, coalesce, contains, starts_with, ends_with and regexp_matches"
)


class Node(NamedTuple):
    """An operator and its operands. A "column" or a "literal" has only a `value`."""

    operator: str
    operands: tuple[Node, ...] = ()
    value: Any = None

    def columns(self) -> Iterator[str]:
        """The name or position of each column in it."""
        if self.operator == "column":
            yield self.value
        for operand in self.operands:
            yield from operand.columns()


@lru_cache(maxsize=32)
def parse(text: str) -> Node:
    """The tree of a condition in DuckDB's dialect, where backquotes may also quote a name."""
    import sqlglot
    from sqlglot.errors import SqlglotError

    standard = re.sub(r"""('[^']*'|"[^"]*")|`([^`"]*)`""", lambda m: m[1] or f'"{m[2]}"', text)
    try:
        found = sqlglot.parse(standard, dialect="duckdb")
        if len(found) != 1 or found[0] is None:
            raise UsageError(f"`where` must be one condition, such as 'stars > 0', not {text!r}.")
        tree = _node(found[0])
    except (SqlglotError, RecursionError) as error:
        near = next((f", near {e['highlight']!r}" for e in getattr(error, "errors", ())), "")
        raise UsageError(
            f"`where` is no SQL condition{near}: {text[:200]!r}. Put text in single quotes, and a "
            "column's name in double quotes if it has a space or is a word of SQL, such as from."
        ) from None
    if not any(tree.columns()):
        raise UsageError(f"`where` names no column: {text[:200]!r}. Single quotes make text.")
    return tree


def _node(sql: Any) -> Node:
    kind = sql.key
    if sql.args.get("negate") or kind == "nullsafeneq":
        plain = sql.copy()
        plain.set("negate", None)
        inner = Node("same", _operands(sql)) if kind == "nullsafeneq" else _node(plain)
        return Node("not", (inner,))
    if kind == "paren":
        return _node(sql.this)
    if kind in ("column", "dot", "positionalcolumn"):
        return Node("column", value=_name(sql))
    if kind in ("literal", "boolean", "null") or (kind == "neg" and sql.this.is_number):
        return Node("literal", value=_value(sql))
    if kind == "nullsafeeq" or (kind == "is" and sql.expression.key in ("null", "boolean")):
        return Node("same", _operands(sql))
    if kind == "between" and not sql.args.get("symmetric"):
        value, low, high = (_node(sql.args[part]) for part in ("this", "low", "high"))
        return Node("and", (Node("gte", (value, low)), Node("lte", (value, high))))
    if kind == "in" and sql.expressions:
        return Node("in", _operands(sql))
    if kind in ("cast", "trycast") and (target := _type(sql.to)):
        return Node(target, (_node(sql.this),))
    if kind in _MATCHERS and sql.expression.is_string and not sql.args.get("flag"):
        return Node(kind, (_node(sql.this),), sql.expression.name)
    if kind in ("and", "or"):
        return Node(kind, tuple(map(_node, sql.flatten())))
    trims_otherwise = kind == "trim" and (sql.expression or sql.args.get("position"))
    if kind in (*_OPERATORS, *_FUNCTIONS) and not trims_otherwise:
        return Node(kind, _operands(sql))
    if kind == "alias":
        raise UsageError(f"`where` has a stray word, {sql.alias!r}; is a quote or an and missing?")
    raise UsageError(f"`where` cannot evaluate {sql.sql('duckdb')[:80]!r}; {_CURE}.")


def _operands(sql: Any) -> tuple[Node, ...]:
    parts = (sql.this, sql.args.get("expression"), *sql.expressions)
    return tuple(_node(part) for part in parts if part is not None)


def _name(sql: Any) -> str:
    if sql.key == "dot":
        return f"{_name(sql.this)}.{sql.expression.name}"
    if sql.key == "positionalcolumn":
        return sql.name
    if sql.key != "column" or sql.is_star:
        raise UsageError(f"`where` cannot evaluate {sql.sql('duckdb')[:80]!r}; {_CURE}.")
    return ".".join(part.name for part in sql.parts)


def _value(sql: Any) -> Any:
    if sql.key == "neg":
        return -_value(sql.this)
    if sql.key != "literal" or sql.is_string:
        return None if sql.key == "null" else sql.this
    is_whole = sql.name.isdigit() and int(sql.name) < 2**63
    return int(sql.name) if is_whole else float(sql.name)


def _type(sql: Any) -> str | None:
    """The operator that casts to a type."""
    if sql.is_type(*sql.INTEGER_TYPES):
        return "integer"
    if sql.is_type(*sql.REAL_TYPES):
        return "number"
    if sql.is_type("date", "boolean"):
        return sql.this.name.lower()
    if sql.is_type("timestamp", "timestamptz", "timestampntz", "datetime"):
        return "time"
    return "text" if sql.is_type(*sql.TEXT_TYPES) else None
