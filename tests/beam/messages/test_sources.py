"""The sources, with a test stream in the place of Beam's connectors."""

import json

import apache_beam as beam
import pyarrow.parquet as pq
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

import fleet_beam as fb
from tests.beam.messages.test_debezium import EVENTS, event, row
from tests.beam.transforms.running import streaming

SUBSCRIPTION = "projects/p/subscriptions/s"


def test_pubsub_messages_reach_parquet_or_are_rejected(tmp_path, monkeypatch, caplog):
    square = [json.dumps({"left": u, "right": v}).encode() for u in "ab" for v in "xy"]
    stream = (
        test_stream.TestStream()
        .add_elements([TimestampedValue(message, 30) for message in [*square, b"{"]])
        .advance_watermark_to(100)
        .add_elements([TimestampedValue(b"c,x", 31)])
        .advance_watermark_to_infinity()
    )
    monkeypatch.setattr(beam.io, "ReadFromPubSub", lambda **_: stream)
    monkeypatch.setattr("fleet_beam.model.notices._last_said", {})
    with streaming() as pipeline:
        estimate = fb.EstimateButterflies(window="1m", top=1).with_rejected()
        estimates, rejected = pipeline | fb.ReadPubSub(SUBSCRIPTION) | estimate
        _ = estimates | fb.WriteEstimates(tmp_path)
        _ = rejected | fb.WriteRejected(tmp_path)

    first, drained = pq.read_table(tmp_path / "estimates").to_pylist()
    assert (first["butterflies"], drained["butterflies"]) == (1, 0)
    assert first["top_left"][0]["id"] in "ab"
    reasons = {
        row["raw"]: row["reason"] for row in pq.read_table(tmp_path / "rejected").to_pylist()
    }
    assert reasons.keys() == {b"{", b"c,x"}
    assert reasons[b"c,x"] == "late"
    assert "freshly stamped" in caplog.text


def test_a_transaction_applies_in_its_order_though_its_events_come_in_any(tmp_path, monkeypatch):
    rows = [row(user, item, stars=5) for user in "abc" for item in "xy"]
    log = [
        *(event("c", after=each) for each in rows),
        *(event("d", each) for each in rows),
        *(event("c", after=each) for each in rows),
        event("u", rows[0], rows[0] | {"stars": 0}),
    ]
    stream = test_stream.TestStream()
    for lsn, change in reversed(list(enumerate(log, 1))):
        change["source"]["lsn"] = lsn
        stream.add_elements([TimestampedValue(json.dumps(change).encode(), 30)])
    monkeypatch.setattr(
        beam.io, "ReadFromPubSub", lambda **_: stream.advance_watermark_to_infinity()
    )
    with streaming() as pipeline:
        edges = pipeline | fb.ReadPubSub(SUBSCRIPTION, where="stars > 0", **EVENTS)
        _ = edges | fb.EstimateButterflies(every="1m") | fb.WriteEstimates(tmp_path)
    assert pq.read_table(tmp_path / "estimates")["butterflies"].to_pylist() == [1]
    counters = pipeline.result.metrics().query(MetricsFilter().with_name("rows_left_out"))
    assert sum(counter.result for counter in counters["counters"]) == 1


def test_a_wrong_subscription_is_refused_at_once():
    with pytest.raises(fb.UsageError, match="projects/PROJECT/subscriptions/NAME"):
        fb.ReadPubSub("orders")
