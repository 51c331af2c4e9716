"""How fast messages of each form become batches of edges, on one thread and without a runner."""

from __future__ import annotations

import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.json

from benchmarks.harness.clock import best_time
from benchmarks.harness.tables import figure, print_table
from fleet_beam.cli.demo_archive import make_archive
from fleet_beam.cli.demo_story import COLUMNS
from fleet_beam.io.messages.batches import Gathered, Messages
from fleet_beam.io.messages.parser import Parser
from pipelines.publish import records_of

ROWS = 200_000
SLOW_ROWS = 20_000
MANY = 2_000

Case = tuple[str, list[bytes], dict[str, Any]]
"""A name, the messages, and the options that read them."""


def cases(orders: pa.Table, folder: Path) -> Iterator[Case]:
    def published(per_message: int, message_format: str) -> list[bytes]:
        return [m or b"" for m, _ in records_of(orders, None, 0, per_message, message_format)]

    single = published(1, "json")
    yield "JSON, one edge", single, COLUMNS
    broken = [message[:-1] if n % 100 == 0 else message for n, message in enumerate(single)]
    yield "JSON, one edge, 1% broken", broken, COLUMNS
    lines = [line for message in published(MANY, "csv") for line in message.splitlines()[1:]]
    yield "CSV, one edge", lines, {"left": 1, "right": 2, "key": 3, "time": 4}
    forms = {"JSON Lines": "jsonl", "JSON array": "json", "CSV": "csv", "Arrow": "arrow"}
    for name, message_format in forms.items():
        yield f"{name}, {MANY:,} edges", published(MANY, message_format), COLUMNS

    rows = [json.loads(message) for message in single]
    baskets = [
        rows[start] | {"product": [{"sku": row["product"]} for row in rows[start : start + 5]]}
        for start in range(0, len(rows), 5)
    ]
    yield "JSON order, 5 items", list(map(_json, baskets)), COLUMNS | {"right": "product.sku"}
    yield "`parse=json.loads`, one edge", single[:SLOW_ROWS], COLUMNS | {"parse": json.loads}
    events = [_json({"before": None, "after": row, "op": "r"}) for row in rows[:SLOW_ROWS]]
    yield "Debezium JSON, one row", events, COLUMNS | {"message_format": "debezium"}
    fields = [{"name": name, "type": "string"} for name in rows[0]]
    schema = {"type": "record", "name": "Order", "fields": fields}
    (folder / "order.avsc").write_text(json.dumps(schema))
    records = [_avro(row, fastavro.parse_schema(schema)) for row in rows[:SLOW_ROWS]]
    yield "Avro, one edge", records, COLUMNS | {"schema": folder / "order.avsc"}


def in_batches(messages: list[bytes]) -> list[Messages]:
    """As full as a source makes them."""
    batches = [Gathered()]
    for offset, message in enumerate(messages):
        if batches[-1].add(message, 0, offset):
            batches.append(Gathered())
    return [batch.to_messages() for batch in batches if batch.values]


def edges_a_second(messages: list[bytes], options: dict[str, Any]) -> float:
    parser, batches = Parser.from_options(**options), in_batches(messages)
    seconds, edges = best_time(lambda: sum(len(parser.parse(b, "").edges) for b in batches))
    return edges / seconds


def arrows_json_reader(orders: pa.Table) -> float:
    """Rows a second, for the columns' text alone: no ids are hashed and no times are read."""
    text = b"\n".join(m or b"" for m, _ in records_of(orders, None, 0, MANY))
    read = pyarrow.json.ReadOptions(use_threads=False)
    parse = pyarrow.json.ParseOptions(pa.schema(dict.fromkeys(orders.column_names, pa.string())))
    seconds, rows = best_time(lambda: len(pyarrow.json.read_json(io.BytesIO(text), read, parse)))
    return rows / seconds


def _json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _avro(row: dict[str, str], schema: Any) -> bytes:
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, row)
    return b"\0\0\0\0\1" + out.getvalue()


def main() -> None:
    orders = make_archive().orders.slice(0, ROWS)
    baseline = arrows_json_reader(orders)
    with tempfile.TemporaryDirectory() as folder:
        rates = (
            (name, np.mean(list(map(len, messages))), edges_a_second(messages, options))
            for name, messages, options in cases(orders, Path(folder))
        )
        print_table(
            "The demo's orders, with text ids, a key and a time, by CPU time. Arrow's own JSON "
            f"reader, which only finds the fields' text, took {figure(baseline / 1e6)} million "
            "rows a second in the same run.",
            ["A message", "Bytes", "Million edges a second", "Against Arrow's reader"],
            (
                [name, f"{size:,.0f}", figure(rate / 1e6), figure(rate / baseline)]
                for name, size, rate in rates
            ),
        )


if __name__ == "__main__":
    main()
