import numpy as np
from numpy.typing import NDArray

from fleet_core.suspects._partners import Partners

def find_partners(
    left: NDArray[np.int64], right: NDArray[np.int64], most_wedges: int
) -> Partners: ...
