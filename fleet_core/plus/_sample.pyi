import numpy as np
from numpy.typing import NDArray

from fleet_core.plus._sightings import SightingFilter
from fleet_core.running._sample import RunningSample

class PlusSample(RunningSample):
    base: float
    slope: float
    last_left: int
    last_right: int
    @property
    def filter(self) -> SightingFilter | None: ...
    def __init__(self, salt: int, max_edges: int, gamma: float, counts_all: bool) -> None: ...
    def update(self, left: NDArray[np.int64], right: NDArray[np.int64]) -> None: ...
    def load_filter(self, registers: bytes, floor: int) -> None: ...
