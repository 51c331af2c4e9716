"""A table's changes, from Debezium in Avro through Kafka and Flink to S3."""

import io
import json
import random
import re
import time

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from confluent_kafka import Producer

from fleet_core import count_butterflies
from pipelines.publish import create_topic
from tests.beam.messages.test_avro import framed, record
from tests.beam.sinks.conftest import bucket, s3_mock  # noqa: F401

pytestmark = [pytest.mark.flink, pytest.mark.chaos]

ROW = record("Row", customer="long", product="string")
EVENT = record("Envelope", before=["null", ROW], after=["null", "Row"], op="string")


def changes(retail):
    """The events that fill a table with France's orders and then edit it, and its last rows."""
    orders = retail.filter((pc.field("country") == "France") & pc.field("customer").is_valid())
    rows = orders.group_by(["customer", "product"], use_threads=False).aggregate([]).to_pylist()
    events = [{"op": "r", "after": row} for row in rows]
    random.Random(0).shuffle(rows)
    for _ in range(1_000):
        events += [{"op": "d", "before": rows.pop()}, None]
    for number, old in enumerate(rows[:1_000]):
        rows[number] = old | {"customer": -old["customer"]}
        events.append({"op": "u", "before": old, "after": rows[number]})
    # One transaction deletes rows and inserts them again, with 600 offsets between the two.
    events += [{"op": "d", "before": row} for row in rows[-600:]]
    return events + [{"op": "c", "after": row} for row in rows[-600:]], rows


def publish(kafka, messages, stamp):
    """All in one millisecond. Every other message has its schema's id in a header."""
    producer = Producer(
        {"bootstrap.servers": kafka, "enable.idempotence": True, "max.in.flight": 1}
    )
    for number, message in enumerate(messages):
        cut = 5 if message and number % 2 else 0
        headers = {"__value_schema_id": message[:cut]} if cut else None
        producer.produce("changes", message and message[cut:], timestamp=stamp, headers=headers)
    assert producer.flush(120) == 0


@pytest.fixture
def store(bucket, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    return bucket


def test_the_count_follows_the_table(kafka, cluster, start, retail, empty_registry, store):
    registry = empty_registry
    registry.entries["/schemas/ids/3"] = {"schema": json.dumps(EVENT)}
    registry.troubles += ["hang up", (503, {})] * 2
    events, rows = changes(retail)
    unknown = framed(99, EVENT, events[0])
    messages = [unknown, *(event and framed(3, EVENT, event) for event in events)]
    first = (int(time.time()) // 3_600 - 2) * 3_600_000
    create_topic(kafka, "changes", 1)
    publish(kafka, messages, first)

    command = start(
        *("stream", f"--kafka={kafka}", "--topic=changes", f"--flink_master={cluster.address}"),
        *("--message-format=debezium", f"--schema-registry={registry.url}"),
        *("--left=customer", "--right=product", "--every=1h", f"--output={store.url}/out"),
        *store.flags,
    )

    def written(table):
        keys = command.until(lambda: list(filter(re.compile(table).search, store.keys())), table)
        return pq.read_table(io.BytesIO(store.get(keys[0]))).to_pylist()

    [report], [rejected] = written("estimates"), written("rejected")
    command.interrupt()
    truth = count_butterflies([row["customer"] for row in rows], [row["product"] for row in rows])
    assert (report["butterflies"], report["exact"]) == (truth, True)
    assert (rejected["raw"], rejected["row"]) == (unknown, 0)
    assert not registry.troubles
    left_behind = store.keys()
    others = [key for key in left_behind if not key.endswith(".parquet")]
    assert others == ["out/_checkpoints/options.json"]
