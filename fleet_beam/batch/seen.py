"""What the sort notes of the input as it passes, for the plan to go by."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from fleet_beam.batch.saved import NO_TIME, Place
from fleet_beam.model.edges import Roles


@dataclass
class Seen:
    """What one bundle has seen, or several together. Late rows are not in it."""

    roles: set[Roles] = field(default_factory=set)
    max_rejected: set[float] = field(default_factory=set)
    fold_case: bool = False
    earliest: int = -NO_TIME
    latest: int = NO_TIME
    ticks: Counter[int] = field(default_factory=Counter)
    """The rows for each tick, where the last tick will be the saved point."""
    digest: int = 0
    """Of the rows, where the run is saved."""
    in_place_of: Counter[Place] = field(default_factory=Counter)
    """The digest of the rows that stand where each waiting chunk's stood."""

    def add(self, other: Seen) -> None:
        """Take in what another bundle has seen."""
        self.roles |= other.roles
        self.max_rejected |= other.max_rejected
        self.fold_case |= other.fold_case
        self.earliest = min(self.earliest, other.earliest)
        self.latest = max(self.latest, other.latest)
        self.ticks.update(other.ticks)
        self.digest += other.digest
        self.in_place_of.update(other.in_place_of)
