"""The Dataflow program, on Beam's direct runner, from a fake Pub/Sub to a fake Cloud Storage."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main
from tests.beam.deploy import on_emulators, pubsub
from tests.beam.report.runs import embedded
from tests.isolation import loopback_only

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What the jobs wrote, beside replays of the orders without their repeats and with them."""
    folder, fake = tmp_path_factory.mktemp("emulated"), pubsub.build_fake()
    with loopback_only():
        program = [sys.executable, "-m", on_emulators.__name__, fake, folder]
        subprocess.run(program, check=True, cwd=Path(__file__).parents[3])
    options = on_emulators.COLUMNS | on_emulators.SETTINGS
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    for name, more in {"once": [], "as delivered": on_emulators.repeats()}.items():
        orders = folder / f"{name}.parquet"
        pq.write_table(pa.Table.from_pylist(on_emulators.orders() + more), orders)
        assert (
            main(["estimate", str(orders), "--time=at", f"--output={folder / name}", *flags]) == 0
        )
    return folder


def rows_of(table, *outputs):
    files = [file for output in outputs for file in (output / table).rglob("*.parquet")]
    rows = (row for file in files for row in pq.ParquetFile(file).read().to_pylist())
    return sorted(rows, key=repr)


@pytest.mark.parametrize("table", ["estimates", "alerts", "evidence"])
def test_a_backfill_and_the_job_that_resumes_it_give_what_one_replay_does(folder, table):
    assert rows_of(table, *(folder / "runs").iterdir()) == rows_of(table, folder / "as delivered")


def test_an_incident_goes_on_from_the_backfill_and_does_not_alert_again(folder):
    def ids(table, run):
        return {row["id"] for row in rows_of(table, folder / "runs" / run) if row["key"] == "tea"}

    [first], [second] = ids("alerts", "backfill"), ids("alerts", "live")
    assert ids("evidence", "live") == {first, second}


SAMPLED = pytest.mark.xfail(strict=True, reason="to a sample, a repeat is one more arrival")


@pytest.mark.parametrize("shop", ["tea", pytest.param("busy", marks=SAMPLED)])
def test_a_message_that_is_delivered_twice_changes_no_count(folder, shop):
    def column(name, *outputs):
        return [row[name] for row in rows_of("estimates", *outputs) if row["key"] == shop]

    runs = list((folder / "runs").iterdir())
    assert max(column("edges", *runs)) > max(column("edges", folder / "once"))
    assert column("butterflies", *runs) == column("butterflies", folder / "once")


def test_bad_messages_and_those_that_come_again_after_their_tick_are_rejected(folder):
    rejected = rows_of("rejected", folder / "runs/live")
    assert {row["raw"] for row in rejected} > set(on_emulators.BAD_MESSAGES)
    assert Counter(row["reason"] == "late" for row in rejected) == {True: 2, False: 2}
    assert {row["origin"] for row in rejected} == {"projects/no-project/subscriptions/orders"}


def test_compaction_beside_the_running_job_keeps_every_row(folder):
    for table in ("estimates", "alerts", "evidence", "rejected"):
        assert rows_of(table, folder / "compacted") == rows_of(table, folder / "runs/live")
    day = folder / "compacted/estimates/date=2024-03-04"
    assert [file.name for file in day.iterdir()] == ["merged-0.parquet"]


def test_a_page_is_made_from_the_bucket_while_the_job_runs(folder):
    page = embedded(folder / "while-running.html")
    [alert] = (row for row in rows_of("alerts", folder / "runs/backfill") if row["key"] == "tea")
    assert (page["runs"], page["sides"]) == (2, {"left": "customer", "right": "product"})
    [ring] = (ring for ring in page["rings"]["list"] if ring["key"] == "tea")
    assert (ring["id"], ring["laterReports"]) == (alert["id"], 1)


def test_without_a_time_column_edges_are_dated_by_their_publishing(folder):
    began, ended = json.loads((folder / "published.json").read_text())
    first = min(rows_of("estimates", folder / "clicks"), key=lambda row: row["time"])
    assert began < first["time"].timestamp() <= ended + 2
    assert (first["butterflies"], first["exact"]) == (9, True)
