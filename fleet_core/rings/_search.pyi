import numpy as np
from numpy.typing import NDArray

class Search:
    def __init__(self, left: NDArray[np.int64], right: NDArray[np.int64], least: int) -> None: ...
    def blocks(
        self, seeds: dict[float, int], reach: int, most_work: int
    ) -> list[tuple[float, int, list[int], list[int]]]: ...
