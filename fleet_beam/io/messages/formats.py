"""The formats that a message may be in, and which of them each message is."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.messages import arrow_rows, csv_rows, debezium, json_rows, objects
from fleet_beam.io.messages.avro import NEEDS_A_SCHEMA
from fleet_beam.io.messages.batches import Unread
from fleet_beam.io.messages.found import Found
from fleet_beam.io.messages.lines import first_bytes, lengths, trim_start
from fleet_beam.io.rows.options import MAX_LINE_BYTES
from fleet_beam.io.rows.values import Mask, as_mask

EMPTY = "empty message"
TOO_LARGE = f"message over {MAX_LINE_BYTES >> 20} MiB"
COMPRESSED = "compressed message: let the producer's client compress it, or unpack it with parse="

_GZIP, _ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
DECODERS = ("parse", "schema", "schema_registry")
"""The options that turn a message into Python objects."""


class MessageFormat(NamedTuple):
    """A value of `message_format`."""

    read: Callable[[Unread, Found], None]
    looks_like: Callable[[pa.BinaryArray], Mask] | None = None
    """Picks out its messages, when no format is named. The formats are asked in their order."""
    decoders: tuple[str | None, ...] = (None,)
    """Which of `DECODERS` go with it. None stands for giving none."""
    has_changes: bool = False
    """Whether its messages say themselves what they add and remove."""


FORMATS = {
    "arrow": MessageFormat(arrow_rows.read, arrow_rows.looks_like_arrow),
    "json": MessageFormat(json_rows.read, json_rows.looks_like_json),
    "csv": MessageFormat(csv_rows.read, lambda messages: np.ones(len(messages), bool)),
    "avro": MessageFormat(objects.read, decoders=("schema_registry", "schema")),
    "debezium": MessageFormat(debezium.read, decoders=(None, *DECODERS), has_changes=True),
}


def _read_any(unread: Unread, found: Found) -> None:
    if found.reading.decode is not None:
        objects.read(unread, found)
        return
    for each in FORMATS.values():
        if each.looks_like is not None and len(unread.places):
            if (chosen := each.looks_like(unread.values)).any():
                each.read(unread.only(chosen), found)
            unread = unread.only(~chosen)


ANY_FORMAT = MessageFormat(_read_any, decoders=(None, *DECODERS))


def read_messages(message_format: MessageFormat, found: Found) -> None:
    """Find every row of `found.messages`. A message that gives none is refused."""
    values, is_decoded = found.messages.values, found.reading.decode is not None
    unread = Unread(values, np.arange(len(values)))
    unread = found.sift(unread, lengths(unread.values) > MAX_LINE_BYTES, TOO_LARGE)
    if not is_decoded:
        unread = unread._replace(values=trim_start(unread.values))
    if message_format.has_changes:  # A tombstone only follows the delete that counts.
        unread = unread.only(lengths(unread.values) > 0)
    unread = found.sift(unread, lengths(unread.values) == 0, EMPTY)
    if not is_decoded:
        unread = found.sift(unread, first_bytes(unread.values) == 0, NEEDS_A_SCHEMA)
        unread = found.sift(unread, _is_compressed(unread.values), COMPRESSED)
    if len(unread.places):
        message_format.read(unread, found)


def _is_compressed(messages: pa.BinaryArray) -> Mask:
    """Such a message must be kept whole, and not be cut into lines."""
    return as_mask(pc.or_(pc.starts_with(messages, _GZIP), pc.starts_with(messages, _ZSTD)))
