"""Rings and alerts as the commands print them."""

import csv
import io
import json

import pyarrow as pa
import pytest

from fleet_beam.cli.alerts import alert_lines
from fleet_beam.cli.results import print_estimates
from fleet_beam.model.reports import ALERT_SCHEMA, REPORT_SCHEMA, ReportedRing, schema_of
from tests.beam.report.runs import START, series, write

IDS = ["007", "1e5", "Ann Lee", "\x1b[2J"]
SCHEMA = REPORT_SCHEMA.append(pa.field("rings", pa.list_(pa.struct(schema_of(ReportedRing)))))
PRINTED = [
    "Alert ab12 in toys at 2025-03-02, window 7d:",
    "  ring   4 x 1, 4 edges, score 1,200 (threshold 30)",
    r'  left   007 1e5 "Ann Lee" \x1b[2J',
    "  right  =1+1",
]


def ring(score=1200.0, alert=True, **more):
    links = [{"left": "007", "right": "=1+1", "time": START}] if alert else []
    sides = {"left": IDS, "right": ["=1+1"], "edges": 4, "links": links, "sampled": False}
    return sides | {"score": score, "threshold": 30.0, "alert": alert, "id": "ab12"} | more


@pytest.fixture
def printed(tmp_path, capsys):
    def printed(rings, form, **options):
        rows = series("toys", range(len(rings)))
        rows = [row | {"rings": own} for row, own in zip(rows, rings, strict=True)]
        print_estimates(str(write(tmp_path, pa.Table.from_pylist(rows, SCHEMA))), form, **options)
        return capsys.readouterr()

    return printed


def test_a_table_marks_the_alert_and_is_followed_by_it(printed):
    lines = printed([[], [ring()], [ring(alert=False)]], "table").out.splitlines()
    assert lines[0].split()[-4:] == ["best", "ring", "score", "alert"]
    assert [line.split()[7:] for line in lines[1:4]] == [
        [],
        ["4", "x", "1", "1,200", "ab12"],
        ["4", "x", "1", "1,200"],
    ]
    assert lines[4:] == ["", *PRINTED]


def test_a_row_of_the_alerts_folder_prints_the_same():
    [row] = pa.Table.from_pylist([series("toys", [0, 0])[1] | ring()], ALERT_SCHEMA).to_pylist()
    assert alert_lines(row) == PRINTED


@pytest.mark.parametrize("form", ["csv", "json"])
def test_data_keeps_ids_as_text_and_alerts_stay_out_of_it(printed, form):
    out, err = printed([[], [ring()]], form)
    if form == "csv":
        rings = [json.loads(row["rings"]) for row in csv.DictReader(io.StringIO(out))]
    else:
        rings = [json.loads(line)["rings"] for line in out.splitlines()]
    link = {"left": "007", "right": "=1+1", "time": "2025-03-01T00:00:00Z"}
    assert rings == [[], [ring(links=[link], resembles=None, alerted_at=None)]]
    assert err.splitlines() == PRINTED


def test_a_brief_table_shows_an_alert_whose_row_it_leaves_out(printed):
    out = printed(
        [[ring()] if 20 <= day < 27 else [] for day in range(99)], "table", brief=True
    ).out
    assert out.count("\nAlert ab12") == 5
    assert "first 5 of 7 alerts" in out


def test_without_an_alert_the_best_rings_are_shown(printed):
    rings = [[ring(5, False)], [ring(20, False, sampled=True), ring(9, False)], [ring(7, False)]]
    after = printed(rings, "table").out.partition("\n\n")[2]
    assert after.startswith("The best rings in toys at 2025-03-02, window 7d:")
    assert (after.count("  ring "), after.count("found in a sample")) == (2, 1)


def test_a_large_ring_is_wrapped_and_counted():
    alert = ring(left=[f"customer-{n}" for n in range(1000)], key=None, time=None, window=None)
    lines = alert_lines(alert)
    assert lines[0] == "Alert ab12:"
    assert max(map(len, lines)) <= 80
    assert " ".join(lines[2:-1]).split()[1:] == [*alert["left"][:50], "(and", "950", "more)"]
