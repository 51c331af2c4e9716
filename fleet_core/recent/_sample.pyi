from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fleet_core.recent._graph import WindowGraph
from fleet_core.recent._totals import OpenTotals

class RecentSample:
    horizon: int
    tossed: int
    arrivals: int
    thinnings: int
    mean_importance: float
    newest_share: float
    def __init__(
        self, salt: int, max_edges: int, gamma: float, totals: Iterable[OpenTotals]
    ) -> None: ...
    @property
    def graph(self) -> WindowGraph: ...
    @property
    def totals(self) -> tuple[OpenTotals, ...]: ...
    @property
    def fits(self) -> bool: ...
    def update(
        self,
        left: NDArray[np.int64],
        right: NDArray[np.int64],
        time: NDArray[np.int64],
        change: NDArray[np.int8] | None,
    ) -> int: ...
    def evict(self, before: int) -> None: ...
