"""Rows that come after `until`, and wait in the saved run for a later one.

The next run may be given the same rows again: a retry reads the same file, and a folder that grows
still holds yesterday's. So the rows wait in chunks, each of which says which rows of which file it
came from. A chunk is dropped if the input has the very same rows in the very same place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_beam.model.keyed_blocks import KeyedBlock, row_hashes, shards_of

DIGESTS = 2**64
"""A digest is a number below this."""


class Chunk(NamedTuple):
    """What is known of some waiting rows without loading them."""

    origin: str
    first_row: int
    last_row: int
    digest: int
    latest: int
    """The latest of their times."""

    @classmethod
    def of(cls, keyed: KeyedBlock, origin: str, rows: NDArray[np.int64]) -> Chunk:
        """The chunk for `keyed`, which was read from these rows of `origin`."""
        latest = int(keyed.block.time.max())
        return cls(origin, int(rows.min()), int(rows.max()), digest(keyed), latest)

    def narrowed_to(self, keyed: KeyedBlock, *_: object) -> Chunk:
        """The chunk for those of its rows that go on waiting."""
        return self._replace(digest=digest(keyed))

    def digest_in_its_place(self, keyed: KeyedBlock, rows: NDArray[np.int64]) -> int:
        """The digest of those of a batch's rows that stand where this chunk's stood."""
        there = np.flatnonzero((self.first_row <= rows) & (rows <= self.last_row))
        return digest(keyed.take(there)) if len(there) else 0


def digest(keyed: KeyedBlock) -> int:
    """A sum of the rows' hashes, so that the digests of the parts add up to that of the whole."""
    keys = shards_of(keyed.keys, 2**32).take(keyed.codes).view(np.uint64)
    return int(row_hashes(keys, *(each for each in keyed.block[:4] if each is not None)).sum())
