import numpy as np
from numpy.typing import NDArray

def grow_blocks(
    left: NDArray[np.int64],
    right: NDArray[np.int64],
    least: int,
    reach: int,
    turns: dict[float, int],
    effort: dict[str, float],
) -> tuple[list[tuple[float, int, list[int], list[int]]], bool]: ...
