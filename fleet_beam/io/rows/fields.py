"""Cutting delimited records into fields, a column at a time, whatever their width.

A field may be quoted, with a quote inside it doubled. The patterns here run on bytes, in Arrow.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.columns import is_tested
from fleet_beam.io.rows.options import SPACES
from fleet_beam.io.rows.values import NULL_MARKERS, Mask, as_mask

_INSIDE = rb'(?:[^"]|"")*'
_MARK = b"\xff"  # Never part of UTF-8, so it can stand for the delimiters that count.
_CUT = b"\xfe"
_BLANKS = pa.array(["", *NULL_MARKERS])


def split_fields(records: pa.StringArray, delimiter: str) -> pa.ListArray:
    """Each record's fields, without their quotes."""
    if delimiter == SPACES:
        records = pc.ascii_trim_whitespace(records)
    hard = as_mask(pc.match_substring(records, '"'))
    has_quotes = hard.any()
    if has_quotes and len(delimiter) == 1 and delimiter != SPACES:
        # Quotes that guard no delimiter and no quote can simply be dropped. Parsing them would
        # take a replay of such rows nearly three times the CPU.
        mark = re.escape(delimiter)
        field = f'(?:"[^"{mark}]*"|[^"{mark}]*)'
        hard = ~as_mask(pc.match_substring_regex(records, f"^{field}(?:{mark}{field})*$"))
    easy = records.filter(~hard) if hard.any() else records
    easy = pc.replace_substring(easy, '"', "") if has_quotes else easy
    if delimiter == SPACES:
        fields = pc.ascii_split_whitespace(easy)
    else:
        fields = pc.split_pattern(easy, delimiter)
    if not hard.any():
        return fields
    fields = pa.concat_arrays([fields, _split_quoted(records.filter(hard), delimiter)])
    return fields.take(np.argsort(np.argsort(hard, kind="stable"), kind="stable"))


def field_at(fields: pa.ListArray, index: int) -> pa.StringArray:
    """One field of each record; null where the record is too short."""
    offsets = fields.offsets.to_numpy()
    places = offsets[:-1] + index
    return fields.values.take(pa.array(places, mask=places >= offsets[1:]))


def blanks_as_null(values: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """The same columns, with null for a blank or a null marker in those of a condition."""
    tested = {role: pc.utf8_trim_whitespace(values[role]) for role in filter(is_tested, values)}
    return values | {r: pc.if_else(pc.is_in(v, _BLANKS), None, v) for r, v in tested.items()}


def ends_inside_quotes(records: pa.StringArray, delimiter: str, inside: bool = False) -> Mask:
    """Which lines end within a quoted field, given that they start outside one, or `inside`."""
    quoted = as_mask(pc.match_substring(records, '"'))
    text = records.filter(quoted).view(pa.binary())
    if delimiter == SPACES:
        text = pc.replace_substring_regex(text, rb"\s+", _CUT)
    else:
        text = pc.replace_substring(text, delimiter.encode(), _CUT)
    if inside:
        text = pc.binary_join_element_wise(b'"', text, b"")
    field = rb' *(?:"%s"(?:[^"\xfe][^\xfe]*)?|[^" \xfe][^\xfe]*)?' % _INSIDE
    ends = np.full(len(records), inside)
    ends[quoted] = as_mask(
        pc.match_substring_regex(text, rb'^(?:%s\xfe)* *"%s$' % (field, _INSIDE))
    )
    return ends


def is_well_quoted(records: pa.StringArray, delimiter: str) -> Mask:
    """Which records have quotes only around whole fields, or doubled inside them."""
    gap = r"\s+" if delimiter == SPACES else re.escape(delimiter)
    field = rf'(?: *"{_INSIDE.decode()}" *|[^"\n]*)'
    return as_mask(pc.match_substring_regex(records, rf"^{field}(?:{gap}{field})*$"))


def _split_quoted(records: pa.StringArray, delimiter: str) -> pa.ListArray:
    text = records.view(pa.binary())
    if delimiter == SPACES:
        field, gap, end = rb'"%s"(?:[^"\s]\S*)?|\S+' % _INSIDE, rb"\s+", b" "
    else:
        # A delimiter of any length becomes one byte for a moment.
        text = pc.replace_substring(text, delimiter.encode(), _CUT)
        field, gap, end = rb' *"%s"(?:[^"\xfe][^\xfe]*)?|[^\xfe]*' % _INSIDE, rb"\xfe", _CUT
    text = pc.binary_join_element_wise(text, b"", end)
    text = pc.replace_substring_regex(text, b"(%s)%s" % (field, gap), b"\\1" + _MARK)
    text = pc.replace_substring(pc.binary_slice(text, 0, -1), _CUT, delimiter.encode())
    lists = pc.split_pattern(text, _MARK)
    return pa.ListArray.from_arrays(lists.offsets, _unquote(lists.values).view(pa.string()))


def _unquote(fields: pa.BinaryArray) -> pa.BinaryArray:
    quoted = pc.match_substring_regex(fields, rb'^ *"%s"(?:[^"]|$)' % _INSIDE)
    parts = pc.extract_regex(fields.filter(quoted), rb'(?s)^ *"(?P<in>%s)"(?P<after>.*)$' % _INSIDE)
    inside, after = parts.flatten()
    bare = pc.binary_join_element_wise(pc.replace_substring(inside, b'""', b'"'), after, b"")
    return pc.replace_with_mask(fields, quoted, bare)
