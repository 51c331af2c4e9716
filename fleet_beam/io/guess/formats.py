"""Telling a file's format and encoding from its first bytes."""

from __future__ import annotations

import codecs
import re

import numpy as np

from fleet_beam.io.files.text.lines import Lines
from fleet_beam.model.errors import InputError

# Text may start with PAR1 or ORC too, but these formats go on with a byte that text does not have.
_BINARY = {
    "parquet": rb"PAR1[^\t -~]",
    "arrow": rb"ARROW1\x00|\xff\xff\xff\xff",
    "avro": rb"Obj\x01",
    "orc": rb"(?s)ORC.{0,40}[\x00-\x08]",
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
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

ARRAY, BY_NUMBER, BY_LEFT_ID = "array", "records by number", "lists by left id"
_SPREAD = re.compile(r'\s*(?:\[\s*\{\s*"|\[\s*\[|\[\s*\]\s*$|\{[ \t]*[\r\n]\s*")')
KEY = r'"(?:[^"\\]|\\.)*"'
_NUMBERED = re.compile(r'\s*\{\s*"\d+"\s*:\s*\{\s*"(?!\d+")')
_LISTS = re.compile(
    rf"\s*\{{\s*{KEY}\s*:\s*\[[^\[\]{{}}]*(?:$|\]\s*(?:\}}\s*$|,\s*{KEY}\s*:\s*\[))"
)


def binary_format(head: bytes, origin: str) -> str | None:
    """The format of a file that is not text, if it is one that can be read."""
    if origin.lower().endswith(".parquet"):
        return "parquet"
    if _WORKBOOK.match(head):  # Any other zip has been unpacked.
        return "excel"
    return next((name for name, mark in _BINARY.items() if re.match(mark, head)), None)


def detect_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 by a mark or by zero bytes. None is UTF-8, else Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) <= max(even, odd) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def spread_as(opening: str, layout: str | None) -> str | None:
    """How a JSON document that starts so holds its records, unless they keep to lines."""
    has_lines = re.search(r"\}\s*\n\s*\{", opening) is not None
    if _NUMBERED.match(opening) and not has_lines:
        return BY_NUMBER  # As pandas' to_json(orient="index") writes them.
    if layout == "adjacency" and _LISTS.match(opening) and not has_lines:
        return BY_LEFT_ID
    return ARRAY if _SPREAD.match(opening) else None


def is_json(head: Lines) -> bool:
    """By its first record or, where that one is broken, by most of its lines."""
    braces = np.frombuffer(head.data, np.uint8)[head.offsets[:-1]] == ord("{")
    return bool(_JSON.match(head.data)) or (braces.mean() >= 0.5 and b'\n{"' in head.data)


def refuse_other_formats(start: bytes, encoding: str | None, origin: str) -> None:
    """Name a format that cannot be read, before it is taken for a table."""
    for mark, what in _UNSUPPORTED.items():
        if re.match(mark, start):
            raise InputError(f"{origin} is {what}.")
    controls = len(re.findall(rb"[\x00\x02-\x08\x0e-\x19\x1c\x1d]", start))
    if encoding is None and controls > max(2, len(start) / 25):
        raise InputError(
            f"{origin} is corrupt, or neither text nor a format that fleet-beam reads; if it is "
            "text, say so with `input_format`."
        )
