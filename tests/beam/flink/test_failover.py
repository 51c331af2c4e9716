"""Machines that are lost, on Flink's own distribution: high availability, and checkpoints on S3."""

import contextlib
import time

import boto3
import pytest
from moto.server import ThreadedMotoServer

from fleet_beam.runners.flink.launch.jars import gather
from fleet_beam.runners.flink.processes import LOOPBACK, free_ports
from tests.beam.flink.commands import count_rows
from tests.beam.flink.distribution import Distribution
from tests.beam.flink.ingress import ingress
from tests.beam.flink.stored_jobs import ORDERS
from tests.beam.flink.test_application import (  # noqa: F401
    LAST_TICK,
    MAIN_JOB,
    TOPIC,
    flags_of,
    home,
    kafka,
    packaged,
    replay_of_rings,
    send_rings,
    version,
)
from tests.beam.flink.test_local_flink import within
from tests.beam.flink.topics import delete_records

pytestmark = [pytest.mark.flink, pytest.mark.chaos]
# ruff: noqa: F811

S3_PLUGIN = "org.apache.flink:flink-s3-fs-presto:1.20.0"
FAILOVER_SECONDS = 100
"""Beam's job server gives up after 60."""


@contextlib.contextmanager
def highly_available(home, folder, storage, settings=None, plugins=None):
    (port,) = free_ports(1)
    settings = {
        "high-availability.type": "zookeeper",
        "high-availability.zookeeper.quorum": f"{LOOPBACK}:{port}",
        "high-availability.zookeeper.client.session-timeout": "10s",
        "high-availability.storageDir": storage,
        **(settings or {}),
    }
    with Distribution(home, folder, settings, plugins) as flink:
        config = f"clientPort={port}\ndataDir={folder}/zookeeper\ntickTime=2000\n"
        (folder / "conf" / "zoo.cfg").write_text(f"{config}admin.enableServer=false\n")
        flink.run("zookeeper.sh", "start-foreground", 0).wait_for_port(port)
        flink.start_task_manager()
        yield flink


def test_the_command_keeps_its_job_through_a_long_failover(home, kafka, start, tmp_path):
    """The cluster is behind an ingress, at a path of its own."""
    output, expected = tmp_path / "out", replay_of_rings(tmp_path)
    send_rings(kafka, range(ORDERS // 2))
    with (
        highly_available(home, tmp_path / "flink", (tmp_path / "jobs").as_uri()) as flink,
        ingress(flink.rest_port, "/flink/orders") as url,
    ):
        flink.start_session()
        flink.until(lambda: flink.rest.get("overview")["taskmanagers"], "the task manager")
        command = start("stream", *flags_of(kafka, output, *MAIN_JOB), f"--flink_master={url}/")
        command.until(lambda: count_rows(output / "rejected") >= 2, "the end of the topic")
        job = flink.job()
        flink.checkpoint()
        delete_records(kafka, TOPIC)

        flink.job_manager.kill()
        back_at = time.monotonic() + FAILOVER_SECONDS
        send_rings(kafka, range(ORDERS // 2, ORDERS + 900))
        command.until(lambda: time.monotonic() > back_at, "the end of the outage")
        flink.start_session()

        command.until(lambda: len(within(output)) >= len(expected), "every report")
        assert flink.job() == job
        command.interrupt()

    assert within(output) == expected
    assert f"Flink at {url} does not answer" in command.said
    assert list(output.glob("_checkpoints/savepoint-*/_metadata"))
    assert "INFO" not in command.said


@pytest.fixture
def plugins(java, tmp_path):
    """Ask for this before `home`, which takes the network away."""
    (tmp_path / "jars.txt").write_text(S3_PLUGIN)
    (jar,) = gather(tmp_path / "jars.txt", "Flink's S3 plugin")
    (tmp_path / "plugins" / "s3").mkdir(parents=True)
    (tmp_path / "plugins" / "s3" / jar.name).symlink_to(jar)
    return tmp_path / "plugins"


@pytest.fixture
def s3(home, monkeypatch):
    """The URL of an S3 mock, and a client of it."""
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "made-up")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr("apache_beam.io.filesystems.FileSystems._pipeline_options", None)
    (port,) = free_ports(1)
    server = ThreadedMotoServer(LOOPBACK, port, verbose=False)
    server.start()
    url = f"http://{LOOPBACK}:{port}"
    yield url, boto3.client("s3", "us-east-1", endpoint_url=url)
    server.stop()


def test_a_jar_with_everything_on_s3_survives_a_lost_machine(plugins, home, s3, kafka, tmp_path):
    url, client = s3
    client.create_bucket(Bucket="bucket")
    flags = flags_of(kafka, "s3://bucket/out", *MAIN_JOB, f"--s3_endpoint_url={url}")
    jar, expected = packaged(tmp_path / "job.jar", *flags), replay_of_rings(tmp_path)
    fetched = tmp_path / "fetched"

    def fetch():
        for each in client.list_objects_v2(Bucket="bucket", Prefix="out/").get("Contents", ()):
            file = fetched / each["Key"].removeprefix("out/")
            if file.suffix == ".parquet" and not file.exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                client.download_file("bucket", each["Key"], str(file))
        return fetched

    settings = {
        "s3.endpoint": url,
        "s3.path.style.access": True,
        "execution.checkpointing.dir": "s3://bucket/checkpoints",
    }
    send_rings(kafka, range(ORDERS // 2))
    with highly_available(home, tmp_path / "flink", "s3://bucket/jobs", settings, plugins) as flink:
        flink.start_application(jar)
        flink.until(lambda: count_rows(fetch() / "rejected") >= 2, "the end of the topic")
        assert flink.checkpoint().startswith("s3://bucket/checkpoints/")
        delete_records(kafka, TOPIC)

        for process in (flink.job_manager, flink.task_manager, flink.workers):
            process.kill()
        send_rings(kafka, range(ORDERS // 2, ORDERS + 900))
        flink.start_task_manager()
        flink.start_application(jar)
        flink.until(lambda: len(within(fetch())) >= len(expected), "every report")

    assert within(fetched) == expected
