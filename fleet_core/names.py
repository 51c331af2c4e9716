"""Remembers how the vertices that a sketch holds were written, where their ids are hashes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fleet_core._native.text import NameTable
from fleet_core.ids import Text, read_text
from fleet_core.state import State

Held = Callable[[], NDArray[np.int64]]
"""Lists the vertices that the sketch holds."""


class Names:
    """The names of one side's vertices, cut down to those still held whenever they outgrow them."""

    def __init__(self) -> None:
        self._table = NameTable()
        self._limit = 1_000

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return self._table.__sizeof__()

    def note(self, text: Text, held: Held) -> None:
        """Take in the text of a batch that has just been applied."""
        self.add(text)
        self.trim(held)

    def add(self, text: Text) -> None:
        """Take in some text. A name that no held vertex has does no harm."""
        self._table.add(*text)

    def add_all(self, other: Names) -> None:
        if len(other._table):
            self.add(_text_of(*other._table.columns()))

    def trim(self, held: Held) -> None:
        """Forget the names of vertices that are not held, if there may be many."""
        if len(self._table) > self._limit:
            vertices = held()
            self._table = self._table.only(vertices)
            self._limit = len(self._table) + len(vertices) // 2 + 1_000

    def of(self, vertex: int) -> str:
        return self._table.name(vertex)

    def as_of_now(self) -> Callable[[int], str]:
        """`of`, which goes on knowing the vertices that are held now, whatever is trimmed."""
        return self._table.name

    def save(self, state: State, side: str, held: Held) -> None:
        """Store the names of held vertices. Their ids follow from them."""
        if len(self._table):
            sizes, text = self._table.only(held()).columns()
            if text:
                state.put(f"{side}_name_sizes", sizes)
                state.put_bytes(f"{side}_names", text)

    def restore(self, state: State, side: str) -> None:
        """Take back what `save` stored."""
        if f"{side}_names" in state.columns:
            text, sizes = state.bytes(f"{side}_names"), state.integers(f"{side}_name_sizes")
            if np.any((sizes < 0) | (sizes > len(text))) or sizes.sum() != len(text):
                raise ValueError("the names do not match their sizes")
            self._table.add(*_text_of(sizes, text))


def _text_of(sizes: NDArray[np.int64], names: bytes) -> Text:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=offsets[1:])
    return read_text(offsets, np.frombuffer(names, np.uint8))
