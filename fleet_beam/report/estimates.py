"""Reads the estimates that a replay or a streaming job wrote."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.io.storage.folders import join
from fleet_beam.model.errors import InputError
from fleet_beam.report.files import parquet_files

_COUNTS = pa.schema(
    {
        "key": pa.dictionary(pa.int32(), pa.string()),
        "window": pa.dictionary(pa.int32(), pa.string()),
        "time": pa.timestamp("us", "UTC"),
        "edges": pa.int64(),
        "butterflies": pa.float64(),
        "lower": pa.float64(),
        "upper": pa.float64(),
        "exact": pa.bool_(),
        "algorithm": pa.dictionary(pa.int32(), pa.string()),
    }
)
_TOP = ["top_left", "top_right"]
_PLACE = ["key", "time", "window"]


class StoredEstimates:
    """The finished Parquet files under `folder/estimates`, or under `folder` itself.

    The counts are held in memory. Top vertices and rings are far larger, so they stay on disk until
    they are asked for.
    """

    def __init__(self, folder: str) -> None:
        self._files = parquet_files(join(folder, "estimates")) or parquet_files(folder)
        if not self._files:
            raise InputError(
                f"{folder} holds no estimates; give the --output folder of a finished "
                "'fleet-beam estimate', or of a 'fleet-beam stream' that has reported"
            )
        tables, columns = zip(*map(_read_counts, self._files), strict=True)
        self._columns = dict(zip(self._files, columns, strict=True))
        self.has_rings = any("rings" in names for names in columns)
        self._sizes = [len(table) for table in tables]
        self.counts: pa.Table = pa.concat_tables(tables).unify_dictionaries()
        if not len(self.counts):
            raise InputError(f"the run in {folder} reported no estimate, so there is none to show")

    def top_vertices(self, rows: NDArray[np.intp]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each of these rows of `counts` that has top vertices, with its two lists."""
        rows = np.unique(rows)
        start = 0
        for file, size in zip(self._files, self._sizes, strict=True):
            if _TOP[0] in self._columns[file] and len(_between(rows, start, start + size)):
                yield from _read_top(file, rows, start)
            start += size

    def rings(self) -> Iterator[pa.Table]:
        """Tables with a row for each ring of each report, and its `key`, `time` and `window`."""
        for file in (file for file in self._files if "rings" in self._columns[file]):
            with parquet_file(file) as parquet:
                for batch in parquet.iter_batches(4096, columns=[*_PLACE, "rings"]):
                    if len(reports := pc.list_parent_indices(batch["rings"])):
                        rings = pa.Table.from_struct_array(batch["rings"].flatten())
                        for name in _PLACE:
                            rings = rings.append_column(name, batch[name].take(reports))
                        yield rings


def _between(rows: NDArray[np.intp], start: int, stop: int) -> NDArray[np.intp]:
    return rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)]


def _read_counts(file: str) -> tuple[pa.Table, list[str]]:
    """A file's counts, and the names of all of its columns."""
    with parquet_file(file) as parquet:
        if not set(_COUNTS.names) <= set(parquet.schema_arrow.names):
            raise InputError(
                f"{file} does not hold estimates; run 'fleet-beam estimate' on it with "
                "--output DIR, then 'fleet-beam report DIR'"
            )
        return parquet.read(_COUNTS.names).cast(_COUNTS), parquet.schema_arrow.names


def _read_top(file: str, rows: NDArray[np.intp], start: int) -> Iterator[tuple[int, Any]]:
    with parquet_file(file) as parquet:
        for batch in parquet.iter_batches(8192, columns=_TOP):
            wanted = _between(rows, start, start + len(batch))
            yield from zip(wanted.tolist(), batch.take(wanted - start).to_pylist(), strict=True)
            start += len(batch)
