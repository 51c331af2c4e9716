"""The Java source, with Kafka's real client, against mocks on loopback."""

import base64
import os
import shutil
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import fleet_beam as fb
from fleet_beam.io.kafka.client import Topic
from fleet_beam.io.kafka.deliveries import open_delivery
from fleet_beam.runners.flink.failures import raise_if_hopeless
from fleet_beam.runners.flink.launch.classpath import job_classpath
from fleet_beam.runners.flink.launch.jvm import QUICK_START, find_java, java_command
from tests.needs import need

pytestmark = pytest.mark.flink

HERE = Path(__file__).parent
OAUTH = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLogin"


class Thrown(Exception):
    pass


class Source:
    """Gives orders to Driver.java."""

    def __init__(self, process, hosts):
        self._process, self.hosts = process, hosts

    def order(self, *words):
        print(*words, sep="\t", file=self._process.stdin, flush=True)
        status, _, answer = (line := self._process.stdout.readline().strip()).partition(" ")
        if status != "ok":
            raise Thrown(line)
        return answer

    def open(self, checkpoint=None, host="127.0.0.1", settings=None, **fields):
        self.order("close")
        topic = Topic(f"{host}:{self.port}", "t", settings).to_json(**fields).decode()
        self.order("open", topic, *filter(None, [checkpoint]))
        self.truncated = []

    def read(self, count):
        """Reads until it has so many messages, and has been told that there are no more."""
        messages, opened, deadline = [], time.time() * 1e6, time.monotonic() + 60
        while time.monotonic() < deadline:
            for data in self.order("advance").split():
                (fetched,) = open_delivery(base64.b64decode(data)).partitions
                messages += fetched.messages.values.to_pylist() if fetched.messages else []
                self.truncated += fetched.truncated
                if len(messages) >= count and fetched.contact.read_through > opened:
                    return [message.decode() for message in messages]
            time.sleep(0.05)
        pytest.fail(f"read only {messages}")


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    need(shutil.which("java") and shutil.which("mvn"), "Kafka's client needs Java and Maven")
    folder, jars = tmp_path_factory.mktemp("reader"), job_classpath(local=False)
    compiler = [find_java(), *QUICK_START, "-m", "jdk.compiler/com.sun.tools.javac.Main"]
    flags = ["-proc:none", "-cp", os.pathsep.join(map(str, jars)), "-d", folder]
    subprocess.run([*compiler, *flags, *HERE.glob("java/*.java")], check=True)
    # Names are looked up in this file alone, and anew each time.
    (hosts := folder / "hosts").write_text("127.0.0.1 localhost\n")
    (security := folder / "security").write_text("networkaddress.cache.negative.ttl=0\n")
    flags = [f"-Djdk.net.hosts.file={hosts}", f"-Djava.security.properties={security}"]
    command = [*java_command([folder, *jars], folder, [*QUICK_START, *flags]), "Driver"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log, **pipes) as java:
        yield Source(java, hosts)


@pytest.fixture
def source(driver):
    """Its broker has ten records, written in epoch 1."""
    driver.port = driver.order("broker")
    driver.order("lead", 1, 0, 10)
    return driver


def written(epoch, start, stop):
    return [f"{epoch}@{offset}" for offset in range(start, stop)]


def stored(name):
    """A checkpoint at offset 10."""
    return (HERE / "stored" / f"{name}.base64").read_text().strip()


def test_a_running_job_follows_every_truncation(source):
    source.open()
    assert source.read(10) == written(1, 0, 10)
    end = 10
    for epoch, count in enumerate([3, 9, 2, 8, 2, 7], 2):
        source.order("lead", epoch, end - 3, count)
        assert source.read(count) == written(epoch, end - 3, end - 3 + count)
        assert source.truncated[-3:] == [*range(end - 3, end)]
        end += count - 3


@pytest.mark.parametrize("count", [3, 9])
@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_a_restored_job_reads_what_a_new_leader_wrote_behind_its_offset(source, start, count):
    source.open(start=start)
    assert source.read(10 * (start == "earliest")) == written(1, 0, 10 * (start == "earliest"))
    checkpoint = source.order("checkpoint")
    assert checkpoint == stored("mark.v2")
    source.order("close")
    source.order("lead", 2, 5, count)
    source.open(checkpoint)
    assert (source.read(count), source.truncated) == (written(2, 5, 5 + count), [*range(5, 10)])


def test_a_clean_election_repeats_nothing(source):
    source.order("lead", 2, 10, 2)
    source.open(stored("mark.v2"))
    assert (source.read(2), source.truncated) == (written(2, 10, 12), [])


def test_a_checkpoint_without_an_epoch_opens_and_gains_one(source):
    source.open(stored("mark.v1"))
    assert source.read(0) == []
    assert source.order("checkpoint") == stored("mark.v2")


@pytest.mark.parametrize(("epoch", "count"), [(1, 3), (0, 3), (0, 12)])
def test_a_topic_that_was_made_anew_is_not_taken_for_a_truncated_one(source, epoch, count):
    source.order("lead", epoch, 0, count)
    source.open(stored("mark.v2"))
    with pytest.raises(Thrown, match=r"KafkaSetupException.*made anew"):
        source.read(1)


def test_a_schemas_id_is_moved_from_the_header_to_the_message(source):
    source.open(id_header="id")
    assert source.read(10)[0] == "id:1@0"


def is_hopeless(thrown):
    try:
        raise_if_hopeless(str(thrown.value))
    except fb.UsageError:
        return True
    return False


def test_a_name_that_does_not_resolve_for_a_moment_ends_no_job(source):
    with pytest.raises(Thrown, match="no address is known") as thrown:
        source.open(stored("mark.v2"), host="kafka.test")
    assert not is_hopeless(thrown)
    threading.Timer(1.5, source.hosts.write_text, ["127.0.0.1 localhost kafka.test\n"]).start()
    source.open(host="kafka.test")
    assert source.read(10) == written(1, 0, 10)


class Unavailable(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_error(503)

    def log_message(self, *_):
        pass


def test_a_token_service_that_is_down_ends_no_job(source):
    with HTTPServer(("127.0.0.1", 0), Unavailable) as tokens:
        threading.Thread(target=tokens.serve_forever, args=(0.01,), daemon=True).start()
        settings = {
            "security.protocol": "SASL_PLAINTEXT",
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.jaas.config": f'{OAUTH}Module required clientId="a" clientSecret="made-up";',
            "sasl.login.callback.handler.class": f"{OAUTH}CallbackHandler",
            "sasl.login.retry.backoff.max.ms": "200",
            "sasl.oauthbearer.token.endpoint.url": f"http://127.0.0.1:{tokens.server_port}",
        }
        with pytest.raises(Thrown, match="token service") as thrown:
            source.open(stored("mark.v2"), settings=settings)
        tokens.shutdown()
    assert not is_hopeless(thrown)


def test_a_login_that_runs_out_is_made_again(source):
    source.open()
    with pytest.raises(Thrown, match="logs in again") as thrown:
        source.order("turn away")
    assert not is_hopeless(thrown)


def test_a_wrong_setting_still_ends_the_job(source):
    with pytest.raises(Thrown, match=r"security\.protocol") as thrown:
        source.open(stored("mark.v2"), settings={"security.protocol": "TLS"})
    assert is_hopeless(thrown)
