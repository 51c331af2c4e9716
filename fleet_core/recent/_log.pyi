import numpy as np
from numpy.typing import NDArray

from fleet_core._native.log import EdgeLog
from fleet_core.recent._totals import Window

class FittingLog(EdgeLog):
    def __init__(self, salt: int, max_edges: int, window: Window) -> None: ...
    def update(
        self,
        left: NDArray[np.int64],
        right: NDArray[np.int64],
        time: NDArray[np.int64],
        change: NDArray[np.int8] | None,
    ) -> int: ...
