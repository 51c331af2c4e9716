"""Matrix Market: a matrix's rows are the left vertices, and its columns the right ones."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.source import Source, Split, whole_file
from fleet_beam.io.files.text.delimited import DelimitedReader
from fleet_beam.io.files.text.lines import Lines
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.guess.dialect import Dialect
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.options import SPACES
from fleet_beam.io.rows.values import as_mask
from fleet_beam.model.errors import InputError

BANNER = re.compile(rb"(?i)\s*%+ *MatrixMarket")

_NAMES = ("row", "column", "value")
_MAX_DENSE_SIDE = 10_000_000
_ZERO = r"^[+-]?0*\.?0*(?:[eE][+-]?\d+)?$"


@dataclass(frozen=True)
class _MatrixReader:
    encoding: str | None
    skip: int
    width: int
    """The number of fields on a line."""
    shape: tuple[int, int]
    entries: int
    symmetry: str
    is_dense: bool
    chosen: dict[str, int] = field(default_factory=dict)

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        names, widths = ("",) * self.width, range(self.width, self.width + 1)
        dialect = Dialect(SPACES, names, False, self.skip, widths, self.width, "%", False)
        every = {str(index): index for index in range(self.width)}
        seen = 0
        for batch in DelimitedReader(self.encoding, dialect, every).batches(content, rows // 2):
            first, seen = seen, seen + len(batch.row)
            if seen > self.entries:
                break
            if self.is_dense:
                batch = self._nonzero(batch, first)
            yield self._edges(batch)
        if seen != self.entries:
            raise InputError(
                f"{content.origin} is cut or corrupt: its size line promises {self.entries:,} "
                f"entries, and it has {'more' if seen > self.entries else f'{seen:,}'}; "
                "fetch or write it again."
            )

    def _nonzero(self, batch: RawBatch, first: int) -> RawBatch:
        """Give coordinates to the values, which are stored column by column, and drop zeros."""
        height, columns = self.shape[0], np.arange(self.shape[1])
        top = {"general": 0 * columns, "skew-symmetric": columns + 1}.get(self.symmetry, columns)
        starts = np.concatenate([[0], np.cumsum(height - top)])
        place = np.arange(first, first + len(batch.row))
        column = np.searchsorted(starts, place, side="right") - 1
        row = place - starts[column] + top[column]
        zeros = [as_mask(pc.match_substring_regex(part, _ZERO)) for part in batch.values.values()]
        values = {"0": pa.array(row + 1), "1": pa.array(column + 1), "2": batch.values["0"]}
        return replace(batch, values=values).without(np.all(zeros, axis=0))

    def _edges(self, batch: RawBatch) -> RawBatch:
        """A symmetric matrix stores one triangle; each entry off the diagonal stands for two."""
        values = dict(batch.values)
        if self.symmetry != "general":
            row, column = values["0"], values["1"]
            twice = as_mask(pc.not_equal(row, column)) & ~batch.broken()
            entry = np.repeat(np.arange(len(row)), 1 + twice)
            is_mirror = np.diff(entry, prepend=-1) == 0
            batch = batch.take(entry)
            values = dict(batch.values)
            values["0"] = pc.if_else(is_mirror, batch.values["1"], batch.values["0"])
            values["1"] = pc.if_else(is_mirror, batch.values["0"], batch.values["1"])
        chosen = {role: values[str(index)] for role, index in self.chosen.items()}
        return replace(batch, values=chosen)


class MatrixSource(Source):
    """A Matrix Market file's banner and size line."""

    has_header = False

    def __init__(self, content: Content, encoding: str | None, head: Lines) -> None:
        banner = head.data.lstrip().partition(b"\n")[0].decode().lower().split()
        kinds = ("symmetric", "skew-symmetric", "hermitian")
        symmetry = next((kind for kind in kinds if kind in banner), "general")
        is_dense = "array" in banner
        lines = np.flatnonzero(~head.comments("%"))
        size = head.lines[lines[0]].as_py() if len(lines) else ""
        if not re.fullmatch(rf"\s*(?:[0-9]{{1,18}}(?:\s+|$)){{{3 - is_dense}}}", size):
            raise InputError(
                f"{content.origin} is cut or corrupt: a Matrix Market file gives its size after "
                f"the comments, and this one has {size[:60]!r}; fetch or write it again."
            )
        sizes = [int(number) for number in size.split()]
        rows, columns = sizes[:2]
        if is_dense and max(rows, columns) > _MAX_DENSE_SIDE:
            raise InputError(
                f"{content.origin} is a dense matrix with a side over {_MAX_DENSE_SIDE:,}, the "
                "limit; write it in coordinate form."
            )
        stored = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
        numbers = 0 if "pattern" in banner else 2 if "complex" in banner else 1
        self._content = content
        self._reader = _MatrixReader(
            encoding,
            skip=head.first_line + int(lines[0]),
            width=max(numbers, 1) if is_dense else 2 + numbers,
            shape=(rows, columns if symmetry == "general" else rows),
            entries=stored.get(symmetry, rows * (rows + 1) // 2) if is_dense else sizes[2],
            symmetry=symmetry,
            is_dense=is_dense,
        )
        self.names = list(_NAMES if numbers else _NAMES[:2])
        self.form = "Matrix Market" + (" array, zeros left out" if is_dense else "")
        if symmetry != "general":
            self.form += f", {symmetry}, so each entry is mirrored"

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        return whole_file(self._content, replace(self._reader, chosen=chosen))
