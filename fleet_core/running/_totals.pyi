from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Phase: TypeAlias = dict[str, float]
SideColumns: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]

class RunningTotals:
    butterflies: float
    seen: float
    settled_variance: float
    arrival_variance: float
    overlap: float
    @property
    def phase(self) -> Phase: ...
    @property
    def arrival_weight(self) -> float: ...
    def variance(self) -> float: ...
    def vertex_counts(self, which: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]: ...
    def side_columns(self, which: int) -> SideColumns: ...
    def edge_columns(self) -> NDArray[np.int64]: ...
