import numpy as np
from numpy.typing import NDArray

from fleet_core._native.log import EdgeLog

class UniformSample(EdgeLog):
    rate: float
    def __init__(
        self,
        salt: int,
        rate: float,
        least_rate: float,
        gamma: float,
        max_edges: int,
        window_edges: int,
    ) -> None: ...
    def update(
        self,
        left: NDArray[np.int64],
        right: NDArray[np.int64],
        time: NDArray[np.int64] | None,
        change: NDArray[np.int8] | None,
    ) -> None: ...
    def thin_to(self, rate: float) -> None: ...
