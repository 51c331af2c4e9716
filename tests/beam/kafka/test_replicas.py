"""A job on three brokers that are restarted and killed, and that elect leaders who lack records."""

import contextlib
import shutil
import threading
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

import fleet_beam as fb
from fleet_beam.runners.flink.processes import LOOPBACK, free_ports
from fleet_beam.runners.flink.supervise.metrics import read_metrics
from pipelines.servers import FlinkCluster, KafkaBroker
from tests.beam.kafka.live_job import LiveJob, edges
from tests.beam.kafka.test_on_a_broker import COLUMNS, produce
from tests.needs import need

pytestmark = [pytest.mark.flink, pytest.mark.chaos]

CONTROLLER = 9


def node(folder, number, port, controller_port):
    role, listener = (
        ("controller", "CONTROLLER") if number == CONTROLLER else ("broker", "PLAINTEXT")
    )
    settings = {
        "node.id": number,
        "process.roles": role,
        "listeners": f"{listener}://{LOOPBACK}:{port}",
        "controller.quorum.voters": f"{CONTROLLER}@{LOOPBACK}:{controller_port}",
        "unclean.leader.election.interval.ms": 1000,
    }
    return KafkaBroker(folder / f"kafka-{number}", port, settings)


def start_job(site, *flags):
    read = {
        topic: fb.ReadKafka(site.kafka, topic, quiet_after="15s", **COLUMNS)
        for topic in ("safe", "unsafe")
    }
    site.job.start(read, "--parallelism=1", *flags)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Topic `safe` has three replicas. `unsafe` has two, either of which may lead."""
    need(shutil.which("java") and shutil.which("mvn"), "real Kafka needs Java and Maven")
    folder = tmp_path_factory.mktemp("replicas")
    rest_port, controller_port, *ports = free_ports(5)
    with contextlib.ExitStack() as stack:
        stack.enter_context(node(folder, CONTROLLER, controller_port, controller_port))
        brokers = {
            number: stack.enter_context(node(folder, number, port, controller_port))
            for number, port in enumerate(ports, 1)
        }
        kafka = ",".join(broker.address for broker in brokers.values())
        cluster = stack.enter_context(FlinkCluster(folder / "flink", rest_port, jit=False))
        job = stack.enter_context(LiveJob(cluster, folder, allowed_lateness="20s"))
        site = SimpleNamespace(brokers=brokers, kafka=kafka, cluster=cluster, job=job)
        site.admin = AdminClient({"bootstrap.servers": kafka, "log_level": 0})
        job.until(lambda: len(site.admin.list_topics(timeout=60).brokers) == 3, "three brokers")
        unclean = {"unclean.leader.election.enable": "true"}
        topics = [
            NewTopic("safe", 3, 3, config={"min.insync.replicas": "2"}),
            NewTopic("unsafe", 1, replica_assignment=[[1, 2]], config=unclean),
        ]
        for made in site.admin.create_topics(topics).values():
            made.result()
        start_job(site)
        yield site


def partitions(site, topic):
    return list(site.admin.list_topics(topic, timeout=60).topics[topic].partitions.values())


def wait_for_replicas(site):
    def are_in_sync():
        every = partitions(site, "safe") + partitions(site, "unsafe")
        return all(set(partition.isrs) == set(partition.replicas) for partition in every)

    site.job.until(are_in_sync, "every replica catch up")


@contextlib.contextmanager
def steady_orders(kafka):
    """Publishes to `safe` all the while. Gives a list with an item for each record acknowledged."""
    acknowledged, done = [], threading.Event()
    producer = Producer({"bootstrap.servers": kafka, "enable.idempotence": True, "log_level": 0})

    def publish():
        while not done.wait(0.1):
            for partition, (message, stamp) in enumerate(edges(3)):
                where = {"partition": partition, "timestamp": stamp}
                producer.produce("safe", message, on_delivery=note, **where)
            producer.poll(0)

    def note(error, _):
        acknowledged.append(error)

    (thread := threading.Thread(target=publish)).start()
    try:
        yield acknowledged
    finally:
        done.set()
        thread.join()
    assert producer.flush(120) == 0 and not any(acknowledged)


def test_each_record_counts_once_through_a_rolling_restart_and_a_killed_leader(site):
    with steady_orders(site.kafka) as acknowledged:
        site.job.counted("safe")
        for broker in site.brokers.values():
            broker.stop()
            broker.start()
            wait_for_replicas(site)
        leader = partitions(site, "safe")[0].leader
        site.brokers[leader].kill()
        site.job.until(lambda: partitions(site, "safe")[0].leader not in (leader, -1), "a leader")
        time.sleep(3)
        site.brokers[leader].start()
        wait_for_replicas(site)
    assert site.job.counted("safe") == len(acknowledged) > 300
    assert (site.job.rejected("safe"), site.job.failures()) == ([], [])


def elect_a_leader_that_lacks_records(site, once_they_are_written):
    """Ten records are lost, and fourteen others are written, some at their offsets."""
    wait_for_replicas(site)
    leader = partitions(site, "unsafe")[0].leader
    follower = 3 - leader
    site.brokers[follower].stop()
    produce(site.kafka, "unsafe", 0, edges(10))
    once_they_are_written()
    site.brokers[leader].kill()
    site.brokers[follower].start()
    site.job.until(lambda: partitions(site, "unsafe")[0].leader == follower, "an unclean election")
    produce(site.kafka, "unsafe", 0, edges(14))
    site.brokers[leader].start()


def truncated(site):
    sources = read_metrics(site.cluster.rest, site.job.id, ["records_truncated"])
    return sum(source.get("records_truncated", 0) for source in sources)


def test_a_running_job_reads_what_an_unclean_leader_writes(site):
    produce(site.kafka, "unsafe", 0, edges(5))
    elect_a_leader_that_lacks_records(site, lambda: site.job.counted("unsafe"))
    assert site.job.counted("unsafe") == 5 + 10 + 14
    assert (site.job.rejected("unsafe"), site.job.failures()) == ([], [])
    site.job.until(lambda: truncated(site) == 10, "the count of truncated records")


def test_a_job_that_was_stopped_during_the_election_reads_it_too(site):
    stopped = {}

    def stop():
        stopped.update(edges=site.job.counted("unsafe"), savepoint=site.job.stop())

    elect_a_leader_that_lacks_records(site, stop)
    start_job(site, f"--savepoint_path={stopped['savepoint']}")
    assert site.job.counted("unsafe") == stopped["edges"] + 14
    assert (site.job.rejected("unsafe"), site.job.failures()) == ([], [])
