"""What sketches answer with."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Z = 1.96  # The normal quantile that leaves 2.5% on each side.


class Estimate(NamedTuple):
    """A sketch's answer."""

    butterflies: float
    lower: float
    """With `upper`, a 95% interval. Both equal `butterflies` when that is exact."""
    upper: float
    exact: bool
    """Whether nothing was sampled away."""
    edges: int
    """The rows given to the sketch, repeats and removals included."""
    sample_edges: int
    """The edges that it holds."""


class Vertex(NamedTuple):
    """A vertex, and the butterflies that it is in."""

    id: str
    butterflies: float


class TopVertices(NamedTuple):
    """The vertices of each side that are in the most butterflies, largest first."""

    left: list[Vertex]
    right: list[Vertex]


class HeldEdges(NamedTuple):
    """The edges that a sketch holds, each once, oldest first."""

    left: NDArray[np.int64]
    right: NDArray[np.int64]
    time: NDArray[np.int64] | None
    """Each edge's latest sighting, if the sketch was given times."""
    chance: NDArray[np.float64]
    """The chance that each edge had of being held: 1 while the sketch is exact."""


def interval(estimate: float, variance: float, seen: float, weight: float) -> tuple[float, float]:
    """A 95% interval for a weighted count of rare events.

    The `seen` butterflies are certain. The rest is given the gamma distribution of its mean and
    variance, and the upper end allows for one more find, which stands for `weight` butterflies
    (Fay and Feuer, Statistics in Medicine, 1997). So finding none still bounds the count.
    """
    unseen = max(estimate - seen, 0.0)
    lower = seen + _gamma_quantile(unseen, variance, -_Z)
    upper = seen + _gamma_quantile(unseen + weight - 1, variance + weight * (weight - 1), _Z)
    return min(lower, estimate), max(upper, estimate)


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """Wilson and Hilferty's approximation, which needs no function that differs between CPUs."""
    if mean <= 0:
        return 0.0
    spread = min(variance / mean / mean / 9, 1.0)  # Past this, it stops growing with the variance.
    root = max(1 - spread + z * sqrt(spread), 0.0)
    return max(mean * root * root * root, mean + z * sqrt(variance) if z > 0 else 0.0)
