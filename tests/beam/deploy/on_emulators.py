"""Runs pipelines/dataflow/job.py from Pub/Sub's fake to the Cloud Storage emulator.

It is a program of its own, so that every thread of Google's clients starts in the network that has
only loopback. It leaves copies of the bucket in a folder, for test_emulated.py to judge.

    python -m tests.beam.deploy.on_emulators FAKE FOLDER
"""

import contextlib
import json
import os
import random
import sys
import threading
import time
import traceback
from datetime import datetime, timedelta, timezone
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.cli import main as fleet_beam
from fleet_beam.io.storage import folders
from pipelines.dataflow import job
from tests.beam.deploy import pubsub
from tests.beam.sinks import google

START, DAY = datetime(2024, 3, 1, tzinfo=timezone.utc), timedelta(days=1)
COLUMNS = {"left": "customer", "right": "product", "key": "shop"}
SETTINGS = {"window": "2d", "every": "12h", "rings": 2, "alert_threshold": 40, "max_edges": 100}
SAVED_DAYS, DAYS = 2, 4
BAD_MESSAGES = [b"\xff not JSON", b'{"shop": "tea", "product": "x", "at": "2024-03-03T01:00:00Z"}']
PATIENCE = 900


def orders():
    """`busy` outgrows its sample. In `tea`, one ring begins before the save, and another after."""
    pick = random.Random(7).randrange
    rows = []
    for day in range(DAYS):
        edges = [("busy", f"c{pick(25)}", f"p{pick(25)}") for _ in range(90)]
        edges += [("tea", f"c{day}-{n}", f"p{day}-{n}") for n in range(5)]
        crews = {1: ("first", range(5)), 2: ("first", range(5, 7)), 3: ("second", range(5))}
        crew, members = crews.get(day, ("", ()))
        edges += [("tea", f"{crew} {n}", f"{crew} item {m}") for n in members for m in range(5)]
        for number, (shop, customer, product) in enumerate(edges):
            at = START + day * DAY + timedelta(minutes=10 * number + 5)
            rows.append({"shop": shop, "customer": customer, "product": product, "at": at})
    return rows


def of_days(first, stop):
    return [row for row in orders() if first <= (row["at"] - START).days < stop]


def repeats():
    """The orders that are delivered a second time while their tick is open."""
    return of_days(2, 3)[::3]


def message(row):
    """Both of the forms that `timestamp_attribute` takes are used."""
    at = row["at"]
    stamp = f"{at:%Y-%m-%dT%H:%M:%SZ}" if at.minute % 20 == 5 else f"{at.timestamp():.0f}000"
    return {**row, "at": at.isoformat()}, {"at": stamp}


def flags(**options):
    return [f"--{name}={value}" for name, value in options.items()]


@contextlib.contextmanager
def running(**options):
    """Run the job. Yields a function that waits for a file of its output, or for its failure."""
    result = job.submit([*flags(runner="BundleBasedDirectRunner", **options), *google.FLAGS])
    watcher = threading.Thread(target=result.wait_until_finish, daemon=True)
    watcher.start()

    def wait_for(*starts):
        deadline = time.monotonic() + PATIENCE
        for start in starts:
            prefix = f"{options['output']}/{start}"
            while not any(folders.store_of(prefix).starting_with(prefix)):
                assert watcher.is_alive(), "the job has ended"
                assert time.monotonic() < deadline, f"the job has not written {prefix}"
                time.sleep(0.5)

    yield wait_for
    result.cancel()


def copy(source, target):
    for path in folders.files_under(source):
        with folders.open_file(path) as file:
            name = path.removeprefix(f"{source}/")
            with folders.create_file(str(target / name)) as local:
                local.write(file.read())


def backfill_then_follow(bucket, folder):
    with folders.create_file(f"{bucket}/orders.parquet") as file:
        pq.write_table(pa.Table.from_pylist(of_days(0, SAVED_DAYS)), file)
    common = {**COLUMNS, **SETTINGS, "time": "at"}
    backfill = flags(input=f"{bucket}/orders.parquet", output=f"{bucket}/runs/backfill", **common)
    others = flags(runner="FnApiRunner", save=f"{bucket}/state", temp_location=f"{bucket}/tmp")
    job.submit([*backfill, *others, *google.FLAGS]).wait_until_finish()

    topic, output = pubsub.FakeTopic("orders"), f"{bucket}/runs/live"
    third, fourth = of_days(2, 3), of_days(3, 4)
    topic.publish(map(message, [*third, *repeats(), of_days(1, 2)[0]]))
    topic.publish((bad, {"at": "2024-03-03T01:00:00Z"}) for bad in BAD_MESSAGES)
    live = {"subscription": topic.subscription, "timestamp_attribute": "at", "output": output}
    with (
        pubsub.watermark_of_messages(),
        running(**live, **common, resume=f"{bucket}/state") as wait_for,
    ):
        wait_for("estimates/date=2024-03-03/120000")
        page = flags(output=folder / "while-running.html")
        assert fleet_beam(["report", f"{bucket}/runs", *page, *google.FLAGS]) == 0
        # A message comes again now that its tick has closed. The last one moves the watermark.
        end = {**third[0], "shop": "end", "at": START + (DAYS + 3) * DAY}
        topic.publish(map(message, [*fourth, third[0], end]))
        ticks = (START + half * DAY / 2 for half in range(2 * SAVED_DAYS + 1, 2 * DAYS + 5))
        wait_for(*(f"estimates/date={tick:%Y-%m-%d/%H%M%S}" for tick in ticks))
        wait_for("alerts/date=2024-03-05", "evidence/date=2024-03-05")
        settle(output)
        copy(f"{bucket}/runs", folder / "runs")
        assert fleet_beam(["compact", output, *google.FLAGS]) == 0
        copy(output, folder / "compacted")


def settle(output):
    """Wait until the files stay the same, since each table is written on its own."""
    seen = None
    while seen != (seen := folders.files_under(output)):
        time.sleep(3)


def follow_the_clock(bucket, folder):
    """Beam's reader as it is: an edge's time is that of publishing, and the watermark the clock."""
    topic, output = pubsub.FakeTopic("clicks"), f"{bucket}/clicks"
    options = {**COLUMNS, "window": "1h", "every": "2s", "allowed_lateness": "2s"}
    rows = [{"shop": "tea", "customer": one, "product": other} for one in "abc" for other in "xyz"]
    began = time.time()
    topic.publish((row, {}) for row in rows)
    (folder / "published.json").write_text(json.dumps([began, time.time()]))
    with running(subscription=topic.subscription, output=output, **options) as wait_for:
        wait_for("estimates/")
        copy(output, folder / "clicks")


if __name__ == "__main__":
    status = 0
    # Beam's client for Cloud Storage looks for credentials in spite of --no_auth.
    anonymous = mock.patch("apache_beam.internal.gcp.auth.get_service_credentials", lambda _: None)
    with anonymous, google.cloud_storage("bucket") as url, pubsub.serving(sys.argv[1]):
        try:
            folders.use_options(google.FLAGS)
            backfill_then_follow(url, Path(sys.argv[2]))
            follow_the_clock(url, Path(sys.argv[2]))
        except BaseException:
            traceback.print_exc()
            status = 1
    os._exit(status)  # A job that did not end would keep the process alive.
