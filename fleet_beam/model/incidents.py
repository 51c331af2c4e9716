"""The test by which a ring is taken for an incident that is already known."""

from collections.abc import Set
from typing import TypeVar

_Id = TypeVar("_Id")


def mostly_shared(one: Set[_Id], other: Set[_Id]) -> bool:
    """Whether more than half of the smaller set of ids is in the larger."""
    return 2 * len(one & other) > min(len(one), len(other))
