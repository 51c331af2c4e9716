import re
import sys
from pathlib import Path

import pyarrow.parquet as pq

from fleet_beam.cli.demo_archive import make_archive


def test_the_demo_names_the_ring_from_a_real_sample_and_leaves_nothing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    done = cli("demo")
    assert done.status == 0
    assert set(re.findall(r"\bc\d{5}\b", done.out)) == make_archive().ring
    errors = [abs(float(error)) for error in re.findall(r"([+-][\d.]+)%", done.out)]
    assert len(errors) == 10
    assert 0 < max(errors) < 25
    assert list(Path().iterdir()) == []


def test_the_command_that_the_demo_shows_gives_the_run_that_it_keeps(cli):
    pq.write_table(make_archive().orders.slice(0, 1), "orders.parquet")
    done = cli("demo --output .")
    assert "Replacing the earlier demo" in done.err
    shown = re.search(r"fleet-beam (estimate .*?)\n\n", done.out, re.DOTALL)[1]
    assert pq.read_schema("orders.parquet").names == ["customer", "product", "shop", "ordered_at"]
    assert cli(shown.replace("\\", "") + " --output again").status == 0
    assert pq.read_table("again/estimates") == pq.read_table("estimates")


def test_the_demo_replaces_nothing_of_the_users(cli):
    Path("orders.parquet").write_text("mine")
    assert cli("demo --output .").status == 1
    assert Path("orders.parquet").read_text() == "mine"
