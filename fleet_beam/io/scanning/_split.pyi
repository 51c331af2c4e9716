import numpy as np
from numpy.typing import NDArray

def contains(data: NDArray[np.uint8], wanted: bytes) -> bool: ...
def split(
    offsets: NDArray[np.int32], data: NDArray[np.uint8], mark: int, out: NDArray[np.uint8]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
