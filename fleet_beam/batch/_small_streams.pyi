import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int64]

def count_ticks(starts: _Ints, time: _Ints, every: int, reach: int, stop: int) -> _Ints: ...
def slide(
    starts: _Ints, left: _Ints, right: _Ints, time: _Ints, every: int, windows: _Ints, stop: int
) -> tuple[_Ints, _Ints, _Ints, NDArray[np.float64]]: ...
