from collections.abc import Callable

from fleet_core.suspects.results import Suspect

class Partners:
    @property
    def is_cut(self) -> bool: ...
    def suspects(
        self, n: int, name: Callable[[int, int], str], sampled: bool, cut: bool
    ) -> list[Suspect]: ...
