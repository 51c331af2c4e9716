import shutil

import pyarrow.parquet as pq
import pytest

from fleet_beam.runners.flink.processes import free_ports
from pipelines.servers import FlinkCluster, KafkaBroker
from tests.beam.flink.commands import Command
from tests.beam.flink.fake_flink import fake_flink
from tests.needs import need


@pytest.fixture(scope="package")
def java():
    found = shutil.which("java") and shutil.which("mvn")
    need(found, "the tests on real Flink and Kafka need Java and Maven on the PATH")


@pytest.fixture(scope="package")
def kafka(java, tmp_path_factory):
    """The address of a broker."""
    with KafkaBroker(tmp_path_factory.mktemp("servers") / "kafka", *free_ports(1)) as broker:
        yield broker.address


@pytest.fixture
def broker(java, tmp_path):
    """A broker for this test alone."""
    with KafkaBroker(tmp_path / "kafka", *free_ports(1)) as started:
        yield started


@pytest.fixture(scope="package")
def cluster(java, tmp_path_factory):
    folder = tmp_path_factory.mktemp("servers") / "flink"
    with FlinkCluster(folder, *free_ports(1), jit=False) as started:
        yield started


@pytest.fixture(scope="package")
def retail(data):
    return pq.read_table(data / "online-retail.parquet")


@pytest.fixture
def start(tmp_path):
    """Starts `fleet-beam` commands, and stops those that a test leaves running."""
    commands = []

    def start_one(*words, checkout=None):
        commands.append(Command(words, tmp_path / f"command-{len(commands)}.log", checkout))
        return commands[-1]

    yield start_one
    for command in commands:
        command.close()


@pytest.fixture
def fake():
    with fake_flink() as server:
        yield server


@pytest.fixture
def beam_without_extras(tmp_path, monkeypatch):
    """In new processes Beam logs as it is imported, as it does when an extra is missing."""
    (tmp_path / "sitecustomize.py").write_text(
        "import logging, sys\n"
        "def warn(event, args):\n"
        "    if event == 'import' and args[0] == 'apache_beam.io':\n"
        "        logging.warning('an extra is missing')\n"
        "sys.addaudithook(warn)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
