import numpy as np
from numpy.typing import NDArray

from fleet_core.recent._graph import WindowGraph

def recount(
    graph: WindowGraph, since: int, until: int, salt: int
) -> tuple[float, float, float, NDArray[np.float64]]: ...
