import csv
import io
import json

import pytest

from fleet_beam.cli.results import SCREENFUL, print_estimates
from fleet_beam.model.reports import iso_time
from tests.beam.report.runs import series, write

AWKWARD = ["=1+1", " @SUM(A1)", "+A1", "-A1", "a;=1", 'a,"b"', "\x1b[2J\x9b\u202e", "two\nlines"]


@pytest.fixture
def printed(tmp_path, capsys):
    def printed(rows, form, **options):
        print_estimates(str(write(tmp_path, rows)), form, **options)
        return capsys.readouterr()

    return printed


def awkward_rows():
    return [row for key in AWKWARD for row in series(key, [6], top=lambda day: AWKWARD)]


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_no_key_or_id_reaches_the_terminal_as_an_escape(printed, form):
    assert all(line.isprintable() for line in printed(awkward_rows(), form).out.split("\n"))


def test_json_gives_keys_and_ids_back_unchanged(printed):
    records = list(map(json.loads, printed(awkward_rows(), "json").out.splitlines()))
    assert [record["key"] for record in records] == AWKWARD
    assert [vertex["id"] for vertex in records[0]["top_left"]] == AWKWARD


def test_no_csv_field_is_a_formula(printed):
    rows = awkward_rows() + series("-17", [1], top=lambda day: [])
    out = printed(rows, "csv").out
    records = list(csv.DictReader(io.StringIO(out)))
    assert [record["key"] for record in records] == [
        *("'=1+1", "' @SUM(A1)", "'+A1", "'-A1", "a;=1", 'a,"b"'),
        *(r"\x1b[2J\x9b\u202e", r"two\nlines", "-17"),
    ]
    assert '\n"a;=1",' in out
    assert [vertex["id"] for vertex in json.loads(records[0]["top_left"])] == AWKWARD


def test_csv_has_every_column_at_full_precision(printed):
    assert printed(series(None, [1 / 3], window=None), "csv").out.splitlines() == [
        "key,time,window,butterflies,lower,upper,exact,edges,sample_edges,algorithm",
        f",2025-03-01T00:00:00Z,,{1 / 3},{1 / 3},{1 / 3},true,1000,100,tsw",
    ]


def test_times_keep_their_fractions_and_may_pass_the_year_9999():
    assert iso_time(-500_000) == "1969-12-31T23:59:59.500000Z"
    assert iso_time(253_402_300_800_000_000) == "10000-01-01T00:00:00Z"


def test_a_table_lines_up_and_leaves_out_unused_columns(printed):
    rows = series("日本", [1200], window=None, spread=0.5) + series("Spain", [7], window=None)
    assert printed(rows, "table").out.splitlines() == [
        "key    time        butterflies  95% interval  edges  sample",
        "日本   2025-03-01        1,200  600 to 1,800  1,000     100",
        "Spain  2025-03-01            7         exact  1,000     100",
    ]


def test_a_brief_table_of_many_streams_shows_the_highest_count_of_the_leaders(printed):
    rows = [row for n in range(3000) for row in series(f"s{n}", [0, n * 7 % 3000, 0])]
    out, err = printed(rows, "table", brief=True, streams=3000)
    counts = [line.split()[3] for line in out.splitlines()[1:]]
    assert counts == [f"{count:,}" for count in range(2999, 2979, -1)]
    assert "all 9,000 estimates" in err


def test_a_brief_table_of_one_stream_shows_its_ends_and_its_peak(printed):
    rows = series(None, [777_777 if day == 4500 else day for day in range(5000)])
    lines = printed(rows, "table", brief=True).out.splitlines()
    assert len(lines) <= SCREENFUL
    assert [line.split()[2] for line in lines[1:] if line != "..."] == [
        f"{count:,}" for count in [*range(10), 777_777, *range(4990, 5000)]
    ]
    assert len(printed(rows, "table").out.splitlines()) == 5001
