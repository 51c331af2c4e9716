"""Opening a file in its format. Each format is a `Source` in its own module."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fleet_beam.io.files.avro import AvroSource
from fleet_beam.io.files.columnar.ipc import open_ipc
from fleet_beam.io.files.columnar.orc import open_orc
from fleet_beam.io.files.columnar.parquet import ParquetSource
from fleet_beam.io.files.excel import sheet_as_csv
from fleet_beam.io.files.lakes.delta import open_delta
from fleet_beam.io.files.lakes.iceberg import open_iceberg
from fleet_beam.io.files.paths import DELTA, ICEBERG, InputFile
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.text import pajek
from fleet_beam.io.files.text.delimited import DelimitedSource
from fleet_beam.io.files.text.json_lines import JsonSource
from fleet_beam.io.files.text.lines import Lines, read_lines
from fleet_beam.io.files.text.matrix_market import BANNER, MatrixSource
from fleet_beam.io.files.text.networkx import NetworkxSource, spaced_ids
from fleet_beam.io.files.unpacking import Content, unpack
from fleet_beam.io.guess.dialect import sniff
from fleet_beam.io.guess.formats import (
    binary_format,
    detect_encoding,
    is_json,
    refuse_other_formats,
    spread_as,
)
from fleet_beam.io.guess.wide import sniff_wide
from fleet_beam.io.rows.options import MAX_LINE_BYTES, ReadOptions
from fleet_beam.model.errors import UsageError
from fleet_core.text import is_utf8

_LAKES = {DELTA: open_delta, ICEBERG: open_iceberg}
_BINARY: dict[str, Callable[[Content], Source]] = {
    "parquet": ParquetSource,
    "arrow": open_ipc,
    "avro": AvroSource,
    "orc": open_orc,
}
_HEAD_ROWS = 2048
_HEAD_LINES = 100


def open_source(
    file: InputFile, options: ReadOptions, wanted: Sequence[str], spools: ExitStack
) -> Source | None:
    """The file in its format, or None if it is empty. `wanted` helps to find a header."""
    if file.lake is not None:
        return _LAKES[file.lake](file)
    content, head = unpack(file, options.member)
    if not head:
        return None
    member = options.member if content.origin == file.name else None  # Unless an archive took it.
    form = options.input_format or binary_format(head, content.origin)
    source: Source | None
    if form == "excel":
        source, member = _open_sheet(sheet_as_csv(content, member, spools), options, wanted), None
    elif form in _BINARY:
        source = _BINARY[form](content)
    else:
        source = _open_text(content, head, replace(options, member=member), wanted)
    if member is not None and not isinstance(source, pajek.PajekSource):
        raise UsageError(f"{file.name} is neither an archive nor a workbook; leave out `member`.")
    if source is None or not source.names:
        return None
    source.format = form or type(source).__name__
    if content.layers:
        source.form += ", in " + " in ".join(kind for kind, _ in reversed(content.layers))
    return source


def _open_sheet(sheet: Content, options: ReadOptions, wanted: Sequence[str]) -> Source | None:
    options = replace(options, delimiter=",", comment=options.comment or "none")
    source = _open_table(sheet, None, _head(sheet, None, options.skip_rows or 0), options, wanted)
    if source is not None:
        header = source.form.partition(", ")[2].replace("line", "row")
        source.form = f"Excel, sheet {sheet.origin.rpartition(':')[2]!r}, {header}"
    return source


def _open_text(
    content: Content, start: bytes, options: ReadOptions, wanted: Sequence[str]
) -> Source | None:
    form, encoding = options.input_format, options.encoding or detect_encoding(start)
    if form is None and options.encoding is None:
        refuse_other_formats(start, encoding, content.origin)
    skip = options.skip_rows or 0
    is_open = form is None and options.delimiter is None
    opening = start.decode(encoding or "utf-8", "ignore").lstrip("\ufeff")
    source: Source | None
    if (is_open or form == "json") and not skip and (spread := spread_as(opening, options.layout)):
        source = JsonSource(content, encoding, skip, spread, wanted)
    elif not (head := _head(content, encoding, skip)).data.strip():
        return None
    elif form == "mtx" or (form is None and BANNER.match(head.data)):
        source = MatrixSource(content, encoding, head)
    elif form == "pajek" or (form is None and pajek.START.match(head.data)):
        source = pajek.PajekSource(content, encoding, options.member)
    elif form == "json" or (is_open and is_json(head)):
        source = JsonSource(content, encoding, skip, None, wanted)
    elif is_open and not options.is_wide and (words := spaced_ids(head)):
        source = NetworkxSource(content, encoding, skip, words)
    elif (source := _open_table(content, encoding, head, options, wanted)) is None:
        return None
    if encoding is not None:
        source.form += f", {encoding.upper()}"
    elif not is_utf8(pa.array([start.rstrip(bytes(range(0x80, 0x100)))]))[0]:
        source.form += ", Windows-1252 where it is not UTF-8"
    return source


def _open_table(
    content: Content, encoding: str | None, head: Lines, options: ReadOptions, wanted: Sequence[str]
) -> Source | None:
    sniffed = (sniff_wide if options.is_wide else sniff)(head, options, wanted, content.origin)
    return DelimitedSource(content, encoding, *sniffed) if sniffed else None


def _head(content: Content, encoding: str | None, skip: int) -> Lines:
    """Enough of the first lines to guess from, however long the comments are."""
    parts, rows, size = [], 0, 0
    with closing(read_lines(content, encoding, _HEAD_ROWS, skip)) as chunks:
        for chunk in chunks:
            parts.append(chunk.data)
            rows += int(np.count_nonzero(~chunk.comments("#%", only_plain=True)))
            size += len(chunk.data)
            if rows >= _HEAD_LINES or size > (MAX_LINE_BYTES if rows < 4 else 1 << 20):
                break
    return Lines(b"".join(parts), skip + 1, is_last=True)
