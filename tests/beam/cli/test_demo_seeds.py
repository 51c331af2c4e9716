"""The demo's lesson holds for other seeds than its own."""

import pyarrow.compute as pc
import pytest

from fleet_beam.cli import demo_archive as made
from fleet_beam.cli.demo_story import COLUMNS, LOCKSTEP, OPTIONS
from fleet_beam.estimator.stream import Stream
from fleet_beam.io.rows.in_memory import table_to_edges
from fleet_beam.model.blocks import Block
from fleet_beam.model.edges import Columns
from fleet_beam.model.reports import alerts_of
from fleet_beam.model.settings import check_settings


def reports_of(archive, shop, **options):
    """By the day whose midnight they are made at."""
    orders = archive.orders.filter(pc.field("shop") == shop)
    edges, _ = table_to_edges(orders, Columns(**COLUMNS), origin="", names=True)
    block = Block(edges.left, edges.right, edges.time, None, edges.left_names, edges.right_names)
    stream = Stream(check_settings(**OPTIONS | {"top": None} | options), shop)
    return dict(enumerate([*stream.apply(block.ordered()), *stream.finish()], 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 18))
def test_the_sale_lifts_the_count_and_only_the_ring_raises_an_alert(seed):
    archive = made.make_archive(seed)
    # With all of its edges too, so that it is not the sample that hides the sale.
    for options in ({}, {"max_edges": len(archive.orders)}):
        sale = reports_of(archive, made.SALE_SHOP, **options)
        assert sale[made.SALE_DAYS.stop].butterflies > 2 * sale[made.SALE_DAYS.start].butterflies
        assert [alert for report in sale.values() for alert in alerts_of(report)] == []

    ring = reports_of(archive, made.RING_SHOP)
    [(day, alert)] = [(day, alert) for day in ring for alert in alerts_of(ring[day])]
    assert day == made.RING_DAY + 1
    assert len({*alert.left, *alert.right} ^ archive.ring_accounts ^ archive.ring_products) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 13))
def test_the_crew_raises_an_alert_only_with_within(seed):
    archive = made.make_archive(seed)
    assert not any(any(alerts_of(each)) for each in reports_of(archive, made.CREW_SHOP).values())
    crew = reports_of(archive, made.CREW_SHOP, **LOCKSTEP)
    [(day, alert)] = [(day, alert) for day in crew for alert in alerts_of(crew[day])]
    assert day == made.CREW_DAY + 1
    assert {*alert.left, *alert.right} == archive.crew_accounts | archive.crew_products
