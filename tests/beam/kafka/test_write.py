import json

from apache_beam.utils.timestamp import Timestamp

from fleet_beam.model.reports import Alert, Link
from fleet_beam.transforms.write_kafka import MOST_BYTES, record_of

ALERT = Alert(
    key="shop",
    time=Timestamp(1_700_000_000),
    window="7d",
    left=["007", "9007199254740993"],
    right=["café"],
    edges=2,
    score=41.5,
    threshold=30.0,
    id="00c0ffee00c0ffee",
    sampled=False,
    links=[Link("007", "café", Timestamp(1_699_999_999.5)), Link("9007199254740993", "café", None)],
)


def test_an_alert_is_keyed_by_its_id_and_keeps_ids_as_text():
    key, message = record_of(ALERT)
    assert key == b"00c0ffee00c0ffee"
    assert json.loads(message) == {
        **ALERT._asdict(),
        "time": "2023-11-14T22:13:20Z",
        "links": [
            {"left": "007", "right": "café", "time": "2023-11-14T22:13:19.500000Z"},
            {"left": "9007199254740993", "right": "café", "time": None},
        ],
        "truncated": False,
    }


def test_a_ring_too_large_for_a_record_keeps_its_latest_links_or_its_first_members():
    ids = [f"{number:0200}" for number in range(8000)]
    links = [Link(left, "café", None) for left in ids]
    messages = [record_of(ALERT._replace(left=left, links=links))[1] for left in (ids[:9], ids)]
    few, many = map(json.loads, messages)

    assert all(len(message) <= MOST_BYTES for message in messages)
    assert few["truncated"] and many["truncated"]
    assert (few["left"], few["links"][-1]["left"]) == (ids[:9], ids[-1])
    assert (many["left"], many["right"]) == (ids[:4000], ["café"])
