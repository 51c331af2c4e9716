"""Seven months of hourly ticks on Flink: nothing that a job holds may grow, and nothing is lost."""

import functools

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fleet_beam as fb
from benchmarks.harness.live_jobs import COLUMNS, Site, orders, records, until
from pipelines.publish import create_topic, publish

pytestmark = [pytest.mark.flink, pytest.mark.chaos]

HOUR = 3_600_000
START = 19_000 * 24 * HOUR
STAGES, TICKS_A_STAGE = 52, 100
LAG = 15
"""The ticks that may still be open at the end of a stage, since the watermark follows a median."""
JOB = {"window": "4h", "every": "1h", "max_edges": 500, "rings": 2, "alert_threshold": 150}


def hour(number):
    """Shop 0 is sampled for a fifth of the time. A shop opens every fifth hour, for three hours.

    Shop 1 has a ring of new accounts in every fiftieth.
    """
    shops = [0] * (300 if number % 25 < 5 else 10) + [1] * 10
    shops += [2 + number // 5] * (10 if number % 5 < 3 else 0)
    start = START + number * HOUR
    rows = orders(np.array(shops), start + np.arange(len(shops)) * (HOUR // 400), users=2_000)
    if number % 50 != 30:
        return rows
    user, item = np.divmod(np.arange(100), 10)
    ring = {
        "user": 10**6 + 10 * number + user,
        "item": [f"ring{number}-{each}" for each in item],
        "shop": ["s1"] * 100,
        "at": np.full(100, start + HOUR - 1),
    }
    return pa.concat_tables([rows, pa.table(ring, rows.schema)])


def table_in(folder, columns, end):
    rows = ds.dataset(folder).to_table(["time", *columns], ds.field("time") <= end)
    return rows.sort_by([("time", "ascending"), (columns[0], "ascending")])


def test_memory_state_and_open_files_stay_flat_for_5000_ticks(java, tmp_path):
    sent, held = [], []
    with Site() as site:
        create_topic(site.kafka, "soak", 1)

        def build(pipeline):
            edges = pipeline | fb.ReadKafka(site.kafka, "soak", quiet_after="1h", **COLUMNS)
            site.count(edges, "soak", **JOB)

        with site.running("soak", build) as job:
            for stage in range(STAGES):
                hours = range(stage * TICKS_A_STAGE, (stage + 1) * TICKS_A_STAGE)
                sent.append(pa.concat_tables(map(hour, hours)).combine_chunks())
                bad = [(b"{%d" % number, START + hours.start * HOUR) for number in hours]
                publish(site.kafka, "soak", [*bad, *records(sent[-1])], 1)
                last = START + (hours.stop - LAG) * HOUR
                until(functools.partial(site.files_of, "soak", last))
                state, usage = site.checkpoint(job), site.usage()
                held.append((usage.python_bytes, state, usage.python_files))
                print(f"tick {hours.stop}: resident, state, open files: {held[-1]}", flush=True)

        pq.write_table(pa.concat_tables(sent), tmp_path / "sent.parquet")
        fb.estimate(tmp_path / "sent.parquet", time_format="ms", output=tmp_path, **COLUMNS, **JOB)
        # In a backlog a draining stream reports only when the watermark next moves.
        end = pa.scalar(1000 * (last - TICKS_A_STAGE * HOUR), pa.timestamp("us", "UTC"))
        compared = {"alerts": ["id"], "estimates": ["key", "butterflies", "edges", "exact"]}
        for name, columns in compared.items():
            live = table_in(site.folder / "soak" / name, columns, end)
            assert live.equals(table_in(tmp_path / name, columns, end))
            assert len(live) >= 100
        assert len(live["time"].unique()) >= 5_000
        assert set(live["exact"].to_pylist()) == {True, False}
        assert ds.dataset(site.folder / "soak" / "rejected").count_rows() >= 5_000

    # Peaks, because a checkpoint that catches a stage early is far smaller than the others.
    tenths = [part.max(axis=0) for part in np.array_split(np.array(held), 10)]
    print(f"Second tenth: {tenths[1]}. Last tenth: {tenths[-1]}.")
    assert tenths[1].all()
    assert (tenths[-1] <= 1.1 * tenths[1]).all()
