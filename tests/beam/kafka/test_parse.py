import itertools
import json
import struct
from types import SimpleNamespace

import pytest

from fleet_beam.io.kafka import parse
from fleet_beam.io.kafka.hold import AS_BEFORE, NO_HOLD
from fleet_beam.io.kafka.parse import ParseDeliveries, ParseRecords
from fleet_beam.io.kafka.watermark import Reason
from fleet_beam.io.messages.parser import Parser
from tests.beam.messages.test_avro import FIRST, NAMED, ORDER

NOW = 1_700_000_000_000
RECORDS = [(500 + 2 * n, 10 * n, value) for n, value in enumerate([b"a,b", b"\xff", b"c,d"] * 3)]

_readers = itertools.count()


def part(partition, heard_at, records=(), lost=(0, 0), truncated=(0, 0), backlog=0):
    contact = (heard_at, NOW, 0, NOW if backlog else heard_at, backlog, 0)
    heads = [struct.pack("<3q", offset, at, len(value)) for offset, at, value in records]
    head = struct.pack("<12q", partition, len(records), *lost, *truncated, *contact)
    return b"".join([head, *heads, *(value for *_, value in records)])


@pytest.fixture
def send():
    """Gives one reader's deliveries to a new instance of the DoFn each time, as a runner may."""
    reader = next(_readers)

    def deliver(clock, *parts, **options):
        step = ParseDeliveries("topic", Parser.from_options(), quiet_after=10**7, **options)
        delivery = struct.pack("<3q", reader, clock, len(parts)) + b"".join(parts)
        return [(*held.value, held.timestamp) for held in step.process(delivery)]

    return deliver


def test_records_give_the_same_batch_and_hold_together_or_one_by_one(send):
    _, (partition, together, _) = send(NOW, part(1, NOW), part(3, NOW, RECORDS))
    step = ParseRecords("topic", Parser.from_options())
    step.setup()
    step.start_bundle()
    for offset, at, value in RECORDS:
        step.process(SimpleNamespace(partition=3, offset=offset, timestamp=at, value=value))
    (single,) = step.finish_bundle()

    assert partition == single.value[0] == 3
    for batch in (together, single.value[1]):
        assert batch.edges.time.tolist() == [0, 20_000, 30_000, 50_000, 60_000, 80_000]
        assert batch.rejected["row"].to_pylist() == [502, 508, 514]
        assert set(batch.rejected["origin"].to_pylist()) == {"topic/3"}
    assert single.timestamp.micros == 30_000


def test_a_partition_without_records_sends_an_element_only_when_its_hold_changes(send):
    def holds(seconds, **conditions):
        now = NOW + 1000 * seconds
        return send(now, part(7, now, **conditions))

    assert holds(0) == [(7, None, AS_BEFORE)]
    assert holds(5) == []
    assert holds(11) == [(7, None, NO_HOLD)]
    assert holds(12) == []
    ((_, _, hold),) = holds(13, backlog=1)
    assert hold.micros == 1000 * (NOW + 11_500)


def test_one_message_of_many_edges_that_are_dated_ahead_closes_no_tick():
    step = ParseRecords("topic", Parser.from_options(left=1, right=2, time=3))
    step.setup()
    for offset, year in enumerate([2001, 2002, 2003, 2004, 2020]):
        step.start_bundle()
        value = b"a,b,%d-01-01\n" % year * 500
        step.process(SimpleNamespace(partition=0, offset=offset, timestamp=NOW, value=value))
        (held,) = step.finish_bundle()
    assert held.timestamp.to_utc_datetime().year == 2003


def test_deleted_records_are_rejected_with_their_offsets(send):
    ((_, batch, _),) = send(NOW, part(2, NOW, lost=(40, 3)))
    assert len(batch.edges) == 0
    assert batch.rejected.to_pylist() == [
        {"reason": "deleted unread", "origin": "topic/2", "row": 40, "raw": b"offsets 40 to 42"}
    ]


@pytest.mark.parametrize("packaged", [True, False])
def test_a_packaged_job_logs_why_it_stands_still(send, packaged, caplog):
    for seconds in (0, 40):
        send(NOW + 1000 * seconds, part(4, NOW), logs_stalls=packaged)
    assert ("partition 4 of topic topic cannot be heard" in caplog.text) == packaged


def test_a_truncation_is_told_of(send, caplog):
    assert [batch for _, batch, _ in send(NOW, part(2, NOW, truncated=(5, 4)))] == [None]
    assert "offsets 5 to 8 of topic/2" in caplog.text


def test_no_hold_moves_until_the_last_of_a_deliverys_batches(send, monkeypatch):
    monkeypatch.setattr("fleet_beam.io.messages.parser.MOST_BATCH_BYTES", 100)
    *sent, _ = send(NOW, part(0, NOW, RECORDS, lost=(40, 3)), part(1, NOW))
    assert sum(len(batch.edges) for _, batch, _ in sent) == 6
    assert [hold == AS_BEFORE for *_, hold in sent] == [True] * (len(sent) - 1) + [False]
    assert len(sent) > 2


def test_beams_connector_takes_a_schemas_id_from_the_header(empty_registry):
    empty_registry.entries["/schemas/ids/1"] = {"schema": json.dumps(FIRST)}
    step = ParseRecords("topic", Parser.from_options(schema_registry=empty_registry.url, **NAMED))
    step.setup()
    step.start_bundle()
    headers = [SimpleNamespace(key=key, value=ORDER[:5]) for key in ("trace", "__value_schema_id")]
    for value, sent in ((ORDER[5:], headers), (ORDER, headers[:1]), (ORDER, None)):
        step.process(SimpleNamespace(partition=0, offset=0, timestamp=0, value=value, headers=sent))
    (held,) = step.finish_bundle()
    assert held.value[1].edges.left.tolist() == [5] * 3


def test_the_gauges_name_the_awaited_partition(send, monkeypatch):
    gauges = {}

    def gauge(_, name):
        return SimpleNamespace(set=lambda value: gauges.update({name: value}))

    monkeypatch.setattr(parse.Metrics, "gauge", gauge)
    send(NOW, part(0, NOW, RECORDS, backlog=8), part(1, NOW))
    assert (gauges["watermark_lag_ms"], gauges["awaited_partition"]) == (-1, 1)

    later = NOW + 20_000
    send(later, part(0, later, backlog=8), part(1, later))
    assert gauges == {
        "watermark_lag_ms": later - 30,
        "awaited_partition": 0,
        "awaited_reason": Reason.BACKLOG,
        "backlog_records": 8,
    }
    send(later + 9000, part(0, later + 9000, backlog=8), part(1, later))
    assert (gauges["awaited_partition"], gauges["awaited_reason"]) == (1, Reason.UNHEARD)
