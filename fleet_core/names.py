"""Remembers how the vertices that a sketch holds were written, where their ids are hashes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_core._native import columns
from fleet_core.ids import Ids, read_ids
from fleet_core.state import State

_INTEGER = r"^(0|-?[1-9]\d{0,17})$"


class Names:
    """The names of one side's vertices.

    Text is noted a batch at a time, and cut down to the vertices still held once it outgrows them.
    `held` lists those vertices.
    """

    def __init__(self) -> None:
        self._batches: list[Ids] = []
        self._rows = 0
        self._limit = 0

    def note(self, ids: Ids, held: Callable[[], NDArray[np.int64]]) -> None:
        """Take in a batch that the sketch has just applied."""
        if ids.text is not None:
            self._batches.append(ids)
            self._rows += len(ids.numbers) + 100  # Many small batches cost memory too.
            if self._rows > self._limit:
                vertices = held()
                self._keep(vertices)
                self._limit = 4 * len(vertices) + 1_000

    def of(self, vertices: NDArray[np.int64]) -> list[str]:
        """Their names. A vertex without one is an integer."""
        named = self._select(vertices)
        names = dict(zip(named.numbers.tolist(), spell(named.text), strict=True))
        return [names.get(vertex, str(vertex)) for vertex in vertices.tolist()]

    def save(self, state: State, name: str, held: Callable[[], NDArray[np.int64]]) -> None:
        """Store the names of held vertices. Their ids follow from them."""
        if self._batches:
            self._keep(held())
            text = _tidy(self._batches[0].text)
            text = text.filter(pc.invert(pc.match_substring_regex(text, _INTEGER)))
            if len(text):
                offsets = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1)
                state.put(f"{name}_name_sizes", np.diff(offsets))
                state.put_bytes(f"{name}_names", text.buffers()[2][: offsets[-1]].to_pybytes())

    def restore(self, state: State, name: str) -> None:
        """Take back what `save` stored."""
        if f"{name}_names" in state.columns:
            text, sizes = state.bytes(f"{name}_names"), state.integers(f"{name}_name_sizes")
            if np.any((sizes < 0) | (sizes > len(text))) or sizes.sum() != len(text):
                raise ValueError("the names do not match their sizes")
            buffers = [None, pa.py_buffer(np.append(0, np.cumsum(sizes))), pa.py_buffer(text)]
            ids = read_ids(pa.Array.from_buffers(pa.large_binary(), len(sizes), buffers))
            self._batches = [] if ids.text is None else [ids]

    def _keep(self, vertices: NDArray[np.int64]) -> None:
        self._batches = [self._select(vertices)]
        self._rows = len(self._batches[0].numbers)

    def _select(self, vertices: NDArray[np.int64]) -> Ids:
        """The named ones among `vertices`, in order of id."""
        wanted = np.unique(vertices)
        numbers, texts = [wanted[:0]], [pa.array([], pa.large_binary())]
        missing = wanted
        for batch in self._batches:
            rows = columns.first_rows(missing, batch.numbers)
            found = rows >= 0
            numbers.append(missing[found])
            texts.append(_as_bytes(batch.text.take(rows[found])))  # type: ignore[union-attr]
            missing = missing[~found]
        named = np.concatenate(numbers)
        order = np.argsort(named, kind="stable")
        return Ids(named[order], pa.concat_arrays(texts).take(order))


def spell(text: pa.Array) -> list[str]:
    """Ids in the one spelling that all their forms share."""
    return [name.decode(errors="backslashreplace") for name in _tidy(text).to_pylist()]


def _as_bytes(text: pa.Array) -> pa.Array:
    plain = text.dictionary_decode() if isinstance(text, pa.DictionaryArray) else text
    return plain.cast(pa.large_binary())


def _tidy(text: pa.Array) -> pa.Array:
    trimmed = pc.replace_substring_regex(_as_bytes(text), r"^[\t-\r ]+|[\t-\r ]+$", "")
    return pc.replace_substring_regex(trimmed, r"^(0|-?[1-9]\d*)\.0+$", r"\1")
