"""Rings and alerts as the commands print them."""

import csv
import io
import json

import pyarrow as pa
import pytest

from fleet_beam.cli.alerts import alert_lines
from fleet_beam.cli.results import print_estimates
from fleet_beam.cli.summary import alert_summary
from fleet_beam.model.durations import DAY
from fleet_beam.model.reports import ALERT_SCHEMA, REPORT_SCHEMA, ReportedRing, schema_of, to_table
from tests.beam.engine import test_alerts as streams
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
    assert lines[0].split()[-3:] == ["ring", "score", "alert"]
    assert [line.split()[7:] for line in lines[1:4]] == [
        [],
        ["4", "x", "1", "1,200", "ab12"],
        ["4", "x", "1", "1,200", "(earlier:", "ab12)"],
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


def test_a_row_has_the_size_and_the_score_of_the_ring_whose_id_it_shows(printed):
    older, new = ring(900, False, id="older"), ring(46, left=["a", "b"])
    out = printed([[older, new], [older, new, ring(40, id="third")]], "table").out
    assert [line.split()[7:] for line in out.splitlines()[1:3]] == [
        ["2", "x", "1", "46", "ab12"],
        ["2", "x", "1", "46", "ab12", "and", "1", "more"],
    ]


def test_a_ring_that_has_alerted_says_so_and_names_what_it_resembles(printed):
    out = printed([[ring(alert=False, alerted_at=START, resembles="cd34")]], "table").out
    assert out.splitlines()[-2:] == [
        "  It has already alerted at 2025-03-01, as ab12.",
        "  It shares its accounts or its items with alert cd34.",
    ]


def written(tmp_path, reports):
    return str(write(tmp_path, to_table(reports, schema_of(type(reports[0])))))


@pytest.mark.parametrize(
    ("days", "options", "said"),
    [
        (
            5,
            {},
            "The stream is still learning what is ordinary, and cannot alert before 1970-01-16.",
        ),
        (
            20,
            {},
            "The best ring's stream was still learning, and could not alert before 1970-01-16.",
        ),
        (5, {"window": None, "every": None}, "cannot alert for another 14 reports."),
    ],
)
def test_a_run_that_could_not_alert_says_until_when(tmp_path, days, options, said):
    path = written(tmp_path, streams.play(streams.traffic(days), streams.ring(2), **options))
    raised, why = alert_summary(path, DAY)
    assert raised == "Raised 0 alerts."
    assert said in why


def test_a_run_that_has_learnt_only_counts_its_alerts_and_its_cut_reports(tmp_path):
    reports = streams.play(streams.traffic(20), streams.ring(17))
    reports[3] = reports[3]._replace(rings_cut=True)
    raised, cut = alert_summary(written(tmp_path, reports), DAY)
    assert raised.startswith("Raised 1 alert. ")
    assert "a limit in 1 report," in cut


def test_a_table_is_followed_by_the_best_suspects(tmp_path, capsys):
    reports = streams.play(streams.traffic(3), streams.ring(1), rings=None, suspects=12)
    print_estimates(written(tmp_path, reports), "table")
    title, *lines = capsys.readouterr().out.partition("\n\n")[2].splitlines()
    best = max((each for report in reports for each in report.suspects), key=lambda s: s.score)
    assert title.startswith("The first 10 of 12 suspects in shop at 1970-01-")
    assert len(lines) == 10
    assert lines[0].split()[:5] == [
        best.id,
        "score",
        f"{best.score:.1f}",
        "with",
        best.partners[0].id,
    ]


def test_an_infinite_threshold_is_printed_as_valid_json(cli, tmp_path):
    rows = [f"{user},{item}" for user in "abc" for item in "xyz"]
    (path := tmp_path / "ring.csv").write_text("\n".join(["left,right", *rows]))
    done = cli(f"estimate {path} --rings 1 --alert-threshold inf --format json")
    (found,) = json.loads(done.out, parse_constant=pytest.fail)["rings"]
    assert found["threshold"] > 1e308 and not found["alert"]
