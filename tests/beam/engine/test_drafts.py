"""Searching later ticks on other threads changes no report."""

import threading

import pyarrow as pa
import pytest

import fleet_core
from fleet_beam.estimator import drafts
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY
from fleet_beam.model.settings import check_settings
from fleet_core.rings import search


def passing_crews():
    """Each day has a ring, and so many new ids that the sketch soon forgets its members' names."""
    days = [*range(12), *range(400, 406)]  # The pause outlasts the history of alerts.
    rows = [(f"{d} crew {n % 6}", f"{d} bait {n // 6}", d) for d in days for n in range(30)]
    rows += [(f"{d} user {n}", f"{d} item {n}", d) for d in days for n in range(1_500)]
    left, right, day = map(pa.array, zip(*rows, strict=True))
    ids = map(fleet_core.vertex_ids, (left, right))
    return Block(*ids, day.to_numpy() * DAY, None, left, right).ordered()


@pytest.mark.parametrize("max_edges", [100_000, 2_000], ids=["exact", "sampled"])
def test_reports_are_those_of_one_thread(monkeypatch, max_edges):
    options = {"window": ["1d", "2d"], "every": "1d", "rings": 3, "alert_threshold": 30}
    settings, block = check_settings(max_edges=max_edges, **options), passing_crews()
    searchers, grow = set(), search.grow_blocks

    def grow_and_note(*arguments):
        searchers.add(threading.get_ident())
        return grow(*arguments)

    def reports(threads):
        monkeypatch.setattr(fleet_core, "get_threads", lambda: threads)
        stream = Stream(settings, None)
        return [*stream.apply(block), *stream.finish()]

    monkeypatch.setattr(drafts, "FEWEST_EDGES", 1)
    monkeypatch.setattr(search, "grow_blocks", grow_and_note)
    expected = reports(1)
    assert searchers == {threading.get_ident()}
    assert sum(ring.alert for report in expected for ring in report.rings) == 18
    assert reports(3) == expected
    assert len(searchers) > 1
