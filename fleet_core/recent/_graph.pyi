import numpy as np
from numpy.typing import NDArray

_Integers = NDArray[np.int64]

class WindowGraph:
    @property
    def size(self) -> int: ...
    @property
    def waiting(self) -> int: ...
    @property
    def weight(self) -> float: ...
    def columns(
        self, since: int
    ) -> tuple[_Integers, _Integers, _Integers, NDArray[np.float64]]: ...
    def heavy_weight(self, since: int) -> float: ...
    def load(
        self,
        salt: int,
        left: _Integers,
        right: _Integers,
        time: _Integers,
        weights: NDArray[np.float64],
        waiting: int,
    ) -> None: ...
