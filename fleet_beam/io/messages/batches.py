"""Messages as columns, on their way to the reader of their format."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.rows.records import show
from fleet_beam.io.rows.values import Mask

MOST_MESSAGES = 20_000
MOST_BYTES = 4 << 20
"""A batch is one element, and runners limit an element's size."""

Indices = NDArray[np.int64]
"""Places of messages in their batch."""


class Messages(NamedTuple):
    """Messages of one origin, to be parsed together."""

    values: pa.BinaryArray
    """Each message's bytes. A tombstone is null or empty."""
    micros: NDArray[np.int64]
    """Each record's timestamp."""
    offsets: NDArray[np.int64] | None = None

    def cut(self, start: int, stop: int) -> Messages:
        """A range of them. Their bytes are copied, as a pickled slice would hold all the others."""
        if stop - start == len(self.values):
            return self
        offsets = None if self.offsets is None else self.offsets[start:stop]
        values = pa.concat_arrays([self.values[start:stop]])
        return Messages(values, self.micros[start:stop], offsets)


class Gathered:
    """Messages that arrive one at a time."""

    def __init__(self) -> None:
        self.values: list[bytes | None] = []
        self.micros: list[int] = []
        self.offsets: list[int | None] = []
        self._bytes = 0

    def add(self, value: bytes | None, micros: int, offset: int | None = None) -> bool:
        """Take a message, with its record's timestamp. Returns whether the batch is now full."""
        self.values.append(value)
        self.micros.append(micros)
        self.offsets.append(offset)
        self._bytes += len(value or b"")
        return len(self.values) >= MOST_MESSAGES or self._bytes >= MOST_BYTES

    def to_messages(self) -> Messages:
        """All that has been added."""
        offsets = None if None in self.offsets else np.array(self.offsets, np.int64)
        return Messages(
            pa.array(self.values, pa.binary()), np.array(self.micros, np.int64), offsets
        )


class Unreadable(Exception):
    """A whole message cannot be used. The text is the reason that it is rejected with."""


class Unread(NamedTuple):
    """Some messages of a batch that no reader has taken yet, and their places in it."""

    values: pa.BinaryArray
    places: Indices

    def only(self, chosen: Mask) -> Unread:
        """Those that are chosen."""
        return self if chosen.all() else Unread(self.values.filter(chosen), self.places[chosen])


class Decoded(NamedTuple):
    """A row as a Python object."""

    message: int
    value: Any
    is_alone: bool
    """Whether it is all that its message holds."""

    def text(self) -> bytes | None:
        """The bytes that `rejected` keeps of it. None stands for its whole message."""
        return None if self.is_alone else show(self.value)
