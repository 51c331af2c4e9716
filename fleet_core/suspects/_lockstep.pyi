import numpy as np
from numpy.typing import NDArray

from fleet_core.suspects._partners import Partners

_Ids = NDArray[np.int64]

WHOLE_EDGE: int

def has_company(left: _Ids, right: _Ids, time: _Ids, within: int) -> NDArray[np.bool_]: ...

class Lockstep:
    partners: Partners
    def __init__(
        self,
        left: _Ids,
        right: _Ids,
        time: _Ids,
        within: int,
        graph: tuple[_Ids, _Ids, _Ids | None],
        most_wedges: int,
    ) -> None: ...
    def worth(self) -> tuple[_Ids, NDArray[np.float64]]: ...
