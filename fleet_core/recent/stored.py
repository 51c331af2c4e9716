"""The stored form of FleetRecent's weighted sample, and of its totals.

An edge takes its two ends, the time since the edge before it, and one byte of weight. The filter
takes half a byte a cell.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.recent._sample import RecentSample
from fleet_core.recent._totals import OpenTotals
from fleet_core.sketch import SIDES
from fleet_core.state import State
from fleet_core.times import BEGINNING

_MEANS = ("mean_importance", "newest_share")
_ONE = 127 << 3
"""The leading 12 bits of the 32-bit float 1. A weight has no others."""


def save_sample(sample: RecentSample, state: State) -> None:
    """Add the sample to a sketch's state."""
    *ends, time, weights = sample.graph.columns(BEGINNING)
    for name in ("tossed", "arrivals", "thinnings", *_MEANS):
        state.fields[name] = getattr(sample, name)
    for name, ids in zip(SIDES, ends, strict=True):
        _put_ends(state, name, ids)
    steps = np.diff(time, prepend=time[:1])
    unit = int(np.gcd.reduce(steps)) or 1  # Many streams have whole seconds.
    state.fields.update(oldest=int(time[0]) if len(time) else 0, time_unit=unit)
    state.put("time_steps", steps // unit)
    settled = weights[: len(weights) - sample.graph.waiting].astype(np.float32)
    state.put_bytes("weights", ((settled.view(np.int32) >> 20) - _ONE).astype(np.uint8).tobytes())
    for number, totals in enumerate(sample.totals):
        _put_totals(state, f"{number}_", totals)


def load_sample(sample: RecentSample, state: State, salt: int, now: int) -> None:
    """Fill a new sample with what `save_sample` stored. `now` is the time of the latest row."""
    steps = state.integers("time_steps") * state.integer("time_unit", 1)
    time = state.word("oldest") + np.cumsum(steps)
    codes = np.frombuffer(state.bytes("weights"), np.uint8).astype(np.int32)
    if not len(codes) <= len(time) <= state.fields["options"]["max_edges"]:
        raise ValueError("the sample has an impossible size")
    times = np.r_[sample.horizon, time, max(now, sample.horizon)]
    if np.any(times[1:] < times[:-1]):
        raise ValueError("the edges are not in order of time")
    weights = np.ones(len(time))
    weights[: len(codes)] = ((codes + _ONE) << 20).view(np.float32)
    left, right = (_ends(state, name, len(time)) for name in SIDES)
    sample.graph.load(salt, left, right, time, weights, len(time) - len(codes))
    sample.tossed = state.integer("tossed", BEGINNING + 1, now)
    sample.arrivals, sample.thinnings = state.integer("arrivals", 1), state.integer("thinnings")
    for name in _MEANS:
        setattr(sample, name, state.number(name, 0, 1e30))
    for number, totals in enumerate(sample.totals):
        _load_totals(state, f"{number}_", totals, now)


def _put_ends(state: State, side: str, ids: NDArray[np.int64]) -> None:
    """Ids that are long, as those of text are, are listed once, and edges refer to the list."""
    if len(ids) and np.median(ids.view(np.uint64)) >= 2**28:
        listed, ids = np.unique(ids, return_inverse=True)
        state.put(f"{side}_ids", listed)
    state.put(side, ids.astype(np.int64))


def _ends(state: State, side: str, length: int) -> NDArray[np.int64]:
    ends = state.integers(side, length)
    if f"{side}_ids" not in state.columns:
        return ends
    listed = state.integers(f"{side}_ids")
    if np.any((ends < 0) | (ends >= len(listed))):
        raise ValueError("an edge ends at a vertex that is not listed")
    return listed[ends]


def _arrays(totals: OpenTotals) -> dict[str, NDArray[Any]]:
    """Views of the numbers that the totals work on."""
    views = {"sums": totals.sums, "steps": totals.steps, "rates": totals.filter.rates}
    return {name: np.asarray(view).reshape(-1) for name, view in views.items()}


def _put_totals(state: State, prefix: str, totals: OpenTotals) -> None:
    means = [totals.worth, totals.new_edges, totals.repeat_noise]
    state.put(f"{prefix}means", np.array([*means, totals.filter.rate, totals.filter.load]))
    for name, values in _arrays(totals).items():
        state.put(prefix + name, values)
    state.put_bytes(f"{prefix}groups", np.asarray(totals.groups).astype("<f4").tobytes())
    cells = np.asarray(totals.filter.cells)
    state.put_bytes(f"{prefix}cells", (cells[::2] | cells[1::2] << 4).tobytes())
    for side, leaders in zip(SIDES, (totals.left_leaders, totals.right_leaders), strict=True):
        if leaders is not None:
            ids, counts = leaders.columns()
            state.put(f"{prefix}{side}_leaders", ids)
            state.put_bytes(f"{prefix}{side}_counts", counts.astype("<f4").tobytes())


def _load_totals(state: State, prefix: str, totals: OpenTotals, now: int) -> None:
    totals.resume(now)
    numbers = state.numbers(f"{prefix}means", 5)
    totals.worth, totals.new_edges, totals.repeat_noise = numbers[:3]
    totals.filter.rate, totals.filter.load = numbers[3:]
    for name, values in _arrays(totals).items():
        values[:] = state.numbers(prefix + name, len(values))
    groups = np.asarray(totals.groups)
    groups[:] = _floats(state, f"{prefix}groups").reshape(groups.shape)
    rates = np.r_[totals.filter.rate, totals.filter.rates]
    if numbers.min() < 0 or np.any((rates < 0) | (rates > 1)):
        raise ValueError("the totals hold an impossible number")
    cells = np.asarray(totals.filter.cells)
    packed = np.frombuffer(state.bytes(f"{prefix}cells"), np.uint8).reshape(len(cells) // 2)
    cells[::2], cells[1::2] = packed & 15, packed >> 4
    totals.filter.recount()
    for side, leaders in zip(SIDES, (totals.left_leaders, totals.right_leaders), strict=True):
        if leaders is not None:
            ids = state.integers(f"{prefix}{side}_leaders")
            leaders.load(ids, _floats(state, f"{prefix}{side}_counts"))


def _floats(state: State, name: str) -> NDArray[np.float32]:
    values = np.frombuffer(state.bytes(name), "<f4").astype(np.float32)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds an impossible number")
    return values
