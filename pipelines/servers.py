"""Run a Kafka broker and a Flink cluster on this machine until Ctrl-C.

    python pipelines/servers.py

Both come from Maven artifacts, listen on loopback only, and keep their files in a temporary folder
that goes when they stop. They are for trying things out, and for this project's tests.
"""

from __future__ import annotations

import argparse
import contextlib
import logging
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from fleet_beam.model.errors import FleetBeamError
from fleet_beam.runners.flink.launch.classpath import cluster_classpath
from fleet_beam.runners.flink.launch.config import ONE_MACHINE, write_config
from fleet_beam.runners.flink.launch.jars import FLINK_VERSIONS, gather
from fleet_beam.runners.flink.launch.jvm import QUICK_START, find_java, java_command
from fleet_beam.runners.flink.options import FLINK_VERSION
from fleet_beam.runners.flink.processes import LOOPBACK, Process, free_ports
from fleet_beam.runners.flink.rest import Flink

KAFKA_JARS = Path(__file__).with_name("kafka-jars.txt")


class KafkaBroker:
    """Kafka as a single KRaft node, for a `with` block. Its data outlast a restart.

    `settings` add to those of `server.properties`, or replace them, and are read at each start.
    `listeners` names further ports by their protocol, as in `{"SASL_SSL": 9093}`.
    """

    def __init__(
        self,
        folder: Path,
        port: int,
        settings: Mapping[str, object] | None = None,
        listeners: Mapping[str, int] | None = None,
    ) -> None:
        self.address = f"{LOOPBACK}:{port}"
        self._folder, self._port = folder, port
        (controller,) = free_ports(1)
        ports = {"PLAINTEXT": port, "CONTROLLER": controller, **(listeners or {})}
        self.settings = {
            "node.id": 1,
            "process.roles": "broker,controller",
            "listeners": ",".join(f"{name}://{LOOPBACK}:{at}" for name, at in ports.items()),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{LOOPBACK}:{controller}",
            "log.dirs": folder / "data",
            "log.retention.ms": -1,  # Else records stamped long ago are deleted at once.
            "log.cleaner.dedupe.buffer.size": 4_000_000,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            **(settings or {}),
        }

    def __enter__(self) -> KafkaBroker:
        self._folder.mkdir(parents=True, exist_ok=True)
        with self._run("kafka.tools.StorageTool", "format", "-t", "fleet-beam", "-c") as tool:
            if tool.wait() != 0:
                raise FleetBeamError(f"Kafka's storage could not be formatted:\n{tool.output()}")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Start the broker, or start it again, and return once it accepts connections."""
        self._process = self._run("kafka.Kafka")
        try:
            self._process.wait_for_port(self._port)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Shut the broker down in order, as SIGTERM does."""
        self._process.terminate()

    def kill(self) -> None:
        """End the broker with SIGKILL."""
        self._process.kill()

    def _run(self, *words: str) -> Process:
        config = self._folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in self.settings.items()))
        java = java_command(gather(KAFKA_JARS, "Kafka"), self._folder, [*QUICK_START, "-Xmx384m"])
        return Process("Kafka", [*java, *words, str(config)], log=self._folder / "kafka.log")


@contextlib.contextmanager
def kafka_broker(folder: Path, port: int) -> Iterator[str]:
    """Run a `KafkaBroker`, and yield its address."""
    with KafkaBroker(folder, port) as broker:
        yield broker.address


class FlinkCluster(contextlib.ExitStack):
    """A job manager and its task managers, each a process of its own, for a `with` block.

    Like a cluster from Flink's distribution it has none of Beam's jars: each job brings them.

    Args:
        slots: Of each task manager.
        jit: Turns on the task managers' optimizing compiler, which pays on long runs.
        settings: Add to those of `config.yaml`, or replace them.
    """

    def __init__(
        self,
        folder: Path,
        port: int,
        slots: int = 4,
        jit: bool = True,
        *,
        version: str = FLINK_VERSION,
        task_managers: int = 1,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__()
        self.address = f"{LOOPBACK}:{port}"
        self.rest = Flink(f"http://{self.address}")
        self.task_managers: list[Process] = []
        self._folder, self._port, self._slots, self._jit = folder, port, slots, jit
        self._version, self._size, self._settings = version, task_managers, settings or {}

    def __enter__(self) -> FlinkCluster:
        self._folder.mkdir(parents=True)
        write_config(self._folder, {**self._config(), **self._settings})
        self._classpath = cluster_classpath(self._version)
        try:
            job_manager = self._start(
                "jobmanager",
                "entrypoint.StandaloneSessionClusterEntrypoint",
                "-Xmx768m",
                *QUICK_START,
            )
            for _ in range(self._size):
                self.start_task_manager()
            while not self._is_ready():
                for server in (job_manager, *self.task_managers):
                    if not server.running:
                        raise FleetBeamError(f"The {server.name} ended:\n{server.output()[-2000:]}")
                time.sleep(0.2)
        except BaseException:
            self.close()
            raise
        return self

    @property
    def task_manager(self) -> Process:
        """The one that started last."""
        return self.task_managers[-1]

    def start_task_manager(self) -> None:
        """Start one more task manager, or a successor to one that was killed."""
        flags = ["-XX:+UseSerialGC"] if self._jit else QUICK_START
        started = self._start(
            "taskmanager", "taskexecutor.TaskManagerRunner", "-Xms512m", "-Xmx2g", *flags
        )
        self.task_managers = [*(one for one in self.task_managers if one.running), started]

    def _is_ready(self) -> bool:
        try:
            return bool(self.rest.get("overview")["taskmanagers"] == self._size)
        except OSError:  # The job manager is still starting.
            return False

    def _start(self, name: str, main: str, *flags: str) -> Process:
        command = java_command(self._classpath, self._folder, flags)
        command += [
            "Loopback",
            f"org.apache.flink.runtime.{main}",
            "--configDir",
            str(self._folder),
        ]
        return self.enter_context(Process(name, command, log=self._folder / f"{name}.log"))

    def _config(self) -> dict[str, object]:
        return {
            **ONE_MACHINE,
            "rest.port": self._port,
            "jobmanager.rpc.port": free_ports(1)[0],
            # Notice within seconds that a task manager has died.
            "heartbeat.interval": "1s",
            "heartbeat.timeout": "60s",
            "taskmanager.numberOfTaskSlots": self._slots,
            # Flink's start-up scripts would work these out.
            "taskmanager.cpu.cores": 2,
            "taskmanager.memory.task.heap.size": "1536m",
            "taskmanager.memory.task.off-heap.size": "256m",
            "taskmanager.memory.framework.heap.size": "128m",
            "taskmanager.memory.framework.off-heap.size": "128m",
            "taskmanager.memory.managed.size": "512m",
            "taskmanager.memory.network.min": "128m",
            "taskmanager.memory.network.max": "128m",
            "taskmanager.memory.jvm-metaspace.size": "512m",
            "taskmanager.memory.jvm-overhead.min": "192m",
            "taskmanager.memory.jvm-overhead.max": "192m",
        }


def _check_free(port: int) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        raise FleetBeamError(f"port {port} is taken; see --kafka-port and --flink-port") from None


def main() -> None:
    """Start the servers, say where they are, and wait."""
    parser = argparse.ArgumentParser(description="Run Kafka and Flink on loopback until Ctrl-C.")
    parser.add_argument("--kafka-port", type=int, default=9092)
    parser.add_argument("--flink-port", type=int, default=8081)
    parser.add_argument("--no-flink", action="store_true", help="start only Kafka")
    parser.add_argument("--flink-version", choices=FLINK_VERSIONS, default=FLINK_VERSION)
    args = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    try:
        find_java()
        for port in (args.kafka_port, *([] if args.no_flink else [args.flink_port])):
            _check_free(port)
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="servers-")))
            kafka = stack.enter_context(kafka_broker(folder / "kafka", args.kafka_port))
            print(f"Kafka is at {kafka}", flush=True)
            if not args.no_flink:
                cluster = FlinkCluster(
                    folder / "flink", args.flink_port, version=args.flink_version
                )
                stack.enter_context(cluster)
                print(f"Flink is at {cluster.address}", flush=True)
            print(f"Their logs are in {folder}. Ctrl-C stops them.", flush=True)
            signal.pause()
    except KeyboardInterrupt:
        print("Stopped.")
    except FleetBeamError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
