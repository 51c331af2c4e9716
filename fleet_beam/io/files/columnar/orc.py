"""ORC, through Arrow's reader, a stripe at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from fleet_beam.io.files.columnar.arrow_source import ArrowSource, DataFile
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.unpacking import Content
from fleet_beam.model.errors import InputError

_HIVE_TRANSACTIONS = ["operation", "originalTransaction", "bucket", "rowId"]


def open_orc(content: Content) -> Source:
    """An ORC file's schema."""
    from pyarrow import orc

    with content.random_access() as file:
        schema = orc.ORCFile(file).schema
    if schema.names[:4] == _HIVE_TRANSACTIONS:
        raise InputError(
            f"{content.origin} is part of a transactional Hive table, whose deleted rows only Hive "
            "can tell; export the table from there."
        )
    return ArrowSource(content.origin, "ORC", schema, [DataFile(content, _Stripes())])


@dataclass(frozen=True)
class _Stripes:
    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        from pyarrow import orc

        with content.random_access() as file:
            stored = orc.ORCFile(file)
            for stripe in range(stored.nstripes):
                batch = stored.read_stripe(stripe, names)
                batch.validate(full=True)
                yield batch
