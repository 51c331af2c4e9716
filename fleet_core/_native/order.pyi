import numpy as np
from numpy.typing import NDArray

def break_ties(
    order: NDArray[np.int64],
    left: NDArray[np.int64],
    right: NDArray[np.int64],
    time: NDArray[np.int64],
    change: NDArray[np.int8] | None,
) -> None: ...
def first_fall(time: NDArray[np.int64], latest: int) -> int: ...
