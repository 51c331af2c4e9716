"""Real orders at a steady rate, through one fault after another. $CHAOS_SEED picks others."""

import os
import random
import sys

import pytest

from fleet_beam.runners.flink.processes import Process, free_ports
from pipelines.publish import create_topic
from pipelines.servers import FlinkCluster
from tests.beam.flink.chaos import FAULTS, Chaos
from tests.beam.flink.orders import Orders
from tests.beam.flink.tls_proxy import tls_proxy

pytestmark = pytest.mark.flink

SEED = int(os.environ.get("CHAOS_SEED", 1))
QUICK_JVM = "--job_server_jvm_properties=-XX:TieredStopAtLevel=1"
# Faults come faster than Flink's wait before a restart would shrink again.
PROMPT = {"restart-strategy.type": "exponential-delay"} | {
    "restart-strategy.exponential-delay.max-backoff": "3s"
}


@pytest.fixture
def broker(broker):
    create_topic(broker.address, "orders", 2)
    create_topic(broker.address, "alerts", 1)
    return broker


def two_task_managers(folder, slots, version, settings):
    more = {"version": version, "task_managers": 2, "settings": PROMPT | settings}
    return FlinkCluster(folder / "flink", *free_ports(1), slots, jit=False, **more)


@pytest.mark.chaos
def test_a_few_faults_on_flink_2_with_rocksdb_and_external_workers_behind_https(
    broker, retail, start, tmp_path, monkeypatch
):
    (port,) = free_ports(1)
    service = [sys.executable, "-m", "fleet_beam.runners.flink.workers", f"--port={port}"]
    settings = {"parallelism.default": 2, "state.backend.type": "rocksdb"}
    with (
        Process("The workers", [*service, "--processes=2"], log=tmp_path / "workers.log") as pool,
        two_task_managers(tmp_path, 1, "2.1", settings) as cluster,
        tls_proxy(cluster.address, tmp_path) as (url, certificate),
        Orders(broker.address, "orders", retail, partitions=2) as orders,
    ):
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        place = ["--flink_master", url, "--environment_type=EXTERNAL"]
        place.append(f"--environment_config=127.0.0.1:{port}")
        chaos = Chaos(start, broker, cluster, orders, tmp_path, [place], SEED)
        chaos.worker_service = pool
        faults = [Chaos.abort_a_transaction, Chaos.add_a_partition, Chaos.kill_a_worker]
        faults += [Chaos.kill_a_task_manager, Chaos.kill_the_command]
        end = chaos.run(faults, recovers_from=lambda fault: fault is Chaos.kill_a_task_manager)

        job = cluster.rest.get("jobs/overview")["jobs"][0]["jid"]
        assert cluster.rest.get("config")["flink-version"].startswith("2.1.")
        assert "RocksDB" in cluster.rest.get(f"jobs/{job}/checkpoints/config")["state_backend"]
        assert {step["parallelism"] for step in cluster.rest.get(f"jobs/{job}")["vertices"]} == {2}
    assert "which an earlier command left running" in chaos.command.said
    chaos.check(end)


@pytest.mark.chaos
def test_thousands_of_keys_through_rescales(broker, retail, start, tmp_path):
    with (
        two_task_managers(tmp_path, 2, "1.20", {}) as cluster,
        Orders(broker.address, "orders", retail, partitions=2, kiosks=2_000) as orders,
    ):
        places = [["--flink_master", cluster.address, "--parallelism", n] for n in (1, 3, 2)]
        chaos = Chaos(start, broker, cluster, orders, tmp_path, places, SEED)
        faults = [Chaos.rescale, Chaos.kill_a_worker, Chaos.rescale, Chaos.kill_a_task_manager]
        end = chaos.run(faults, recovers_from=lambda fault: fault is Chaos.rescale)
    chaos.check(end)


@pytest.mark.chaos
def test_thirty_faults(broker, retail, start, tmp_path):
    faults, chance = [*FAULTS] * 3, random.Random(SEED)
    chance.shuffle(faults)
    with (
        two_task_managers(tmp_path, 2, "1.20", {}) as cluster,
        Orders(broker.address, "orders", retail, partitions=2) as orders,
    ):
        on_cluster = ["--flink_master", cluster.address, "--parallelism"]
        places = [[*on_cluster, 2], [*on_cluster, 3], [QUICK_JVM], [*on_cluster, 1]]
        chaos = Chaos(start, broker, cluster, orders, tmp_path, places, SEED)
        end = chaos.run(faults, recovers_from=lambda _: chance.random() < 0.6)
    chaos.check(end)
