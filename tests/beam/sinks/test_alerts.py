"""From reports with rings to DIR/alerts/."""

from types import SimpleNamespace

import apache_beam as beam
import duckdb
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

import fleet_beam as fb
from fleet_beam.model.reports import ALERT_SCHEMA, Link, ReportedRing, report_type
from fleet_beam.transforms.alerts import Alerts
from fleet_beam.transforms.write import WriteAlerts
from tests.beam.transforms.running import in_process

WithRings = report_type(SimpleNamespace(rings=3))


def ring(name, left=("007", "08", "9"), alert=True):
    links = [Link(left[0], "x", Timestamp(5))]
    return ReportedRing(list(left), ["x", "y", "z"], 9, 50.0, alert, 30.0, name, False, links)


def report(*rings, key="shop"):
    return WithRings(key, Timestamp(60), "1m", 9.0, 9.0, 9.0, True, 9, 9, "tsw", list(rings))


def replay(reports, then):
    with in_process() as pipeline:
        then(pipeline | beam.Create(reports).with_output_types(WithRings))


def test_only_rings_that_alert_come_out_and_are_written(tmp_path):
    def check(estimates):
        alerts = estimates | Alerts()
        assert_that(alerts | beam.Map(lambda alert: alert.id), equal_to(["a", "b"]))
        _ = alerts | WriteAlerts(tmp_path)

    replay([report(ring("b"), ring(None, alert=False), ring("a")), report()], check)
    query = f"select id, \"left\"[1], links[1].right from '{tmp_path}/alerts/*.parquet'"
    assert duckdb.sql(query).fetchall() == [("a", "007", "x"), ("b", "007", "x")]


def test_a_replay_without_alerts_leaves_an_empty_table(tmp_path):
    replay([report(ring(None, alert=False))], lambda estimates: estimates | WriteAlerts(tmp_path))
    table = pq.read_table(tmp_path / "alerts")
    assert (len(table), table.column_names) == (0, ALERT_SCHEMA.names)


@pytest.mark.parametrize("step", [Alerts(), WriteAlerts("unused")])
def test_estimates_without_rings_are_refused(step):
    with pytest.raises(fb.UsageError, match="`rings`"):
        _ = in_process() | beam.Create([(1, 2)]) | fb.EstimateButterflies() | step


def test_a_restart_raises_no_alert_twice(tmp_path):
    def run(*reports):
        stream = test_stream.TestStream().add_elements([TimestampedValue(r, 60) for r in reports])
        options = PipelineOptions(["--streaming", "--savepoint_path=somewhere"])
        with beam.Pipeline("BundleBasedDirectRunner", options) as pipeline:
            estimates = pipeline | stream.advance_watermark_to_infinity()
            _ = estimates | Alerts() | WriteAlerts(tmp_path)
        return sorted(pq.read_table(tmp_path / "alerts")["id"].to_pylist())

    first, other = ring("a"), ring("b", left="pqr")
    assert run(report(first)) == ["a"]
    assert run(report(first, other), report(ring("c"), key="another shop")) == ["a", "b", "c"]
    # An edge that was late before the restart came in time after it, and the ring gained a member.
    assert run(report(ring("d", left=("007", "08", "9", "10")))) == ["a", "b", "c"]
