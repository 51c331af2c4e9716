"""Packaged jobs on Flink's own distribution, in application mode.

Records are deleted once they have been read, so only restored state gives the right answer.
"""

import re
import urllib.request
from datetime import timedelta

import pytest
from confluent_kafka import Producer

from fleet_beam.cli import main
from fleet_beam.runners.flink.launch.classpath import job_classpath
from fleet_beam.runners.flink.launch.jars import gather
from fleet_beam.runners.flink.processes import free_ports
from pipelines.publish import create_topic
from pipelines.servers import KAFKA_JARS, KafkaBroker
from tests.beam.flink import stored_jobs
from tests.beam.flink.commands import count_rows, files_in, rows_in
from tests.beam.flink.distribution import Distribution, flink_home
from tests.beam.flink.stored_jobs import COMMON, LIVE, ORDERS, START
from tests.beam.flink.test_kubernetes import deployed_settings, metrics_of_the_alerts
from tests.beam.flink.test_local_flink import QUICK, replayed, send, within
from tests.beam.flink.test_package import package_own_pipeline
from tests.beam.flink.topics import delete_records
from tests.isolation import loopback_only

pytestmark = pytest.mark.flink

TOPIC = "cumulative"
MAIN_JOB = stored_jobs.JOBS["rings"]
LAST_TICK = "estimates/*/041000-0.parquet"


@pytest.fixture
def version():
    return "1.20"


@pytest.fixture
def home(java, version):
    """Flink's folder. Beam's servers in a task manager listen everywhere, so the network goes."""
    gather(KAFKA_JARS, "Kafka"), job_classpath(local=True, version=version)
    found = flink_home(version)
    with loopback_only():
        yield found


@pytest.fixture
def kafka(home, tmp_path):
    with KafkaBroker(tmp_path / "kafka", *free_ports(1)) as broker:
        yield broker.address


def flags_of(kafka, output, *more):
    return ["--kafka", kafka, "--topic", TOPIC, "--output", output, *COMMON, *LIVE, *more]


def packaged(jar, *flags):
    assert main(["package", "--jar", *map(str, (jar, *flags))]) == 0
    return jar


def send_rings(kafka, numbers):
    send(kafka, TOPIC, numbers, job="rings")


def replay_of_rings(folder):
    orders = stored_jobs.write_orders("rings", folder / "orders.jsonl", range(ORDERS))
    assert main(["estimate", str(orders), *COMMON, *MAIN_JOB, "--output", str(folder / "all")]) == 0
    return within(folder / "all")


def alerts_within(output):
    """The later orders, which only move the watermark, are in no replay."""
    end = START + timedelta(seconds=4 * ORDERS)
    alerts = (alert for alert in rows_in(output / "alerts") if alert["time"] <= end)
    return sorted(alerts, key=lambda alert: alert["id"])


def refusal_of(flink, jar, *words):
    """Why the application ends. It must do so at its first attempt."""
    flink.start_application(jar, *words)
    log = flink.until_ended()
    assert flink.job_manager.wait() != 0
    assert "to RESTARTING" not in log
    return re.search(r"Admission\$Refused: (.*)", log)[1]


@pytest.mark.parametrize("version", ["1.20", pytest.param("2.1", marks=pytest.mark.chaos)])
def test_a_savepoint_goes_from_jar_to_jar_to_command_and_back(
    version, home, kafka, start, tmp_path
):
    output, expected = tmp_path / "out", replay_of_rings(tmp_path)
    flags = flags_of(kafka, output, *MAIN_JOB, "--flink_version", version)
    jar = packaged(tmp_path / "first.jar", *flags)
    newer = packaged(tmp_path / "newer.jar", *flags, "--allowed-lateness=6m")

    def run_jar(jar, numbers, bad, *words):
        send_rings(kafka, numbers)
        flink.start_application(jar, *words)
        flink.until(lambda: count_rows(output / "rejected") >= bad, "the end of the topic")

    with Distribution(home, tmp_path / "flink") as flink:
        flink.start_task_manager()
        run_jar(jar, range(900), 2)
        assert flink.checkpoint().startswith(f"file:{flink.folder}/checkpoints/")
        savepoint = flink.stop()
        delete_records(kafka, TOPIC)

        before = files_in(output)
        assert "this job has started with no state" in refusal_of(flink, jar)
        assert files_in(output) == before

        run_jar(newer, range(900, 1800), 4, "-s", savepoint, "-Dparallelism.default=2")
        savepoint = flink.stop()
        delete_records(kafka, TOPIC)

        send_rings(kafka, range(1800, 2700))
        command = start("stream", *flags, *QUICK, "--savepoint_path", savepoint)
        command.until(lambda: count_rows(output / "rejected") >= 6, "the end of the topic")
        command.interrupt()
        (savepoint,) = output.glob("_checkpoints/savepoint-*")
        delete_records(kafka, TOPIC)

        # In a new folder, only the savepoint knows the options.
        other = packaged(tmp_path / "other.jar", *flags, "--key=customer", f"--output={output}2")
        assert "with --key shop and cannot be" in refusal_of(flink, other, "-s", savepoint)

        run_jar(jar, range(2700, ORDERS + 900), 8, "-s", savepoint)
        flink.until(lambda: list(output.glob(LAST_TICK)), "the tick after the last")
        flink.until(lambda: len(within(output)) >= len(expected), "every report")
        alerts = alerts_within(tmp_path / "all")
        flink.until(lambda: len(alerts_within(output)) >= len(alerts), "every alert")

    assert within(output) == expected
    assert alerts_within(output) == alerts != []
    assert " INFO " not in flink.workers.output()


@pytest.mark.chaos
@pytest.mark.parametrize("version", ["2.1"])
def test_a_jar_restores_a_savepoint_of_759adcc(version, home, kafka, tmp_path):
    output = stored_jobs.unpack("759adcc", "rings", tmp_path)
    (savepoint,) = output.glob("_checkpoints/savepoint-*")
    create_topic(kafka, "alerts", 1)
    stored_jobs.publish_first_half(kafka, "rings")
    delete_records(kafka, "rings")
    send(kafka, "rings", range(ORDERS // 2, ORDERS + 900), job="rings")
    _, *flags = stored_jobs.streaming(kafka, "rings", tmp_path)
    jar = packaged(tmp_path / "job.jar", *flags, "--flink_version", version)

    def counts(reports):
        """A later release may sample in another way, but agrees on which edges there were."""
        return [(row["key"], row["time"], row["edges"]) for row in reports]

    expected = counts(replay_of_rings(tmp_path))
    with Distribution(home, tmp_path / "flink") as flink:
        flink.start_task_manager()
        flink.start_application(jar, "-s", savepoint)
        flink.until(lambda: len(within(output)) >= len(expected), "every report")
    assert counts(within(output)) == expected


@pytest.mark.chaos
def test_a_users_own_jar_on_a_session_cluster_explains_a_stall(home, kafka, tmp_path):
    output, jar = tmp_path / "out", tmp_path / "own.jar"
    package_own_pipeline(tmp_path, kafka, output, jar)
    create_topic(kafka, TOPIC, 2)
    settings = {"bootstrap.servers": kafka, "transactional.id": "slow", "log_level": 0}
    producer = Producer({**settings, "transaction.timeout.ms": 900_000})
    producer.init_transactions(300)
    producer.begin_transaction()
    producer.produce(TOPIC, b"{}", partition=1)
    producer.flush()
    send(kafka, TOPIC, range(ORDERS + 900))

    reporter = {k: v for k, v in deployed_settings().items() if k.startswith("metrics.")}
    port = int(reporter["metrics.reporter.prom.port"])
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def metrics():
        with direct.open(f"http://127.0.0.1:{port}") as page:
            return set(re.findall(r"^(\w+)\{", page.read().decode(), re.MULTILINE))

    with Distribution(home, tmp_path / "flink", reporter) as flink:
        flink.start_task_manager()
        flink.task_manager.wait_for_port(port)  # Else the job manager might take it.
        flink.start_session()
        flink.until(lambda: flink.rest.get("overview")["taskmanagers"], "the task manager")
        client = flink.run("flink", "run", "--detached", jar)
        assert client.wait() == 0, client.output()

        reason = f"partition 1 of topic {TOPIC} has an open transaction"
        for log in (flink.workers, flink.task_manager):
            flink.until(lambda log=log: reason in log.output(), f"the reason, in {log.name}")
        assert metrics_of_the_alerts() <= metrics()

        producer.abort_transaction(300)
        expected = replayed(tmp_path, "cumulative")
        flink.until(lambda: len(within(output)) >= len(expected), "every report")
    assert within(output) == expected
