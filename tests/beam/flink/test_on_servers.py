"""Real jobs, on a real Flink cluster and a real Kafka broker, against the in-process result.

No outcome may depend on a machine's speed, or on how messages fall into bundles. So each test waits
for what it needs to see, and time moves on because of messages, or of an empty backlog.
"""

import json
import re
import time
from collections import Counter

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from confluent_kafka import Producer

from fleet_beam.cli import main
from pipelines.publish import create_topic, publish, records_of
from tests.beam.flink.commands import count_rows, estimates_in, files_in, rows_in

pytestmark = pytest.mark.flink

RETAIL = [
    *("--left", "customer", "--right", "product", "--key", "country", "--time", "invoiced_at"),
    *("--window", "30d", "--every", "1d"),
]
SMALL = ["--max-edges", "500"]
HOUR = 3600
FUTURE = "dated in the future"
NEVER_QUIET = ["--quiet-after", "1h"]


def replayed(archive, output, *options):
    assert main(["estimate", str(archive), *RETAIL, *options, "--output", str(output)]) == 0
    return estimates_in(output)


def streaming(kafka, topic, output, *options):
    source = ["--kafka", kafka, "--topic", topic, "--output", output]
    return ["stream", *source, *RETAIL, "--allowed-lateness", "1h", *options]


def on(cluster, parallelism):
    return ["--flink_master", cluster.address, "--parallelism", parallelism]


def running_job(command, cluster):
    """The job's id, once all its tasks run. Until then Flink refuses to take a checkpoint."""
    job = command.until(lambda: re.search(r"the job, as (\w{32})", command.said), "the job")[1]
    command.until(
        lambda: (
            {step["status"] for step in cluster.rest.get(f"jobs/{job}")["vertices"]} == {"RUNNING"}
        ),
        "every task run",
    )
    return job


def stop(command, cluster, folder, drain):
    """Do what `flink stop` does."""
    request = {"targetDirectory": str(folder), "drain": drain}
    cluster.rest.post(f"jobs/{running_job(command, cluster)}/stop", request)
    command.ends_with(0)


def until_written(command, output, expected):
    command.until(lambda: count_rows(output / "estimates") >= len(expected), "every estimate")


def order_from(year, country="Atlantis"):
    row = {"customer": 1, "product": "p", "country": country, "invoiced_at": f"{year}-06-01"}
    return json.dumps(row).encode()


def present():
    """Records that move two partitions on to the present, in whatever batches they are read.

    They outnumber the edges that a partition's time is judged by, and are then rejected.
    """
    return [(order_from(2200), None)] * 1000


@pytest.fixture(scope="module")
def winter(retail, tmp_path_factory):
    """The usable rows of the first three months, and their estimates from a small sample.

    Every tenth row goes to one of 200 stalls, so that a batch has many keys with few edges each.
    """
    folder = tmp_path_factory.mktemp("winter")
    rows = retail.slice(0, 105_000).filter(pc.field("customer").is_valid())
    countries = enumerate(rows["country"].to_pylist())
    keys = [country if n % 10 else f"stall{n % 2000}" for n, country in countries]
    rows = rows.drop_columns("country").append_column("country", [keys])
    pq.write_table(rows, folder / "winter.parquet")
    return rows, replayed(folder / "winter.parquet", folder / "replayed", *SMALL)


def test_disordered_messages_give_the_result_of_the_replay(
    kafka, cluster, data, retail, start, tmp_path
):
    records = list(records_of(retail, "invoiced_at", disorder=HOUR))
    stamp = records[1000][1]
    records[1000:1000] = [
        (order_from(2200), stamp),
        (order_from(2200), int(time.time() * 1000)),  # The record's own timestamp is wrong too.
        (b"\xff\x00 not a message", stamp),
        (None, stamp),
    ]
    publish(kafka, "retail", records + present(), create_topic(kafka, "retail", 2))
    output = tmp_path / "live"
    often = [*NEVER_QUIET, "--checkpointing_interval", 300]
    command = start(*streaming(kafka, "retail", output, *on(cluster, 2), *often))
    expected = replayed(data / "online-retail.parquet", tmp_path / "replayed")
    until_written(command, output, expected)
    assert estimates_in(output) == expected

    publish(kafka, "retail", [(order_from(2011, "France"), None)], partitions=1)
    command.until(lambda: count_rows(output / "rejected") >= 136_085, "every rejected message")
    command.interrupt()

    rejected = rows_in(output / "rejected")
    assert list((output / "_checkpoints").glob("savepoint-*/_metadata"))
    assert len({(row["origin"], row["row"]) for row in rejected}) == len(rejected) == 136_085
    assert sum(row["reason"] == FUTURE for row in rejected) == 1_002
    found = {row["raw"]: (row["reason"], row["origin"], row["row"]) for row in rejected}
    assert found[b"\xff\x00 not a message"] == ("message is not UTF-8", "retail/0", 501)
    assert found[order_from(2011, "France")][0] == "late"
    assert "--allowed-lateness" in command.said
    assert estimates_in(output) == expected


@pytest.mark.chaos
def test_a_stall_is_explained_with_the_partition_that_causes_it(kafka, cluster, start, tmp_path):
    publish(kafka, "stalled", [(order_from(2011), None)] * 20, create_topic(kafka, "stalled", 2))
    settings = {"bootstrap.servers": kafka, "transactional.id": "slow", "log_level": 0}
    producer = Producer({**settings, "transaction.timeout.ms": 900_000})
    producer.init_transactions(300)
    producer.begin_transaction()
    producer.produce("stalled", order_from(2011), partition=1)
    producer.flush()

    output = tmp_path / "live"
    command = start(*streaming(kafka, "stalled", output, *on(cluster, 2)))
    reason = "partition 1 of topic stalled has an open transaction"
    command.until(lambda: re.search(f"no tick has closed for .*: {reason}", command.said), reason)
    assert not files_in(output / "estimates")

    producer.commit_transaction(300)
    command.until(lambda: files_in(output / "estimates"), "an estimate")
    command.until(lambda: re.search(r"edges/s, last tick .*, 0 rejected", command.said), "a status")
    command.interrupt()


@pytest.mark.chaos
def test_a_killed_task_manager_loses_and_doubles_nothing(kafka, cluster, winter, start, tmp_path):
    rows, expected = winter
    # These records are stamped now, and only their messages say that they are old.
    records = [(message, None) for message, _ in records_of(rows, "invoiced_at", disorder=HOUR)]
    third = len(records) // 3
    publish(kafka, "crash", records[:third], create_topic(kafka, "crash", 2))
    output = tmp_path / "live"
    # Checkpoints are taken only on request, so that there is output which none of them covers.
    options = [*SMALL, *NEVER_QUIET, "--checkpointing_interval", 10**12]
    command = start(*streaming(kafka, "crash", output, *on(cluster, 2), *options))
    job = running_job(command, cluster)

    def checkpoints():
        return Counter(cluster.rest.get(f"jobs/{job}/checkpoints")["counts"])

    def has_reported(share):
        since = rows["invoiced_at"][int(len(rows) * share)].as_py()
        return any(file.parent.name > f"date={since:%F}" for file in files_in(output / "estimates"))

    command.until(lambda: has_reported(0.2), "the first estimates")
    cluster.rest.post(f"jobs/{job}/checkpoints", {})
    command.until(lambda: checkpoints()["completed"], "a checkpoint")
    publish(kafka, "crash", [*records[third : 2 * third], (b"{", None)], partitions=2)
    command.until(lambda: has_reported(0.5), "estimates after the checkpoint")
    before = {path: path.read_bytes() for path in files_in(output / "estimates")}

    cluster.task_manager.kill()
    cluster.start_task_manager()
    publish(kafka, "crash", records[2 * third :] + present(), partitions=2)
    until_written(command, output, expected)
    command.until(lambda: "restarts from its last checkpoint" in command.said, "a warning")

    def unusable():
        return {row["raw"] for row in rows_in(output / "rejected") if row["reason"] != FUTURE}

    command.until(unusable, "the bad message")
    assert checkpoints()["restored"]
    command.interrupt()

    assert estimates_in(output) == expected
    assert {path: path.read_bytes() for path in before} == before
    assert unusable() == {b"{"}


@pytest.mark.chaos
def test_a_savepoint_resumes_at_another_parallelism(kafka, cluster, winter, start, tmp_path):
    rows, expected = winter
    records = list(records_of(rows, "invoiced_at", disorder=HOUR))
    half = len(records) // 2
    publish(kafka, "pause", records[:half], create_topic(kafka, "pause", 2))
    output = tmp_path / "live"
    same = streaming(kafka, "pause", output, *NEVER_QUIET)

    first = start(*same, *SMALL, *on(cluster, 1))
    first.until(lambda: count_rows(output / "estimates") > len(expected) // 10, "some estimates")
    stop(first, cluster, output / "_checkpoints", drain=False)
    (savepoint,) = (output / "_checkpoints").glob("savepoint-*")
    assert all(row in expected for row in estimates_in(output))
    publish(kafka, "pause", records[half:], partitions=2)

    refused = start(*same, "--max-edges", 600, *on(cluster, 2))
    # Into another folder, only the state itself knows its options.
    elsewhere = streaming(kafka, "pause", tmp_path / "other", "--savepoint_path", savepoint)
    refused_by_state = start(*elsewhere, "--max-edges", 600, *on(cluster, 1))
    refused.ends_with(2)

    second = start(*same, *SMALL, *on(cluster, 2))
    last_day = rows["invoiced_at"][-1].as_py().date()
    publish(kafka, "pause", [(b"{", None)] * 2, partitions=2)
    second.until(lambda: count_rows(output / "rejected") == 2, "the end of the topic")
    assert max(row["time"] for row in estimates_in(output)).date() <= last_day
    stop(second, cluster, tmp_path / "drained", drain=True)

    refused_by_state.ends_with(2)
    for command in (refused, refused_by_state):
        assert "with --max-edges 500 and cannot be resumed with --max-edges 600" in command.said
    assert f"Resumed from {savepoint}" in second.said
    assert estimates_in(output) == expected
