"""`ButterfliesCombineFn`: one stream, spread over any number of workers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics

import fleet_core
from fleet_beam.estimator.counters import NAMESPACE
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.rows.in_memory import rows_to_edges, table_to_edges
from fleet_beam.io.rows.sizes import HeldRecords
from fleet_beam.model.edges import Columns, Edges
from fleet_beam.model.errors import UsageError
from fleet_beam.model.notices import notice
from fleet_beam.model.settings import DEFAULT_GAMMA, DEFAULT_MAX_EDGES, check_settings

_MERGEABLE = ("fleet1", "bernoulli", "exact")
_PAIRS_AT_ONCE = 50_000
_ORIGIN = "PCollection"


class _Accumulator:
    """A sketch, and the single pairs that wait to be given to it together."""

    def __init__(self, sketch: fleet_core.Sketch) -> None:
        self._sketch = sketch
        self.pairs = HeldRecords(_PAIRS_AT_ONCE)

    def add(self, edges: Edges, rejected: pa.Table) -> None:
        with fleet_core.limit_threads(1):  # The runner's own workers take the cores.
            self._sketch.update(edges.left, edges.right)
        if len(rejected):
            reason = rejected["reason"][0].as_py()
            Metrics.counter(NAMESPACE, "rows_rejected").inc(len(rejected))
            notice(reason, f"ButterfliesCombineFn is leaving out rows ({reason}).")

    def settled(self) -> fleet_core.Sketch:
        """The sketch, with the waiting pairs in it."""
        if self.pairs:
            self.add(*_edges_of(self.pairs))
            self.pairs = HeldRecords(_PAIRS_AT_ONCE)
        return self._sketch

    def __reduce__(self) -> tuple[Any, ...]:
        return _Accumulator, (self.settled(),)


class ButterfliesCombineFn(beam.CombineFn):
    """Combines `(left, right)` pairs or `EdgeBatch`es into a `fleet_core.Estimate`.

    Each worker sketches its share of the edges, and only sketches are shuffled. The answer is that
    of one pass over all the edges, to the bit, under any windowing and trigger.

    Args:
        algorithm: "fleet1" (also "auto"), "bernoulli" or "exact". The samples of the others depend
            on the order of the edges, so they cannot be merged.
        max_edges, gamma, rate, seed: As for `EstimateButterflies`.
    """

    def __init__(
        self,
        algorithm: str = "fleet1",
        *,
        max_edges: int = DEFAULT_MAX_EDGES,
        gamma: float = DEFAULT_GAMMA,
        rate: float | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        algorithm = _MERGEABLE[0] if algorithm == "auto" else algorithm
        if algorithm not in _MERGEABLE:
            raise UsageError(
                f"Sketches of the algorithm {algorithm!r} cannot be merged; "
                "set `algorithm` to fleet1, bernoulli or exact, or use EstimateButterflies."
            )
        self._settings = check_settings(
            algorithm=algorithm, max_edges=max_edges, gamma=gamma, rate=rate, seed=seed
        )

    def create_accumulator(self) -> _Accumulator:
        return _Accumulator(self._settings.new_sketch(None))

    def add_input(self, accumulator: _Accumulator, element: Any) -> _Accumulator:
        if isinstance(element, EdgeBatch):
            _check_roles(element)
            for batch in element.load(names=False):
                accumulator.add(batch.edges, batch.rejected)
        elif _is_edge(element):
            if accumulator.pairs.add(element):
                accumulator.settled()
        else:
            raise UsageError(
                "ButterfliesCombineFn expects each element to be a (left, right) pair or an "
                f"fb.EdgeBatch, and was given {element!r:.80}; for keyed pairs use CombinePerKey."
            )
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[_Accumulator]) -> _Accumulator:
        rest = iter(accumulators)
        merged = next(rest, None) or self.create_accumulator()
        for other in rest:
            merged.settled().merge(other.settled())
        return merged

    def extract_output(self, accumulator: _Accumulator) -> fleet_core.Estimate:
        return accumulator.settled().estimate()


def _is_edge(element: Any) -> bool:
    is_pair = isinstance(element, tuple | list) and len(element) == 2
    return is_pair and not isinstance(element[1], tuple | EdgeBatch)


def _check_roles(batch: EdgeBatch) -> None:
    if batch.roles.change:
        raise UsageError(
            "Removals depend on order, which a CombineFn does not keep; use EstimateButterflies."
        )
    if batch.roles.key:
        raise UsageError(
            "ButterfliesCombineFn would count the keys of this batch as one stream; read the edges "
            "without `key`, or give (key, (left, right)) pairs to CombinePerKey."
        )


def _edges_of(pairs: list[Any]) -> tuple[Edges, pa.Table]:
    left, right = zip(*pairs, strict=True)
    if all({*map(type, ids)} in ({int}, {str}) for ids in (left, right)):
        try:
            table = pa.table({"left": left, "right": right})
        except (OverflowError, UnicodeError, pa.ArrowInvalid):
            pass  # An id that Arrow cannot hold, which the slower way can.
        else:
            return table_to_edges(table, Columns("left", "right"), origin=_ORIGIN)
    return rows_to_edges(pairs, Columns(1, 2), origin=_ORIGIN)
