from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fleet_core._native.log import EdgeLog

MAX_LEVELS: int

class LevelledSample(EdgeLog):
    lost: list[int]
    floor: int
    next_check: int
    admitted: int
    def __init__(
        self, salt: int, max_edges: int, gamma: float, windows: Sequence[int], max_window_edges: int
    ) -> None: ...
    def update(
        self, left: NDArray[np.int64], right: NDArray[np.int64], time: NDArray[np.int64]
    ) -> None: ...
    def rate(self, since: int) -> float: ...
