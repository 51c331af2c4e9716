from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Offsets = NDArray[np.int32]

class Scanner:
    def __init__(
        self,
        paths: Sequence[tuple[bytes | int, ...]],
        keeps_fractions: Sequence[bool],
        takes_lists: Sequence[bool],
        is_optional: Sequence[bool],
        max_depth: int,
    ) -> None: ...
    def scan(self, offsets: _Offsets, data: NDArray[np.uint8]) -> NDArray[np.bool_]: ...
    def column(
        self, index: int
    ) -> tuple[NDArray[np.int64] | tuple[_Offsets, bytes], NDArray[np.bool_], _Offsets | None]: ...

def array_items(
    offsets: _Offsets, data: NDArray[np.uint8]
) -> tuple[_Offsets, _Offsets, _Offsets]: ...
