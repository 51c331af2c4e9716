"""What real topics and brokers do to a job. One job meets it all, since each is slow to start."""

import json
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import apache_beam as beam
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

import fleet_beam as fb
from fleet_beam.io.kafka.watermark import Reason
from fleet_beam.runners.flink.failures import raise_if_hopeless
from fleet_beam.runners.flink.options import SessionOptions
from fleet_beam.runners.flink.processes import LOOPBACK, free_ports
from fleet_beam.runners.flink.supervise.metrics import read_metrics
from pipelines.publish import create_topic, publish
from pipelines.servers import FlinkCluster, KafkaBroker
from tests.beam.flink.topics import delete_records
from tests.beam.kafka import security
from tests.beam.kafka.live_job import LiveJob, edges
from tests.beam.kafka.test_write import ALERT
from tests.needs import need

pytestmark = pytest.mark.flink

COLUMNS = {"left": "l", "right": "r", "time": "at"}
FIRST_PASSWORD, SECOND_PASSWORD = "first-password-91c2", "second-password-5be8"
QUIET_SECONDS = 15
"""For the topic that meets the outage. The others have a short one, to save time."""


class ReadWithBeamsConnector(fb.ReadKafka):
    """Reads as it does when the expansion service is the user's own."""

    def expand(self, begin):
        session = begin.pipeline.options.view_as(SessionOptions)
        session.kafka_pack_records = False
        edges = super().expand(begin)
        session.kafka_pack_records = True
        return edges


def sources(site):
    def read(topic, servers=site.kafka, source=fb.ReadKafka, **options):
        return source(servers, topic, **{**COLUMNS, "quiet_after": "2s", **options})

    group = {"group.id": "readers"}
    return {
        "transactions": read("transactions"),
        "growing": read("growing", start="latest", properties={"group.id": "growers"}),
        "stamped": read("stamped", time=None, timestamp_type="LogAppendTime", properties=group),
        "grouped": read("grouped", start="earliest", properties=group),
        "connector": read(
            "connector", source=ReadWithBeamsConnector, start="earliest", properties=group
        ),
        "secure": read(
            "secure",
            f"{LOOPBACK}:{site.secure_port}",
            properties=site.properties,
            quiet_after=f"{QUIET_SECONDS}s",
        ),
    }


def with_alerts(site, topic="alerts"):
    """Steps that raise an alert at each report of the topic `secure`."""

    def alert_of(report):
        return ALERT._replace(time=report.time, id=str(report.time.micros))

    def add_steps(estimates):
        servers = f"{LOOPBACK}:{site.secure_port}"
        write = fb.WriteAlertsToKafka(servers, topic, properties=site.properties)
        _ = estimates["secure"] | "Raise" >> beam.Map(alert_of) | "Publish" >> write

    return add_steps


def produce(kafka, topic, partition, records, producer=None):
    producer = producer or Producer({"bootstrap.servers": kafka, "log_level": 0})
    for message, stamp in records:
        producer.produce(topic, message, partition=partition, timestamp=stamp)
    assert producer.flush(120) == 0


def member_of(group, kafka):
    return Consumer({"bootstrap.servers": kafka, "group.id": group, "log_level": 0})


def add_partition(kafka, topic, total):
    admin = AdminClient({"bootstrap.servers": kafka, "log_level": 0})
    admin.create_partitions([NewPartitions(topic, total)])[topic].result()


def fill_topics(kafka):
    admin = AdminClient({"bootstrap.servers": kafka, "log_level": 0})
    stamped = NewTopic("stamped", 3, config={"message.timestamp.type": "LogAppendTime"})
    admin.create_topics([stamped])["stamped"].result()
    for topic in ("transactions", "growing", "grouped", "connector", "secure", "alerts"):
        create_topic(kafka, topic, 1)
    for topic in ("growing", "grouped", "connector", "secure"):
        publish(kafka, topic, edges(10), partitions=1)
    publish(kafka, "stamped", edges(10, at=1), partitions=1)
    member = member_of("readers", kafka)
    places = [TopicPartition(topic, 0, 4) for topic in ("grouped", "connector", "stamped")]
    member.commit(offsets=places, asynchronous=False)
    member.close()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A broker, a cluster, and the job on them."""
    need(shutil.which("java") and shutil.which("mvn"), "real Kafka needs Java and Maven")
    folder = tmp_path_factory.mktemp("kafka")
    port, secure_port, rest_port = free_ports(3)
    store, properties = security.make_key_store(folder), folder / "client.properties"
    security.write_client_properties(properties, store, FIRST_PASSWORD)
    settings = security.broker_settings(store, FIRST_PASSWORD)
    settings["auto.create.topics.enable"] = "false"
    with (
        KafkaBroker(folder / "kafka", port, settings, {"SASL_SSL": secure_port}) as broker,
        FlinkCluster(folder / "flink", rest_port, jit=False) as cluster,
        LiveJob(cluster, folder) as job,
    ):
        site = SimpleNamespace(
            broker=broker, kafka=broker.address, secure_port=secure_port, cluster=cluster, job=job
        )
        site.folder, site.store, site.properties = folder, store, properties
        fill_topics(site.kafka)
        job.start(sources(site), "--parallelism=1", also=with_alerts(site))
        job.counted("grouped")
        yield site


@pytest.mark.parametrize("topic", ["grouped", "connector"])
def test_an_explicit_start_wins_over_a_group(site, topic):
    assert site.job.counted(topic) == 10


def test_partitions_that_never_had_a_record_hold_nothing_up(site):
    assert site.job.counted("stamped") > 0


def test_a_group_is_told_the_offsets_of_each_checkpoint(site):
    member = member_of("readers", site.kafka)
    place = [TopicPartition("grouped", 0)]
    site.job.until(lambda: member.committed(place, 60)[0].offset == 10, "the group's offset move")
    member.close()


def test_a_topic_that_the_broker_stamps_is_read_from_the_offsets_of_its_group(site):
    assert site.job.counted("stamped") == 10 - 4


def awaited(site, reason):
    """The metrics of a source that has been waiting for some seconds, for this reason."""
    names = ("awaited_reason", "awaited_partition", "backlog_records", "watermark_lag_ms")
    for source in read_metrics(site.cluster.rest, site.job.id, names):
        if source.get("awaited_reason") == reason and source["watermark_lag_ms"] > 5000:
            return source
    return None


def test_ticks_wait_for_an_open_transaction_and_count_only_what_is_committed(site):
    settings = {"bootstrap.servers": site.kafka, "transactional.id": "t", "log_level": 0}
    producer = Producer({**settings, "transaction.timeout.ms": 600_000})
    producer.init_transactions(120)
    producer.begin_transaction()
    produce(site.kafka, "transactions", 0, edges(10, at=time.time() + 2), producer)
    time.sleep(10)  # Far longer than the partition needs to count as quiet.
    waiting = site.job.until(lambda: awaited(site, Reason.TRANSACTION), "the reason for the wait")
    assert (waiting["awaited_partition"], waiting["backlog_records"]) == (0, 10)
    producer.commit_transaction(120)
    producer.begin_transaction()
    produce(site.kafka, "transactions", 0, edges(7), producer)
    producer.abort_transaction(120)

    assert site.job.counted("transactions") == 10
    assert site.job.rejected("transactions") == []


def test_an_added_partition_is_read_from_its_start(site):
    add_partition(site.kafka, "growing", 2)
    for partition in (0, 1):
        produce(site.kafka, "growing", partition, edges(5, at=time.time() + 2))
    time.sleep(2)
    # The ten edges from before the job are not among them, as it starts at `latest`.
    assert site.job.counted("growing") == 10


def test_alerts_reach_their_topic_over_sasl_and_tls(site):
    reader = member_of("alert-readers", site.kafka)
    reader.assign([TopicPartition("alerts", 0, 0)])
    record = site.job.until(lambda: [*filter(None, [reader.poll(1)])], "an alert")[0]
    reader.close()
    alert = json.loads(record.value())
    assert (alert["id"], alert["left"]) == (record.key().decode(), list(ALERT.left))


def test_producers_that_return_soon_after_the_broker_lose_nothing(site):
    before = site.job.counted("secure")
    site.broker.kill()
    gone = time.time()
    time.sleep(3)
    site.broker.start()
    # One producer is back at once and up to date. Another takes a while to send what it buffered.
    produce(site.kafka, "secure", 0, edges(10))
    time.sleep(4)
    produce(site.kafka, "secure", 0, edges(10, at=gone))

    assert site.job.counted("secure") == before + 20
    assert site.job.rejected("secure") == []


@pytest.mark.chaos
def test_a_job_resumes_with_another_address_password_and_parallelism(site):
    job, kafka = site.job, site.kafka
    before = job.counted("secure")
    first_graph, savepoint = job.graph, job.stop()
    site.broker.kill()
    old_port, (site.secure_port,) = site.secure_port, free_ports(1)
    settings = site.broker.settings
    settings["listeners"] = settings["listeners"].replace(f":{old_port}", f":{site.secure_port}")
    settings.update(security.broker_settings(site.store, SECOND_PASSWORD))
    security.write_client_properties(site.properties, site.store, SECOND_PASSWORD)
    site.broker.start()

    publish(kafka, "secure", edges(3), partitions=1)
    delete_records(kafka, "secure")
    publish(kafka, "secure", edges(5), partitions=1)
    delete_records(kafka, "connector")
    publish(kafka, "connector", edges(2), partitions=1)
    add_partition(kafka, "secure", 2)
    produce(kafka, "secure", 1, edges(6))
    job.start(
        sources(site), "--parallelism=2", f"--savepoint_path={savepoint}", also=with_alerts(site)
    )

    assert job.counted("secure") == before + 5 + 6
    assert job.counted("connector") == 10 + 2
    assert job.rejected("secure") == [["deleted unread", "secure/0", before]]
    savepoints = Path(job.stop().removeprefix("file:")).parent
    kept = (*savepoints.rglob("*"), *site.folder.glob("flink/*.log"))
    stored = b"".join([first_graph, job.graph, *(f.read_bytes() for f in kept if f.is_file())])
    assert str(site.store).encode() in stored
    for secret in (FIRST_PASSWORD, SECOND_PASSWORD, security.STORE_PASSWORD):
        assert secret.encode() not in stored


@pytest.mark.chaos
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"topic": "unknown"}, "Kafka has no topic unknown"),
        ({"alerts": "unknown"}, "Kafka has no topic unknown"),
        ({"password": "wrong-word"}, "Invalid username or password"),
        ({"password": 'a" wrong-word "b'}, "sasl.jaas.config is not of the form"),
    ],
)
def test_a_mistake_is_named_at_once_and_no_password_with_it(site, mistake, message, tmp_path):
    properties = site.properties
    if "password" in mistake:
        properties = tmp_path / "client.properties"
        security.write_client_properties(properties, site.store, mistake["password"])
    servers, topic = f"{LOOPBACK}:{site.secure_port}", mistake.get("topic", "secure")
    with LiveJob(site.cluster, tmp_path) as job:
        read = fb.ReadKafka(servers, topic, properties=properties, **COLUMNS)
        job.start({"secure": read}, also=with_alerts(site, mistake.get("alerts", "alerts")))
        trace, *_ = job.until(job.failures, "a failure")
    with pytest.raises(fb.UsageError, match=message):
        raise_if_hopeless(trace)
    assert all("wrong-word" not in log.read_text() for log in site.folder.glob("flink/*.log"))
