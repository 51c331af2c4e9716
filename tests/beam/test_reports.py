"""The rows of an estimate keep their values through Beam's coders, pickle and Arrow."""

import json
import pickle
import subprocess
import sys
from datetime import UTC, datetime
from types import SimpleNamespace

import apache_beam as beam
import pytest
from apache_beam.utils.timestamp import Timestamp

from fleet_beam.model import reports
from fleet_beam.model.reports import Alert, IncidentLink, Link, ReportedRing, Vertex
from fleet_beam.transforms.alerts import Alerts
from fleet_core.suspects.results import Partner, Suspect

TIME = Timestamp(micros=86_400_000_001)
COUNT = ("shop", TIME, "7d", 9.0, 9.0, 9.0, True, 12, 9, "exact")
LINKS = [Link("007", "tea", TIME), Link("ann", "tea", None)]
RINGS = [
    ReportedRing(["007", "ann"], ["tea"], 2, 80.5, True, 30.0, "a1", False, LINKS),
    ReportedRing(["bob"], ["jam"], 1, 3.5, False, None, None, True, []),
]
TOP = ([Vertex("ann", 4.0)], [])
OF_RINGS = (RINGS, False, 0, [IncidentLink("a1", *LINKS[0])])
OF_SUSPECTS = ([Suspect("ann", 2.5, [Partner("007", 2)], False, False)], False)


def report(top, rings, suspects=None):
    kind = reports.report_type(SimpleNamespace(top=top, rings=rings, suspects=suspects))
    return kind(*COUNT, *TOP * bool(top), *OF_RINGS * bool(rings), *OF_SUSPECTS * bool(suspects))


@pytest.mark.parametrize("top", [None, 3])
@pytest.mark.parametrize("rings", [None, 3])
@pytest.mark.parametrize("suspects", [None, 3])
def test_a_report_has_the_columns_of_its_options(top, rings, suspects):
    row = report(top, rings, suspects)
    extra = ["top_left", "top_right"] * bool(top)
    extra += ["rings", "rings_cut", "learning", "evidence"] * bool(rings)
    extra += ["suspects", "suspects_cut"] * bool(suspects)
    schema = reports.arrow_schema(type(row))
    assert schema.names == list(row._fields) == [*reports.Report._fields, *extra]
    assert reports.to_table([], schema).schema == schema
    coder = beam.coders.registry.get_coder(type(row))
    assert isinstance(coder, beam.coders.RowCoder)
    assert coder.decode(coder.encode(row)) == row


def test_an_alert_is_its_ring_and_its_report():
    (alert,) = reports.alerts_of(report(None, 3))
    assert alert == Alert(*COUNT[:3], ["007", "ann"], ["tea"], 2, 80.5, 30.0, "a1", False, LINKS)
    assert not list(reports.alerts_of(report(3, None)))
    (stored,) = reports.to_table([alert], reports.ALERT_SCHEMA).to_pylist()
    assert stored["links"] == [
        {"left": "007", "right": "tea", "time": datetime(1970, 1, 2, 0, 0, 0, 1, UTC)},
        {"left": "ann", "right": "tea", "time": None},
    ]


def test_evidence_and_suspects_have_their_reports_key_and_time():
    row = report(None, 3, 3)
    assert [*reports.evidence_of(row)] == [("a1", "shop", "007", "tea", TIME, TIME)]
    assert [*reports.suspects_of(row)] == [(*COUNT[:3], "ann", 2.5, [("007", 2)], False, False)]


@pytest.mark.slow
def test_an_alert_goes_to_json_with_a_readable_time(tmp_path):
    row = report(None, 3)
    with beam.Pipeline("FnApiRunner") as pipeline:
        estimates = pipeline | beam.Create([row]).with_output_types(type(row))
        _ = estimates | Alerts(plain=True) | beam.io.WriteToJson(f"{tmp_path}/alerts")
    (written,) = (json.loads(path.read_text()) for path in tmp_path.glob("alerts*"))
    (alert,) = reports.alerts_of(row)
    assert written == json.loads(json.dumps(reports.as_dict(alert)))
    assert written["time"] == "1970-01-02T00:00:00.000001Z"
    assert written["links"][0] == {"left": "007", "right": "tea", "time": written["time"]}


@pytest.mark.slow
def test_another_process_reads_the_rows():
    row = report(3, 3)
    coder = beam.coders.registry.get_coder(type(row))
    program = """
import pickle, sys
from apache_beam.coders import RowCoder
from apache_beam.portability.api import schema_pb2
from fleet_beam.model import reports
schema, encoded, pickled = pickle.load(sys.stdin.buffer)
decoded = RowCoder(schema_pb2.Schema.FromString(schema)).decode(encoded)
table = reports.to_table([decoded, pickled], reports.schema_of(type(pickled)))
ids = [alert.id for alert in reports.alerts_of(decoded)]
pickle.dump((table.to_pylist(), ids), sys.stdout.buffer)
"""
    sent = pickle.dumps((coder.schema.SerializeToString(), coder.encode(row), row))
    done = subprocess.run([sys.executable, "-c", program], input=sent, stdout=subprocess.PIPE)
    expected = reports.to_table([row, row], reports.schema_of(type(row))).to_pylist()
    assert pickle.loads(done.stdout) == (expected, ["a1"])
