import numpy as np
from numpy.typing import NDArray

from fleet_core.running._sample import RunningSample

class FleetSample(RunningSample):
    repeats: int
    removed: int
    has_removals: bool
    def __init__(self, salt: int, max_edges: int, gamma: float, counts_all: bool) -> None: ...
    def update(
        self, left: NDArray[np.int64], right: NDArray[np.int64], change: NDArray[np.int8] | None
    ) -> None: ...
