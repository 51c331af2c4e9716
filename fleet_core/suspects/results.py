"""What a search for suspects returns. Reports hold these same rows."""

from collections.abc import Sequence
from typing import NamedTuple


class Partner(NamedTuple):
    """A left vertex that shares two or more right vertices with a suspect."""

    id: str
    shared: int
    """How many right vertices the two share."""


class Suspect(NamedTuple):
    """A left vertex that has a partner, and how far chance is from explaining its partners."""

    id: str
    score: float
    """0 if chance explains them all."""
    partners: Sequence[Partner]
    """Up to five, the least likely by chance first."""
    sampled: bool
    """Whether the score comes from a sample of the edges."""
    cut: bool
    """Whether some of its pairs were not compared, so that it may have better partners."""
