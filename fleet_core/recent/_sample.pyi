from collections.abc import Iterable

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
