import numpy as np
from numpy.typing import NDArray

from fleet_core._native.gate import Gate
from fleet_core._native.running import RunningSample

class PlusSample(RunningSample):
    base: float
    slope: float
    last_left: int
    last_right: int
    @property
    def gate(self) -> Gate | None: ...
    def __init__(self, salt: int, max_edges: int, gamma: float) -> None: ...
    def update(self, left: NDArray[np.int64], right: NDArray[np.int64]) -> None: ...
    def load_gate(self, registers: bytes, floor: int) -> None: ...
