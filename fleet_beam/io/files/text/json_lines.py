"""JSON Lines, or an array of records, with nested fields reached by dotted names."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.record_source import Items, RecordSource, Wide
from fleet_beam.io.files.source import Joined, Joiner
from fleet_beam.io.files.text.json_array import one_a_line
from fleet_beam.io.files.text.lines import Lines, join_lines, read_chunks, to_lines
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.guess.formats import ARRAY, BY_LEFT_ID, BY_NUMBER, KEY
from fleet_beam.io.rows.columns import Wanted, find
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.json_records import NOT_JSON, TOO_DEEP, load, parse_json
from fleet_beam.io.rows.records import Missing, locate
from fleet_beam.io.rows.values import as_mask
from fleet_beam.model.errors import InputError

_SAMPLE_ROWS = 16_384
_SAMPLE_RECORDS = 1000
_CHUNKS_SEARCHED = 1024
_NO_RECORD = r"^(?:$|#|%|//|```)"


@dataclass(frozen=True)
class _JsonReader:
    encoding: str | None
    skip: int
    spread: str | None
    fields: Wanted | Items | Wide = ()

    def records(self, content: Content, rows: int) -> Iterator[tuple[pa.BinaryArray, np.ndarray]]:
        """The text and the number of each record, chunk by chunk."""
        chunks = read_chunks(content, self.encoding, rows)
        if self.spread is not None:
            chunks = one_a_line(chunks, content.origin, is_keyed=self.spread != ARRAY)
        for chunk in to_lines(chunks, content.origin, self.skip):
            texts, kept = _records(chunk)
            if self.spread == BY_NUMBER:
                texts = pc.replace_substring_regex(texts, rf"^{KEY}\s*:\s*", "")
            elif self.spread == BY_LEFT_ID:
                texts = pc.replace_substring_regex(texts, rf"^({KEY})\s*:(.*)$", r"[\1,\2]")
            if len(kept):
                _check_end(chunk, texts[-1].as_py(), kept[-1], content.origin)
                yield texts, kept + chunk.first_line

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        for texts, row in self.records(content, rows):
            if isinstance(self.fields, Items | Wide):
                yield self.fields.batch([load(text) for text in texts.to_pylist()], row)
            else:
                values, faults = parse_json(texts, self.fields)
                yield RawBatch(values, row, faults, texts.take)


@dataclass(frozen=True)
class _JsonJoiner:
    columns: Wanted

    def join(self, contents: list[bytes]) -> Joined | None:
        chunk, counts = join_lines(contents)
        if chunk.count != counts.sum() or not all(data.startswith(b'{"') for data in contents):
            return None
        texts, kept = _records(chunk)
        values, faults = parse_json(texts, self.columns)
        batch = RawBatch(values, kept, faults, texts.take)
        return None if batch.broken().any() else Joined(batch, counts, 1)


class JsonSource(RecordSource):
    """The fields that a file's first records have."""

    def __init__(
        self,
        content: Content,
        encoding: str | None,
        skip: int,
        spread: str | None,
        wanted: Sequence[str],
    ) -> None:
        self._texts = _JsonReader(encoding, skip, spread)
        self.form = "JSON, with rows counted in records" if spread else "JSON Lines"
        found = (texts for texts, _ in self._texts.records(content, _SAMPLE_ROWS))
        texts = next(found, pa.array([]))[:_SAMPLE_RECORDS].to_pylist()
        loaded = [load(text) for text in texts]
        super().__init__(content, loaded)
        reaches_in = any("." in name for name in wanted)
        if len(loaded) == 1 and not reaches_in and next(found, None) is None:
            _refuse_document(loaded[0], content.origin)
        for name in _with_parts(wanted, self.names) if self.names else ():
            if find(name, self.names) is None:
                loaded = loaded + self._some_with(name)
                super().__init__(content, loaded)
        if TOO_DEEP in loaded and not self.names:
            raise InputError(f"{content.origin} has {TOO_DEEP}, the limit; flatten it first.")
        if loaded and not self.names:
            raise InputError(
                f"{content.origin} does not have one JSON object a line, as it starts with "
                f"{texts[0][:60].decode(errors='replace')!r}; write it again as JSON Lines."
            )

    def _reader(self, fields: Wanted | Items | Wide) -> _JsonReader:
        return replace(self._texts, fields=fields)

    def joiner(self, chosen: dict[str, int]) -> Joiner | None:
        is_plain = self._texts == _JsonReader(None, 0, None)
        return _JsonJoiner(self._columns(chosen)) if is_plain and not self._items(chosen) else None

    def _some_with(self, name: str) -> list[Any]:
        """Records that have a field which the first ones lack, as most tweets lack a poll."""
        is_object = find(name, list(self._objects)) is not None
        chunks = self._texts.records(self._content, _SAMPLE_ROWS)
        for texts, _ in itertools.islice(chunks, _CHUNKS_SEARCHED // (64 if is_object else 1)):
            for key in name.split("."):
                texts = texts.filter(pc.match_substring(texts, key, ignore_case=True))
            for record in map(load, texts[:_SAMPLE_RECORDS].to_pylist()):
                value = locate(record, name)[1] if isinstance(record, dict) else Missing
                is_known = is_object and isinstance(value, dict | None)
                if value not in (Missing, []) and not is_known:
                    return [record]
        return []


def _with_parts(wanted: Sequence[str], names: list[str]) -> Iterator[str]:
    """The names, with A and B in place of "A,B" unless a field is called so."""
    for name in wanted:
        yield from map(str.strip, name.split(",")) if find(name, names) is None else [name]


def _check_end(chunk: Lines, last: bytes, index: int, origin: str) -> None:
    is_open = last[:1] == b"{" and last.count(b"{") > last.count(b"}")
    if chunk.ends_abruptly and is_open and load(last) is NOT_JSON:
        raise InputError(
            f"{origin} is cut: it ends inside a record, on line {chunk.first_line + index}; "
            "fetch or write it again."
        )


def _records(chunk: Lines) -> tuple[pa.BinaryArray, np.ndarray]:
    """The text of each record, without an array's commas, and its index in the chunk."""
    texts = pc.ascii_trim(chunk.lines, " \t,\x1e")
    # Matching the pattern on every line would add half to the CPU of a replay.
    other = ~as_mask(pc.starts_with(texts, "{"))
    if other.any():
        other[other] = as_mask(pc.match_substring_regex(texts.filter(other), _NO_RECORD))
        texts = texts.filter(~other)
    return texts.view(pa.binary()), np.flatnonzero(~other)


def _refuse_document(document: Any, origin: str) -> None:
    """Refuse a file's only record if it is no row itself, but holds the rows."""
    fields = document if isinstance(document, dict) else {}
    sizes = {name: len(value) for name, value in fields.items() if isinstance(value, dict | list)}
    tables = [name for name in sizes if _is_table(fields[name])]
    own = [value for value in fields.values() if isinstance(value, str) or type(value) is int]
    if len(fields) > 1 and not tables and all(isinstance(v, list) for v in fields.values()):
        raise InputError(
            f"{origin} is one JSON object of lists. If each key is a left id, and its list the "
            "right ids, give `layout='adjacency'`; otherwise write one object a line."
        )
    is_by_key = len(sizes) == len(fields) > 2
    if (tables and len(own) < 2) or (tables and max(sizes.values()) > 3) or is_by_key:
        where = f"inside {max(tables, key=sizes.__getitem__)!r}" if tables else "under their keys"
        raise InputError(
            f"{origin} is one JSON document, with its rows {where}; name `left` and `right` in "
            "it with dots, or write one object a line, as jq -c does."
        )


def _is_table(value: Any) -> bool:
    """Whether it is a list of records, or one of pandas' columns by row number."""
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict | list)
    return bool(value) and all(map(str.isdigit, value))
