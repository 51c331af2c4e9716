"""An override for each guess that the readers make, and the limits they keep to."""

from __future__ import annotations

import codecs
from dataclasses import dataclass

from fleet_beam.errors import UsageError

INPUT_FORMATS = ("parquet", "arrow", "csv", "tsv", "jsonl", "mtx")

MAX_LINE_BYTES = 16 << 20
MAX_ID_BYTES = 64 << 10
MAX_NESTING = 200
MAX_COLUMNS = 50_000

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": SPACES,
    "spaces": SPACES,
    "whitespace": SPACES,
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. Whatever is None is worked out from each file's content."""

    input_format: str | None = None
    """One of parquet, arrow, csv, tsv, jsonl and mtx."""
    delimiter: str | None = None
    """The text between fields, or "tab", or "space" for runs of spaces and tabs."""
    header: bool | None = None
    """Whether the first row names the columns."""
    skip_rows: int | None = None
    """The number of lines above the header, or above the first row if there is none."""
    comment: str | None = None
    """The characters that start a comment line, or "none"."""
    encoding: str | None = None
    """Any of Python's text encodings."""
    member: str | None = None
    """The file to read from a zip or tar archive."""
    max_rejected: float = 0.5
    """The run fails when more than this share of its rows is unusable."""

    def __post_init__(self) -> None:
        if self.input_format not in (None, *INPUT_FORMATS):
            raise UsageError(
                f"`input_format` is {self.input_format!r}; use one of {', '.join(INPUT_FORMATS)}."
            )
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if not delimiter or set(delimiter) & set('"\r\n\0'):
                raise UsageError(
                    f"`delimiter` cannot be {delimiter!r}; give the text between two fields."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.skip_rows is not None and self.skip_rows < 0:
            raise UsageError(f"`skip_rows` is {self.skip_rows}; it must be 0 or more.")
        if self.comment is not None and not self.comment.isascii():
            raise UsageError(f"`comment` is {self.comment!r}; give ASCII characters, or none.")
        if not 0 <= self.max_rejected <= 1:
            raise UsageError(f"`max_rejected` is {self.max_rejected}; give a share from 0 to 1.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise UsageError(
                    f"`encoding` {self.encoding!r} is unknown; try utf-8, utf-16 or cp1252."
                ) from None
