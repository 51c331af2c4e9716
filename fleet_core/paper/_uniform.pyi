from fleet_core.recounting._log import EdgeLog

class UniformSample(EdgeLog):
    rate: float
    has_removals: bool
    def __init__(
        self,
        salt: int,
        rate: float,
        least_rate: float,
        gamma: float,
        max_edges: int,
        window_edges: int,
    ) -> None: ...
    def merge(self, other: UniformSample) -> None: ...
