from collections.abc import Sequence

from fleet_core.recounting._log import EdgeLog

MAX_LEVELS: int

class LevelledSample(EdgeLog):
    lost: list[int]
    floor: int
    next_check: int
    admitted: int
    def __init__(
        self, salt: int, max_edges: int, gamma: float, windows: Sequence[int], max_window_edges: int
    ) -> None: ...
    def rate(self, since: int) -> float: ...
