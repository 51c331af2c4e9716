"""Excel workbooks: one sheet is written out as CSV, whose header is then found as usual.

openpyxl reads a sheet row by row. calamine is faster, but holds every cell of the rectangle that a
sheet spans, so its memory has no bound.
"""

from __future__ import annotations

import array
import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from fleet_beam.io.files import extras
from fleet_beam.io.files.paths import InputFile, some_of
from fleet_beam.io.files.spooling import spooling
from fleet_beam.io.files.unpacking import Content, any_error_as_damage
from fleet_beam.model.errors import InputError, UsageError
from fleet_core.text import spell

MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 100_000_000
"""In the rectangle that a sheet spans."""

_MAX_ROWS = 1 << 20
Sheets = dict[str, Callable[[], Iterator[Any]]]
"""For each visible sheet, a way to its rows."""


def sheet_as_csv(content: Content, wanted: str | None, spools: ExitStack) -> Content:
    """The `wanted` sheet, or the only one with a table, as a file that `spools` removes.

    A line of it is a row of the sheet.
    """
    with content.random_access() as file, any_error_as_damage(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions that openpyxl does not know.
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        sheets = (_open_xlsx if is_zip else _open_xls)(file, content.origin, wanted)
        name = _choose(sheets, wanted, content.origin)
        origin = f"{content.origin}:{name}"
        with spooling(origin, spools) as path:
            _write(_readable(sheets[name](), origin), path, origin)
    return Content(InputFile(origin, str(path), path.stat().st_size))


def _open_xlsx(file: Any, origin: str, wanted: str | None) -> Sheets:
    # A zip's reader gives no more bytes than its directory states.
    unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
    _check_size(unpacked, origin)
    openpyxl = extras.library("openpyxl", "excel", f"{origin} is an Excel workbook")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = [s for s in book.worksheets if s.sheet_state == "visible" or s.title == wanted]
    for sheet in sheets:
        sheet.reset_dimensions()  # Many writers state a wrong size, and rows past it would be lost.
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}


def _open_xls(file: Any, origin: str, wanted: str | None) -> Sheets:
    stored = file.read(MAX_UNPACKED_BYTES + 1)
    _check_size(len(stored), origin)
    if "EncryptedPackage".encode("utf-16-le") in stored:
        raise InputError(f"{origin} is a workbook with a password; save it without one.")
    xlrd = extras.library("xlrd", "excel", f"{origin} is an Excel workbook")
    book = xlrd.open_workbook(file_contents=stored, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(sheet: Any) -> Callable[[], Iterator[Any]]:
        return lambda: (list(map(value, row)) for row in sheet.get_rows())

    return {s.name: rows_of(s) for s in book.sheets() if not s.visibility or s.name == wanted}


def _check_size(unpacked: int, origin: str) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{origin} is a workbook of over {MAX_UNPACKED_BYTES >> 30} GiB when unpacked, the "
            "limit; save the sheet as CSV."
        )


def _choose(sheets: Sheets, wanted: str | None, origin: str) -> str:
    if wanted is not None:
        matches = [name for name in sheets if name.casefold() == wanted.casefold()]
    else:
        widths = {name: _first_width(_readable(rows(), origin)) for name, rows in sheets.items()}
        matches = [name for name in sheets if 0 < widths[name] == max(widths.values())]
    if len(matches) == 1:
        return matches[0]
    if not matches and wanted is None:
        raise InputError(f"There are no rows in {origin}; check that it is the right workbook.")
    problem = "has several sheets" if wanted is None else f"has no sheet {wanted!r}"
    raise UsageError(
        f"{origin} {problem}; choose one with `member`: {some_of(matches or list(sheets))}."
    )


def _first_width(rows: Iterator[list[str]]) -> int:
    """0 for an empty sheet, 1 for one column, as notes have, and 2 for a table."""
    width = 0
    for row in rows:
        if (width := max(width, sum(map(bool, row)))) > 1:
            return 2
    return width


def _readable(rows: Iterator[Any], origin: str) -> Iterator[list[str]]:
    """Each row's text, up to its last cell that has any."""
    cells = 0
    for number, row in enumerate(rows, 1):
        cells += len(row)
        _check_cells(number, cells, origin)
        texts = ["" if value is None else _text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        yield texts


def _check_cells(rows: int, cells: int, origin: str) -> None:
    if rows > _MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{origin} spans over {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows, the limit; clear any "
            "stray cells far from the table, or save the sheet as CSV."
        )


def _text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, datetime.time | datetime.timedelta):
        return str(value)
    return spell(value) or ""


def _write(rows: Iterator[list[str]], path: Path, origin: str) -> None:
    """Write the rows padded to one width, which is known only once all have been seen."""
    ragged, widths, width = path.with_suffix(".ragged"), array.array("I"), 0
    with ragged.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for count, row in enumerate(rows, 1):
            writer.writerow(row)
            width = max(width, len(row))
            widths.append(len(row))
            _check_cells(count, len(row) and count * width, origin)
    with ragged.open("rb") as lines, path.open("wb") as padded:
        for line, own in zip(lines, widths, strict=True):
            padded.write(line[:-1] + b"," * (own and width - own) + b"\n")
    ragged.unlink()
