import re
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from fleet_beam.cli.demo_archive import make_archive
from fleet_beam.model.tables import TABLES


def test_the_demo_names_the_ring_and_the_crew_but_not_the_sale_and_leaves_nothing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    done = cli("demo")
    assert done.status == 0
    archive = make_archive()
    assert re.findall(r"^Alert \w+ in (\w+)", done.out, re.MULTILINE) == ["garden", "games"]
    first, second = done.out.split("The orders also hide a crew")
    assert set(re.findall(r"\bc\d{5}\b", first)) == archive.ring_accounts
    assert set(re.findall(r"\bc\d{5}\b", second)) == archive.crew_accounts
    assert set(re.findall(r"\bgames-\d+", second)) == archive.crew_products
    assert set(re.findall(r"\bgarden-\d+", done.out)) == archive.ring_products
    rows = re.findall(r"-\d\d +([\d,]+) .* ([\d,]+)  (no|yes)$", done.out.replace(",", ""), re.M)
    assert [alert for *_, alert in rows] == ["no", "no", "no", "yes"]
    errors = [abs(int(estimate) / int(true) - 1) for estimate, true, _ in rows]
    assert 0 < max(errors) < 0.25
    assert list(Path().iterdir()) == []


@pytest.mark.slow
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


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.name)
def test_the_demo_replaces_no_table_of_another_run(table, cli):
    theirs = Path(table.name, f"{table.name}.parquet")
    theirs.parent.mkdir()
    pq.write_table(table.schema.empty_table(), theirs)
    done = cli("demo --output .")
    assert list(Path().rglob("*.parquet")) == [theirs]
    assert (done.status, f"{table.name} is already there" in done.err) == (1, True)
