"""JSON Lines: one record a line, with nested fields reached by dotted names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.edges import Columns
from fleet_beam.errors import InputError, UsageError
from fleet_beam.inputs.convert import RawBatch
from fleet_beam.inputs.json_records import NOT_JSON, TOO_DEEP, load, parse_json
from fleet_beam.inputs.lines import Block, read_blocks
from fleet_beam.inputs.records import fields_of
from fleet_beam.inputs.source import Split
from fleet_beam.inputs.unpacking import Content
from fleet_beam.inputs.values import as_mask

_SAMPLE_RECORDS = 1000
_NO_RECORD = r"^(?:[\[\]]?$|\[\]$|#|%|//|```)"


@dataclass(frozen=True)
class _JsonReader:
    encoding: str | None
    skip: int
    columns: Columns

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        for block in read_blocks(content, self.encoding, rows, self.skip):
            texts, kept = _records(block)
            if not len(kept):
                continue
            last = texts[-1].as_py()
            if block.ends_abruptly and last[:1] == b"{" and last[-1:] != b"}":
                raise InputError(
                    f"{content.origin} is cut: it ends inside a record, on line "
                    f"{block.first_line + kept[-1]}; fetch or write it again."
                )
            values, faults = parse_json(texts, self.columns)
            yield RawBatch(values, kept + block.first_line, faults, block.lines.take(kept).take)


class JsonSource:
    """The fields that a file's first records have."""

    form = "JSON Lines"

    def __init__(self, content: Content, encoding: str | None, head: Block) -> None:
        self._content, self._encoding, self._skip = content, encoding, head.first_line - 1
        texts = _records(head)[0][:_SAMPLE_RECORDS].to_pylist()
        loaded = [load(text) for text in texts]
        self.names = list(dict.fromkeys(name for record in loaded for name in _names(record)))
        is_spread = texts[:1] == [b"{"] or 2 * loaded.count(NOT_JSON) > len(loaded) > 0
        is_array = len(loaded) == 1 and isinstance(loaded[0], list) and b"{" in texts[0]
        if loaded and loaded.count(TOO_DEEP) == len(loaded):
            raise InputError(f"{content.origin} has {TOO_DEEP}, the limit; flatten it first.")
        if is_spread or is_array:
            raise InputError(
                f"{content.origin} does not have one JSON object a line, as it starts with "
                f"{texts[0][:60].decode(errors='replace')!r}; if it is one JSON array, "
                "jq -c '.[]' turns it into JSON Lines."
            )

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        """The whole file."""
        if "left" not in chosen or "right" not in chosen:
            raise UsageError(f"The ids of {self._content.origin} must be fields, not partitions.")
        named: dict[str, Any] = {role: self.names[index] for role, index in chosen.items()}
        reader = _JsonReader(self._encoding, self._skip, Columns(**named))
        return [Split(self._content, reader, self._content.file.size)]


def _records(block: Block) -> tuple[pa.BinaryArray, np.ndarray]:
    """The text of each record, and its index in the block. An array's commas are dropped."""
    texts = pc.ascii_trim(block.lines, " \t,\x1e")
    other = ~as_mask(pc.starts_with(texts, "{"))
    if other.any():
        other[other] = as_mask(pc.match_substring_regex(texts.filter(other), _NO_RECORD))
        texts = texts.filter(~other)
    if len(texts) and (texts[0].as_py().startswith("[{") or texts[-1].as_py().endswith("}]")):
        texts = pc.replace_substring_regex(texts, r"^\[(\{.*\})$|^(\{.*\})\]$", r"\1\2")
    return texts.view(pa.binary()), np.flatnonzero(~other)


def _names(record: Any) -> Iterator[str]:
    for name, value in (fields_of(record) or {}).items():
        if isinstance(value, dict):
            yield from (f"{name}.{inner}" for inner in _names(value))
        else:
            yield name
