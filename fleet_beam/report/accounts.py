"""The data of the view of accounts: each one's score over time, and its partners.

With `--suspects`, the score is the account's own. Without, it is that of the best ring that holds
the account.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.report.estimates import StoredEstimates, codes
from fleet_beam.report.points import outline, points_each

MOST_SUSPECTS = 10_000
"""The page has this many, besides the accounts of the alerts."""

_POINTS_A_PAGE = 300_000
_MOST_PARTNERS = 10
_ROWS_TO_MERGE = 500_000
_SERIES = ["id", "key", "window"]


def describe_accounts(stored: StoredEstimates, rings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A series for each account in each stream and window, the highest score first."""
    wanted = {account for ring in rings for account in ring["left"]}
    own_scores, left_out = stored.has("suspects"), False
    if own_scores:
        best, left_out = _best_suspects(stored)
        wanted.update(best)
    ids = pa.array(list(wanted), pa.string())
    entries = _suspects(stored, ids) if own_scores else _ring_members(stored, ids)
    scores = _highest(entries, [*_SERIES, "tick"], ["score", "sampled", "cut"]) if wanted else None
    described = {"ownScores": own_scores, "leftOut": left_out, "ticks": [], "series": []}
    if scores is None or not len(scores):
        return described

    group = np.stack([codes(scores[name]) for name in _SERIES])
    ticks, x = np.unique(scores["tick"].to_numpy(), return_inverse=True)
    order = np.lexsort([x, *group])
    parts = np.split(order, np.flatnonzero(np.diff(group[:, order]).any(axis=0)) + 1)
    share = points_each(_POINTS_A_PAGE, len(parts))
    y, sampled, cut = (scores[name].to_numpy() for name in ("score", "sampled", "cut"))
    partners = _partners(stored, ids) if own_scores else {}
    series = scores.select(_SERIES).take([rows[0] for rows in parts]).to_pylist()
    for one, rows in zip(series, parts, strict=True):
        drawn = rows[outline(y[rows], share)]
        one.update(
            reports=len(rows),
            x=x[drawn].tolist(),
            y=y[drawn].round(2).tolist(),
            sampled=bool(sampled[rows].any()),
            cut=bool(cut[rows].any()),
            partners=partners.get((one["id"], one["key"], one["window"]), []),
        )
    series.sort(key=lambda one: (-max(one["y"]), one["id"]))
    return described | {"ticks": ticks.tolist(), "series": series}


def _best_suspects(stored: StoredEstimates) -> tuple[list[str], bool]:
    """The accounts that have scored highest at any time, and whether there are others."""
    best = pa.table({"id": pa.array([], pa.string()), "score": pa.array([], pa.float64())})
    for table in stored.entries("suspects"):
        best = _merge([best, table.select(best.column_names)], ["id"], ["score"])
        best = best.sort_by([("score", "descending"), ("id", "ascending")])[: MOST_SUSPECTS + 1]
    return best["id"][:MOST_SUSPECTS].to_pylist(), len(best) > MOST_SUSPECTS


def _suspects(stored: StoredEstimates, ids: pa.Array) -> Iterator[pa.Table]:
    return (table.filter(pc.is_in(table["id"], ids)) for table in stored.entries("suspects"))


def _ring_members(stored: StoredEstimates, ids: pa.Array) -> Iterator[pa.Table]:
    for rings in stored.entries("rings"):
        members = pc.list_flatten(rings["left"])
        chosen = pc.is_in(members, ids)
        table = rings.select(["key", "window", "tick", "score", "sampled"])
        table = table.take(pc.list_parent_indices(rings["left"]).filter(chosen))
        table = table.append_column("cut", pa.repeat(False, len(table)))
        yield table.append_column("id", members.filter(chosen))


def _partners(stored: StoredEstimates, ids: pa.Array) -> dict[tuple[Any, ...], list[list[Any]]]:
    """For each series, its partners with the most that each shared in one report, most first."""

    def pairs(suspects: pa.Table) -> pa.Table:
        partners = pc.list_flatten(suspects["partners"])
        table = suspects.select(_SERIES).take(pc.list_parent_indices(suspects["partners"]))
        table = table.append_column("partner", pc.struct_field(partners, "id"))
        return table.append_column("shared", pc.struct_field(partners, "shared"))

    found: dict[tuple[Any, ...], list[list[Any]]] = defaultdict(list)
    table = _highest(map(pairs, _suspects(stored, ids)), [*_SERIES, "partner"], ["shared"])
    if table is not None:
        table = table.sort_by([("shared", "descending"), ("partner", "ascending")])
        for *series, partner, shared in zip(*table.to_pydict().values(), strict=True):
            if len(partners := found[tuple(series)]) < _MOST_PARTNERS:
                partners.append([partner, shared])
    return found


def _highest(tables: Iterable[pa.Table], keys: list[str], values: list[str]) -> pa.Table | None:
    """A row for each combination of `keys`, with the highest of each of its `values`."""
    held: list[pa.Table] = []
    waiting = 0
    for table in tables:
        held.append(table.select([*keys, *values]))
        if (waiting := waiting + len(table)) > max(_ROWS_TO_MERGE, len(held[0])):
            held, waiting = [_merge(held, keys, values)], 0
    return _merge(held, keys, values) if held else None


def _merge(tables: list[pa.Table], keys: list[str], values: list[str]) -> pa.Table:
    merged = pa.concat_tables(tables).group_by(keys).aggregate([(name, "max") for name in values])
    merged = merged.select([*keys, *(f"{name}_max" for name in values)])
    return merged.rename_columns([*keys, *values])
