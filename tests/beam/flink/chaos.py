"""A live job, the faults that can befall it, and the check that it lost and doubled nothing."""

import contextlib
import json
import os
import random
import re
import signal
import time
from datetime import datetime, timezone
from pathlib import Path

from confluent_kafka.admin import NewPartitions

from fleet_beam.cli import main
from fleet_beam.runners.flink.supervise.checkpoints import Checkpoints
from tests.beam.flink.commands import estimates_in, rows_in
from tests.beam.flink.topics import admin, delete_records, messages_in

EVERY = 5
JOB = [
    *("--left", "customer", "--right", "product", "--key", "country"),
    *("--time", "at", "--time-format", "ms", "--window", "1m", "--every", f"{EVERY}s"),
    *("--max-edges", "2000", "--rings", "2", "--alert-threshold", "150"),
]
LIVE = ["--allowed-lateness", "2s", "--quiet-after", "20s", "--checkpointing_interval", "2000"]


class Chaos:
    """`places` are the flags that say where the job runs. A rescale moves on to the next."""

    def __init__(self, start, broker, cluster, orders, folder, places, seed):
        self.commands = []
        self.worker_service = None
        self._start, self._broker, self._cluster, self._orders = start, broker, cluster, orders
        self._folder, self._places, self._random = folder, list(places), random.Random(seed)
        self._output = folder / "live"
        self._checkpoints = Checkpoints(self._output / "_checkpoints")
        # Behind a link, the folder can be taken away in one step, even from root.
        (folder / "estimates").mkdir()
        self._output.mkdir()
        self._link_estimates_to(folder / "estimates")

    @property
    def command(self):
        return self.commands[-1]

    def run(self, faults, recovers_from):
        """Inject `faults`. After each, let the job recover, or strike again in seconds."""
        self._launch()
        self._settle()
        for number, fault in enumerate(faults, 1):
            print(f"{datetime.now():%T} fault {number}: {fault.__name__}", flush=True)
            fault(self)
            if number == len(faults) or recovers_from(fault):
                self._settle()
            else:
                time.sleep(self._random.uniform(0, 8))
        end = datetime.fromtimestamp(self._next_tick(), timezone.utc)
        self._next_tick()  # By then the other sinks have had time too.
        self._next_tick()
        self.command.interrupt()
        return end

    def kill_a_worker(self):
        os.kill(self._random.choice(self.command.until(self._workers, "a worker")), signal.SIGKILL)

    def kill_a_task_manager(self):
        if "--flink_master" in self._places[0]:
            self._random.choice(self._cluster.task_managers).kill()
            self._cluster.start_task_manager()
        else:
            os.kill(self._descendants(b"JobServer")[0], signal.SIGKILL)
            self.command.ends_with(1)
            self._launch()

    def kill_the_command(self):
        self.command.kill()
        self._launch()

    def press_ctrl_c(self):
        self.command.interrupt()
        self._launch()

    def rescale(self):
        self._places.append(self._places.pop(0))
        self.press_ctrl_c()

    def stop_the_broker(self):
        self._broker.stop()
        time.sleep(self._random.uniform(5, 45))
        self._broker.start()

    def kill_the_broker(self):
        self._broker.kill()
        time.sleep(self._random.uniform(5, 45))
        self._broker.start()

    def add_a_partition(self):
        client, more = admin(self._broker.address), self._orders.partitions + 1
        client.create_partitions([NewPartitions("orders", more)])["orders"].result()
        self._orders.partitions = more

    def abort_a_transaction(self):
        self._orders.abort_a_ring(f"aborted{self._random.getrandbits(32)}")

    def take_the_output_away(self):
        (self._folder / "not-a-folder").touch()
        self._link_estimates_to(self._folder / "not-a-folder")
        time.sleep(self._random.uniform(2 * EVERY, 5 * EVERY))
        self._link_estimates_to(self._folder / "estimates")

    def check(self, end):
        """Up to the tick `end`, the job has written what a replay writes, once."""
        archive, replay = self._orders.write(self._folder / "sent.parquet"), self._folder / "replay"
        assert main(["estimate", str(archive), *JOB, "--output", str(replay)]) == 0

        def until_end(rows):
            kept = [row for row in rows if row["time"] <= end]
            return sorted(kept, key=lambda row: (row["time"], row["key"], row.get("id")))

        reports, alerts = until_end(estimates_in(replay)), until_end(rows_in(replay / "alerts"))
        assert {row["algorithm"] for row in reports} == {"recent"}
        assert {row["exact"] for row in reports} == {True, False}
        assert alerts
        assert until_end(estimates_in(self._folder)) == reports
        assert until_end(rows_in(self._output / "alerts")) == alerts

        ids = {alert["id"] for alert in alerts}
        sent_on = map(json.loads, messages_in(self._broker.address, "alerts"))
        assert ids <= {alert["id"] for alert in sent_on}
        said = "".join(command.said for command in self.commands)
        assert re.search(r"ring\d+-c\d+", said), "no alert was shown"

        rejected = rows_in(self._output / "rejected")
        early = [row for row in self._orders.sent if row["at"] < end.timestamp() * 1000]
        guests = {row["number"] for row in early if row["customer"] is None}
        assert "late" not in {row["reason"] for row in rejected}
        assert guests <= {json.loads(row["raw"])["number"] for row in rejected}
        assert not re.findall(".*(?:Traceback|grpc|apache_beam).*", said)
        print(f"{len(early):,} orders, {len(reports):,} reports, {len(alerts)} alerts")

    def _launch(self):
        source = ["--kafka", self._broker.address, "--topic", "orders", "--alert-topic", "alerts"]
        words = ["stream", *source, *JOB, *LIVE, "--output", self._output, *self._places[0]]
        self.commands.append(self._start(*words))
        self.command.until(lambda: "has taken the job" in self.command.said, "the job start")

    def _settle(self):
        """Wait until the job has caught up, then delete the records that a checkpoint covers."""
        tick = self._next_tick()
        for _ in range(3):  # The first may be old news, and the second have begun before the tick.
            last = self._checkpoints.record.latest
            self.command.until(
                lambda at=last: self._checkpoints.record.latest != at, "a checkpoint"
            )
        delete_records(self._broker.address, "orders", self._orders.offsets_before(tick))

    def _next_tick(self):
        """Wait for the report on a tick that is still to come, and give that tick."""
        tick = (int(time.time()) // EVERY + 1) * EVERY
        name = f"{datetime.fromtimestamp(tick, timezone.utc):date=%F/%H%M%S}-0.parquet"
        self.command.until((self._folder / "estimates" / name).exists, f"the tick {name}")
        return tick

    def _workers(self):
        if self.worker_service is None:
            return self._descendants(b"._serve(")
        found = []
        for thread in Path(f"/proc/{self.worker_service.pid}/task").iterdir():
            with contextlib.suppress(OSError):
                found += map(int, (thread / "children").read_text().split())
        return [pid for pid in found if b"_serve" in Path(f"/proc/{pid}/cmdline").read_bytes()]

    def _descendants(self, word):
        found = self.command.descendants().items()
        return sorted(
            pid for pid, line in found if word in line and not line.startswith(b"/bin/sh")
        )

    def _link_estimates_to(self, target):
        (self._folder / "link").symlink_to(target)
        (self._folder / "link").replace(self._output / "estimates")


FAULTS = (
    *(Chaos.kill_a_worker, Chaos.kill_a_task_manager, Chaos.kill_the_command),
    *(Chaos.press_ctrl_c, Chaos.rescale, Chaos.stop_the_broker, Chaos.kill_the_broker),
    *(Chaos.add_a_partition, Chaos.abort_a_transaction, Chaos.take_the_output_away),
)
