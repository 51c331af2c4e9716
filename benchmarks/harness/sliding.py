"""Windows over a stream: where to ask, what each holds, and how well a sketch answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.harness.graphs import Graph
from benchmarks.harness.trials import Trials, each_seed, new_sketch, reports
from fleet_core import Estimate


@dataclass(frozen=True)
class Windows:
    """Windows of one length, in the unit of the graph's times, that end after the rows `ends`."""

    graph: Graph
    length: int
    ends: Sequence[int]

    @classmethod
    def steady(cls, graph: Graph) -> Windows:
        """The second, third and last quarter of the rows, which arrive at an even pace.

        A row's time is its number, so these are windows of time and of rows alike.
        """
        ordered = graph if graph.time is None else graph.in_time_order()
        length = len(graph) // 4
        ends = [length * quarter for quarter in (2, 3, 4)]
        return cls(Graph(graph.name, ordered.left, ordered.right), length, ends)

    @cached_property
    def contents(self) -> list[Graph]:
        """The rows of each window."""
        times = self.graph.times
        starts = (np.searchsorted(times, times[end - 1] + 1 - self.length) for end in self.ends)
        return [self.graph[start:end] for start, end in zip(starts, self.ends, strict=True)]

    def share(self, fraction: float) -> int:
        """The `max_edges` that holds this fraction of the average window's distinct edges."""
        return round(np.mean([window.share(fraction) for window in self.contents]))

    def sliding(self, algorithm: str, max_edges: int, seeds: int) -> list[Trials]:
        """For each window, the answers of sketches that see the whole stream."""

        def answers(seed: int) -> list[Estimate]:
            sketch = new_sketch(algorithm, self.graph, max_edges, seed=seed, window=self.length)
            return list(reports(sketch, self.graph, self.ends, self.length))

        runs = each_seed(answers, seeds)
        return [
            Trials.of((run[number] for run in runs), window.butterflies)
            for number, window in enumerate(self.contents)
        ]
