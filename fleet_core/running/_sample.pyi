import numpy as np
from numpy.typing import NDArray

from fleet_core.running._totals import Phase, RunningTotals, SideColumns

class RunningSample:
    rows: int
    @property
    def size(self) -> int: ...
    @property
    def thinnings(self) -> int: ...
    def totals(self) -> RunningTotals: ...
    def load(
        self,
        phase: Phase,
        left: SideColumns,
        right: SideColumns,
        weights: NDArray[np.int64],
        supports: NDArray[np.int64],
    ) -> None: ...
