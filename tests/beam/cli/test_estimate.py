import itertools
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

ORDERS = "orders.csv --left who --right what --time when"


def write_orders(name="orders.csv", days=(1, 2), extra=()):
    """In shop a, n accounts have bought the same three things by day n. Shop b has no butterfly."""
    rows = [f"u{day},{thing},a,2025-01-0{day}T12:00:00" for day in days for thing in "xyz"]
    rows.append(f"v,x,b,2025-01-0{days[0]}T12:00:00")
    Path(name).write_text("\n".join(["who,what,shop,when", *rows, *extra, ""]))


def test_results_go_to_standard_output_in_order_and_notes_to_standard_error(cli):
    write_orders(extra=[",x,a,2025-01-01T00:00:00"])
    done = cli(f"estimate {ORDERS} --key shop --every 1d --format json")
    assert [(r["key"], r["time"], r["butterflies"]) for r in done.records] == [
        ("a", "2025-01-02T00:00:00Z", 0),
        ("a", "2025-01-03T00:00:00Z", 3),
        ("b", "2025-01-02T00:00:00Z", 0),
    ]
    assert "who" in done.err.split("warning")[0]
    assert re.search(r"warning: rejected 1 row: .*orders.csv:9", done.err)
    assert "Applied 7 edges to 2 streams and rejected 1 row: 3 estimates by plus" in done.err
    assert [path.name for path in Path().iterdir()] == ["orders.csv"]


def test_every_row_is_accounted_for_once(cli):
    write_orders(extra=[",x,a,2025-01-01T00:00:00"])
    done = cli("estimate orders.csv --time when --window 1d --output out")
    assert re.search("Applied 7 edges .* rejected 1 row:", done.err)
    assert pq.read_table("out/rejected")["row"].to_pylist() == [9]


def test_top_vertices_are_named_in_the_table(cli):
    write_orders(days=(1, 2, 3))
    lines = cli(f"estimate {ORDERS} --top 3").out.splitlines()
    assert lines[1].split() == ["9", "exact", "10", "10"]
    assert {tuple(line.split()[:2]) for line in lines[4:]} == {(f"u{n}", "6") for n in (1, 2, 3)}


def test_removals(cli):
    Path("follows.csv").write_text("a,x,1\na,y,1\nb,x,1\nb,y,1\nc,x,1\nc,y,1\nc,y,-1\n")
    done = cli("estimate follows.csv --change 3 --format json")
    [record] = done.records
    assert record["butterflies"] == 1
    assert f"by {record['algorithm']} in" in done.err


def test_earlier_output_is_replaced_only_on_request(cli):
    write_orders()
    assert cli(f"estimate {ORDERS} --output out").status == 0
    write_orders(days=(1, 2, 3))
    refused = cli(f"estimate {ORDERS} --output out")
    assert (refused.status, refused.out) == (1, "")
    assert "--overwrite" in refused.err
    assert pq.read_table("out/estimates")["butterflies"].to_pylist() == [3]
    assert cli(f"estimate {ORDERS} --output out --overwrite").status == 0
    assert pq.read_table("out/estimates")["butterflies"].to_pylist() == [9]


def test_a_resumed_run_goes_on_and_calls_old_rows_late(cli):
    write_orders()
    saved = cli(f"estimate {ORDERS} --every 1d --save state")
    assert "up to 2025-01-03T00:00:00Z" in saved.err
    write_orders(days=(2, 3))
    done = cli(f"estimate {ORDERS} --every 1d --resume state --save state --format json")
    assert [record["butterflies"] for record in done.records] == [9]
    assert "rejected 4 rows as late" in done.err
    assert "saved point," not in saved.err + done.err


@pytest.mark.parametrize(
    ("day", "options", "doubt"),
    [("2925-01-01", "", "in the future"), ("2025-11-02", "--every 1d", "304 days after")],
)
def test_a_stray_row_that_drags_the_saved_point_ahead_is_warned_of(cli, day, options, doubt):
    write_orders(extra=[f"u,x,a,{day}T12:00:00"])
    done = cli(f"estimate {ORDERS} {options} --save state")
    assert re.search(f"warning: the saved point, .* is {doubt}", done.err)


def test_fleet3_on_repeated_edges_warns_and_names_plus(cli):
    write_orders(days=(1, 2, 2))
    assert "--algorithm plus" in cli(f"estimate {ORDERS} --algorithm fleet3").err
    write_orders(days=(1, 2))
    assert "warning" not in cli(f"estimate {ORDERS} --algorithm fleet3").err


@pytest.mark.parametrize(
    "options",
    ["--max-edges 1500", "--algorithm fleet1 --max-edges 3000", "--algorithm bernoulli --rate 0.1"],
)
def test_following_the_advice_on_a_wide_interval_brings_it_near_five_percent(cli, options):
    pairs = np.argwhere(np.random.RandomState(0).random_sample((600, 400)) < 0.2)
    np.savetxt("edges.txt", np.random.RandomState(1).permutation(pairs), fmt="%d")
    advice = re.search(r"roughly (\S+ \S+) would", cli(f"estimate edges.txt {options}").err)[1]
    [record] = cli(f"estimate edges.txt {options} {advice} --format json").records
    assert 0.02 < (record["upper"] - record["lower"]) / 2 / record["butterflies"] < 0.065


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("nowhere.csv", 1, "nowhere.csv"),
        ("orders.csv --left nobody", 2, "who"),
        ("orders.csv --window 30d", 2, "--time"),
        ("orders.csv --time-format s", 2, "--time-format does nothing"),
        ("orders.csv --time what", 1, "--time-format .* --max-rejected 1"),
        (f"{ORDERS} --every 1d --every-edges 5", 2, "--every and --every-edges"),
        (f"{ORDERS} --every soon", 2, "--every"),
        ("orders.csv --flink_version 1.20", 2, "add --runner flink"),
        ("orders.csv --runner flnk", 2, "no runner 'flnk'"),
        (f"{ORDERS} --strict --output out", 1, "orders.csv"),
    ],
)
def test_a_mistake_ends_in_one_line_and_no_result(cli, line, status, words):
    write_orders(extra=[",x,a,2025-01-01T00:00:00"])
    failed = cli(f"estimate {line}")
    assert (failed.status, failed.out) == (status, "")
    assert re.fullmatch(f"fleet-beam: error: .*{words}.*", failed.err.splitlines()[-1])
    assert not Path("out/estimates").exists()


def test_a_file_that_goes_bad_after_a_good_start_fails_and_leaves_no_result(cli):
    good = (f"{n},{n % 7}\n" for n in range(200_000))
    Path("edges.csv").write_text("".join([*good, *itertools.repeat(",1\n", 210_000)]))
    failed = cli("estimate edges.csv --output out --save state")
    assert (failed.status, failed.out) == (1, "")
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["edges.csv"]
