"""Telling a file's format from its first bytes. Each format is a `Source` in its own module."""

from __future__ import annotations

import re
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
from fleet_beam.io.files.text.json_lines import JsonSource, spread_as
from fleet_beam.io.files.text.lines import Block, detect_encoding, read_blocks
from fleet_beam.io.files.text.matrix_market import BANNER, MatrixSource
from fleet_beam.io.files.text.networkx import NetworkxSource, spaced_ids
from fleet_beam.io.files.text.wide import sniff_wide
from fleet_beam.io.files.unpacking import Content, unpack
from fleet_beam.io.guess.dialect import sniff
from fleet_beam.io.rows.options import MAX_LINE_BYTES, ReadOptions
from fleet_beam.model.errors import InputError, UsageError
from fleet_core.text import is_utf8

_LAKES = {DELTA: open_delta, ICEBERG: open_iceberg}
# Text may start with PAR1 or ORC too, but these formats go on with a byte that text does not have.
_BINARY: dict[str, tuple[bytes, Callable[[Content], Source]]] = {
    "parquet": (rb"PAR1[^\t -~]", ParquetSource),
    "arrow": (rb"ARROW1\x00|\xff\xff\xff\xff", open_ipc),
    "avro": (rb"Obj\x01", AvroSource),
    "orc": (rb"(?s)ORC.{0,40}[\x00-\x08]", open_orc),
}
_WORKBOOK = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0")
_UNSUPPORTED = {
    rb"FEA1\x00": "Feather 1; write it again as Feather 2 or Parquet",
    rb"PARE[^\t -~]": "encrypted Parquet; decrypt it first",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"7z\xbc\xaf|Rar!\x1a": "an archive of a kind that fleet-beam cannot open; unpack it first",
    rb"(?s)\s*(<.*)?<(graphml|gexf)\b": "GraphML or GEXF; write its edges as CSV",
    rb"(?i)\s*<(!doctype|html|\?xml)": "HTML or XML, as from a failed download; fetch it again",
    rb"(?i)dl[\s,]+n[rcm]?\s*=": "UCINET's DL; export it as a two-mode Pajek network, or as CSV",
    rb"(?i)(\s*%.*\n)*\s*@relation\s": "Weka's ARFF; save it as CSV",
    rb"(Creator .*\n)?(Version .*\n)?\s*graph\s*\[": "GML; write its edges as CSV",
    rb"(strict )?(di)?graph( [^\n,;]+)?\s*\{\s": "Graphviz's DOT; write its edges as CSV",
    rb"(c\b.*\n)*p [a-z]+ \d+ \d+\s": "a DIMACS graph; write its edges as CSV",
    rb"(#.*\n)*[^{\n]+ \d+\r?\n\S+ \{('.*)?\}\s": "a multiline adjacency list; write an edge list",
    rb"\d+:\r?\n\d+,\d": "in blocks, as the Netflix Prize's data is; put a block's id on its lines",
    rb"\x80[\x02-\x05]|\x93NUMPY": "a pickle or a NumPy array; write it as Parquet or CSV",
    rb"version https://git-lfs": "a Git LFS pointer; run git lfs pull",
}
_JSON = re.compile(rb"""(?:\s*(?:#|%|//|```).*\n)*[\s\x1e]*(?:\{ *["'}]|\[ *[-"\d].*\],?\n)""")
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
    form = options.input_format or _binary_format(head, content.origin)
    source: Source | None
    if form == "excel":
        source, member = _open_sheet(sheet_as_csv(content, member, spools), options, wanted), None
    elif form in _BINARY:
        source = _BINARY[form][1](content)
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


def _binary_format(head: bytes, origin: str) -> str | None:
    if origin.lower().endswith(".parquet"):
        return "parquet"
    if _WORKBOOK.match(head):  # Any other zip has been unpacked.
        return "excel"
    return next((name for name, (mark, _) in _BINARY.items() if re.match(mark, head)), None)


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
        _refuse_other_formats(start, encoding, content.origin)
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
    elif form == "json" or (is_open and _is_json(head)):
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
    content: Content, encoding: str | None, head: Block, options: ReadOptions, wanted: Sequence[str]
) -> Source | None:
    sniffed = (sniff_wide if options.is_wide else sniff)(head, options, wanted, content.origin)
    return DelimitedSource(content, encoding, *sniffed) if sniffed else None


def _is_json(head: Block) -> bool:
    """By its first record or, where that one is broken, by most of its lines."""
    braces = np.frombuffer(head.data, np.uint8)[head.offsets[:-1]] == ord("{")
    return bool(_JSON.match(head.data)) or (braces.mean() >= 0.5 and b'\n{"' in head.data)


def _refuse_other_formats(start: bytes, encoding: str | None, origin: str) -> None:
    for mark, what in _UNSUPPORTED.items():
        if re.match(mark, start):
            raise InputError(f"{origin} is {what}.")
    controls = len(re.findall(rb"[\x00\x02-\x08\x0e-\x19\x1c\x1d]", start))
    if encoding is None and controls > max(2, len(start) / 25):
        raise InputError(
            f"{origin} is corrupt, or neither text nor a format that fleet-beam reads; if it is "
            "text, say so with `input_format`."
        )


def _head(content: Content, encoding: str | None, skip: int) -> Block:
    """Enough of the first lines to guess from, however long the comments are."""
    parts, rows, size = [], 0, 0
    with closing(read_blocks(content, encoding, _HEAD_ROWS, skip)) as blocks:
        for block in blocks:
            parts.append(block.data)
            rows += int(np.count_nonzero(~block.comments("#%", only_plain=True)))
            size += len(block.data)
            if rows >= _HEAD_LINES or size > (MAX_LINE_BYTES if rows < 4 else 1 << 20):
                break
    return Block(b"".join(parts), skip + 1, is_last=True)
