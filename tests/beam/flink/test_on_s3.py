"""Flink's workers reach a store that only the job's options lead to."""

import pytest

from fleet_beam.cli import main
from tests.beam.flink import stored_jobs
from tests.beam.flink.commands import estimates_in
from tests.beam.flink.stored_jobs import COMMON, ORDERS
from tests.beam.flink.test_local_flink import QUICK, replayed, send, within
from tests.beam.flink.topics import delete_records
from tests.beam.sinks.conftest import bucket, s3_mock  # noqa: F401

pytestmark = [pytest.mark.flink, pytest.mark.chaos]


@pytest.fixture
def store(bucket, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return bucket


def download(store, folder):
    for key in store.keys():  # noqa: SIM118
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(store.get(key))
    return folder


def test_a_live_job_writes_to_s3_and_resumes(kafka, store, start, tmp_path):
    words = stored_jobs.streaming(kafka, "cumulative", tmp_path)
    same = [*words, "--topic=to-s3", f"--output={store.url}/out", *store.flags, *QUICK]

    def run_until(name):
        command = start(*same)
        command.until(lambda: any(name in key for key in store.keys()), name)  # noqa: SIM118
        command.interrupt()
        return command

    send(kafka, "to-s3", range(1000), partitions=1)
    run_until("rejected/")
    delete_records(kafka, "to-s3")
    send(kafka, "to-s3", range(1000, ORDERS + 900), partitions=1)
    assert "Resumed from" in run_until("041000-0.parquet").said

    others = [key for key in store.keys() if not key.endswith(".parquet")]  # noqa: SIM118
    assert others == ["out/_checkpoints/options.json"]
    written = download(store, tmp_path / "fetched") / "out"
    assert within(written) == replayed(tmp_path, "cumulative")


def test_a_replay_on_a_cluster_reads_and_writes_s3(cluster, store, start, tmp_path):
    orders = stored_jobs.write_orders("cumulative", tmp_path / "orders.jsonl", range(ORDERS))
    store.put("orders.jsonl", orders.read_bytes())
    where = ["--runner=flink", "--flink_master", cluster.address, *store.flags]
    words = ["estimate", f"{store.url}/orders.jsonl", *COMMON, f"--output={store.url}/out"]
    start(*words, *where).ends_with(0)

    assert main(["estimate", str(orders), *COMMON, f"--output={tmp_path}/here"]) == 0
    written = download(store, tmp_path / "fetched") / "out"
    assert estimates_in(written) == estimates_in(tmp_path / "here") != []
