"""Google's fake of Pub/Sub, and a watermark that lets Beam's direct runner read old messages."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from fleet_beam.runners.flink.launch.jars import cache_folder
from tests.beam.sinks.google import is_isolated
from tests.needs import need

VERSION = "v2.9.0"
_PACKAGE = "cloud.google.com/go/pubsub/v2/pstest"
_MAIN = f"""package main

import ("fmt"; "io"; "os"; "{_PACKAGE}")

// Prints the server's address, and serves until standard input is closed.
func main() {{
    fmt.Println(pstest.NewServer().Addr)
    io.Copy(io.Discard, os.Stdin)
}}
"""


def build_fake():
    """The fake's program. The first call builds it into the user's cache, and needs the network."""
    program = cache_folder() / f"pubsub-fake-{VERSION}"
    if not program.exists():
        need(shutil.which("go"), "go is not on PATH")
        program.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=program.parent) as folder:
            Path(folder, "main.go").write_text(_MAIN)
            for step in ("mod init fake", f"get {_PACKAGE}@{VERSION}", "build -ldflags=-s"):
                subprocess.run(["go", *step.split()], cwd=folder, check=True)
            Path(folder, "fake").replace(program)
    return program


@contextlib.contextmanager
def serving(program):
    """Run the fake, and lead this process to it."""
    assert is_isolated(), "use tests.isolation.loopback_only"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([program], **pipes) as fake:
        address = {"PUBSUB_EMULATOR_HOST": fake.stdout.readline().strip()}
        with mock.patch.dict(os.environ, address):
            yield


class FakeTopic:
    """A new topic with one subscription."""

    def __init__(self, name):
        from google import pubsub_v1
        from google.cloud import pubsub

        self.subscription = f"projects/no-project/subscriptions/{name}"
        self._path = f"projects/no-project/topics/{name}"
        publisher = pubsub.PublisherClient()
        publisher.create_topic(name=self._path)
        self._client = pubsub_v1.PublisherClient(transport=publisher.transport)
        pubsub.SubscriberClient().create_subscription(
            name=self.subscription, topic=self._path, ack_deadline_seconds=600
        )

    def publish(self, messages):
        """Publish, all at once, pairs of a row or any bytes and the message's attributes."""
        messages = [
            {
                "data": row if isinstance(row, bytes) else json.dumps(row).encode(),
                "attributes": more,
            }
            for row, more in messages
        ]
        self._client.publish(topic=self._path, messages=messages)


@contextlib.contextmanager
def watermark_of_messages():
    """Make the watermark the latest timestamp read, each time that the subscription is empty.

    The direct runner's own is the clock, to which all but the newest messages are late. This one
    follows the timestamps that Beam's reader has given the messages, as Dataflow's does.
    """
    from apache_beam.runners.direct import transform_evaluator

    reader = transform_evaluator._PubSubReadEvaluator
    read, seen = reader._read_from_pubsub, SimpleNamespace(latest=0, watermark=0)

    def read_and_note(self, attribute):
        messages = read(self, attribute)
        seen.latest = max([seen.latest, *(float(stamp) for stamp, _ in messages)])
        if not messages:
            seen.watermark = seen.latest
        return messages

    clock = SimpleNamespace(time=lambda: seen.watermark)
    with (
        mock.patch.object(reader, "_read_from_pubsub", read_and_note),
        mock.patch.object(transform_evaluator, "time", clock),
    ):
        yield
