import numpy as np
from numpy.typing import NDArray

def look_up(
    ids: NDArray[np.int64], keys: NDArray[np.int64], values: NDArray[np.int64]
) -> NDArray[np.int64]: ...
def is_last(left: NDArray[np.int64], right: NDArray[np.int64]) -> NDArray[np.bool_]: ...
