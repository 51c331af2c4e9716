"""Temporary files for what cannot be read twice, or by another process: pipes and data frames."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from fleet_beam.model.errors import InputError
from fleet_core.text import spell


@contextmanager
def spooling(name: str, spools: ExitStack) -> Iterator[Path]:
    """A path to write a copy of `name` to, which `spools` removes."""
    try:
        folder = spools.enter_context(tempfile.TemporaryDirectory(prefix="fleet-beam-input-"))
        yield Path(folder, "copy")
    except OSError as error:
        raise InputError(
            f"Cannot copy {name} to a temporary file: {error.strerror or error}; "
            "set TMPDIR to a folder with more room."
        ) from None


def write_table(data: Any, path: Path) -> None:
    """Write a pandas frame, or anything with Arrow's stream interface, batch by batch."""
    stream = _from_pandas(data) if hasattr(data, "to_records") else data
    batches = pa.RecordBatchReader.from_stream(stream)
    with pa.ipc.new_stream(str(path), batches.schema) as copy:
        for batch in batches:
            copy.write_batch(batch)


def _from_pandas(frame: Any) -> pa.Table:
    """Arrow takes one type for a column, so where pandas mixes them the values become text."""
    frame = frame.rename(columns=str)
    has_own_index = frame.index.name is not None and frame.index.name not in frame.columns
    preserve_index = has_own_index or None  # With None, Arrow leaves out an index that is a range.
    try:
        return pa.Table.from_pandas(frame, preserve_index=preserve_index)
    except (pa.ArrowException, OverflowError):
        for name in frame.select_dtypes(["object", "category"]):
            try:
                pa.array(frame[name], from_pandas=True)
            except (pa.ArrowException, OverflowError):
                frame[name] = frame[name].astype(object).map(spell)
    except ValueError as error:
        raise InputError(f"The data frame cannot be read ({error}); rename its columns.") from None
    return pa.Table.from_pandas(frame, preserve_index=preserve_index)
