"""Parses messages as a source does, and gives the result as plain values."""

import json
from types import SimpleNamespace

import pyarrow as pa

from fleet_beam.io.messages.batches import Gathered
from fleet_beam.io.messages.parser import Parser

FIRST_OFFSET = 500
STAMP = 1_700_000_000_000_000


def parse(messages, parser=None, first_offset=FIRST_OFFSET, **options):
    """A dict or a list among `messages` is sent as JSON. All are stamped `STAMP`."""
    gathered = Gathered()
    for at, message in enumerate(messages):
        gathered.add(encoded(message), STAMP, None if first_offset is None else first_offset + at)
    batch = (parser or Parser.from_options(**options)).parse(gathered, "topic/3")
    edges = batch.edges
    sides = [
        [str(id_) for id_ in (ids.tolist() if names is None else names.to_pylist())]
        for ids, names in ((edges.left, edges.left_names), (edges.right, edges.right_names))
    ]
    return SimpleNamespace(
        batch=batch,
        pairs=list(zip(*sides, strict=True)),
        ids=list(zip(edges.left.tolist(), edges.right.tolist(), strict=True)),
        times=edges.time.tolist(),
        keys=None if edges.key is None else edges.key.to_pylist(),
        changes=None if edges.change is None else edges.change.tolist(),
        offsets=batch.sources["row"].to_pylist(),
        rejected=[(row["reason"], row["row"], row["raw"]) for row in batch.rejected.to_pylist()],
        reasons=batch.rejected["reason"].to_pylist(),
    )


def encoded(message):
    return json.dumps(message).encode() if isinstance(message, dict | list) else message


def arrow(table, new=pa.ipc.new_stream, **options):
    sink = pa.BufferOutputStream()
    table = pa.table(table)
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
