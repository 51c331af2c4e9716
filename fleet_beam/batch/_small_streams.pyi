import numpy as np
from numpy.typing import NDArray

_Integers = NDArray[np.int64]

def count_ticks(
    ends: _Integers, rows: _Integers, time: _Integers, schedule: dict[str, int]
) -> _Integers: ...
def slide(
    ends: _Integers,
    rows: _Integers,
    left: _Integers,
    right: _Integers,
    time: _Integers,
    windows: _Integers,
    schedule: dict[str, int],
    spares_rings: bool,
) -> tuple[_Integers, NDArray[np.float64], NDArray[np.bool_]]: ...
