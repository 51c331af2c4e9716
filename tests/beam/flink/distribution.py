"""Flink as its makers ship it, started by its own scripts.

They publish it on PyPI: `apache-flink-libraries` has the jars, and `apache-flink` the scripts.
"""

import contextlib
import shutil
import subprocess
import sys
import tarfile
import time
import uuid
import zipfile
from pathlib import Path

import pytest
import yaml

from fleet_beam.runners.flink.launch.config import ONE_MACHINE, read_config
from fleet_beam.runners.flink.launch.jars import cache_folder, filling
from fleet_beam.runners.flink.launch.jvm import QUICK_START
from fleet_beam.runners.flink.processes import LOOPBACK, Process, free_ports
from fleet_beam.runners.flink.rest import Flink
from tests.beam.flink.commands import PATIENCE

RELEASES = {"1.20": "1.20.3", "2.1": "2.1.3"}


def flink_home(version):
    """A folder like that of Flink's archive, fetched into the cache if need be."""
    release = RELEASES[version]
    home = cache_folder() / f"flink-{release}"
    if home.is_dir():
        return home
    with filling(home) as made:
        work = made.parent
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", work]
        # Only its scripts are used, so any Python's wheel will do.
        wheel = ["--only-binary=:all:", "--python-version=3.11", f"apache-flink=={release}"]
        for package in (wheel, ["--no-build-isolation", f"apache-flink-libraries=={release}"]):
            subprocess.run([*pip, *package], check=True)
        with tarfile.open(next(work.glob("*.tar.gz"))) as archive:
            archive.extractall(work, filter="data")
        next(work.glob("*/deps")).rename(made)
        with zipfile.ZipFile(next(work.glob("*.whl"))) as archive:
            archive.extractall(work)
        for name in ("bin", "conf"):
            shutil.copytree(work / "pyflink" / name, made / name, dirs_exist_ok=True)
        for script in (made / "bin").iterdir():
            script.chmod(0o755)
    return home


class Distribution(contextlib.ExitStack):
    """One machine of a cluster: it starts Flink's processes and the workers, and ends them."""

    def __init__(self, home, folder, settings=None, plugins=None):
        super().__init__()
        self._home, self.folder = home, folder
        self.rest_port, rpc_port, self.metrics_port = free_ports(3)
        self.rest = Flink(f"http://{LOOPBACK}:{self.rest_port}")
        self.job_manager = self.task_manager = self.workers = None
        self._plugins = plugins or home / "plugins"
        shutil.copytree(home / "conf", folder / "conf")
        config = read_config(home / "conf")
        config |= {
            **ONE_MACHINE,
            "env.java.opts.all": " ".join([config["env.java.opts.all"], *QUICK_START]),
            "rest.port": self.rest_port,
            "jobmanager.rpc.port": rpc_port,
            "taskmanager.numberOfTaskSlots": 2,
            "io.tmp.dirs": str(folder),
            "env.pid.dir": str(folder),
            "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
            "execution.checkpointing.interval": "1s",
            # A task manager outlives its job manager here, and is quick to find the next.
            "cluster.registration.max-timeout": "1s",
            "cluster.registration.error-delay": "1s",
            "heartbeat.interval": "1s",
            "heartbeat.timeout": "15s",
            "pekko.ask.timeout": "1min",
            "taskmanager.registration.timeout": "1h",
            **(settings or {}),
        }
        (folder / "conf" / "config.yaml").write_text(yaml.safe_dump(config))

    def run(self, script, *words):
        """Start one of Flink's scripts. It logs to a file of its own."""
        places = {
            "FLINK_CONF_DIR": self.folder / "conf",
            "FLINK_LOG_DIR": self.folder,
            "FLINK_PLUGINS_DIR": self._plugins,
        }
        process = Process(
            script,
            [str(self._home / "bin" / script), *map(str, words)],
            log=self.folder / f"{script}-{uuid.uuid4().hex[:6]}.txt",
            environment={name: str(place) for name, place in places.items()},
        )
        return self.enter_context(process)

    def start_task_manager(self):
        """With workers beside it, where a jar looks for them by default."""
        service = [sys.executable, "-m", "fleet_beam.runners.flink.workers", "--processes=2"]
        log = self.folder / "workers.txt"
        self.workers = self.enter_context(Process("workers", service, log=log))
        self.task_manager = self.run("taskmanager.sh", "start-foreground")

    def start_session(self):
        self.job_manager = self.run("jobmanager.sh", "start-foreground")

    def start_application(self, jar, *words):
        # Flink would run its old copy of a jar of the same name.
        copies = f"-Duser.artifacts.base-dir={self.folder / uuid.uuid4().hex}"
        self.job_manager = self.run(
            "standalone-job.sh", "start-foreground", "--jars", jar, copies, *words
        )

    def until(self, condition, what):
        """Wait for `condition`, while the job manager runs, and give its value."""
        deadline = time.monotonic() + PATIENCE
        while True:
            with contextlib.suppress(OSError):
                if value := condition():
                    return value
            if not self.job_manager.running or time.monotonic() > deadline:
                said = self.job_manager.output()[-8000:], self.workers.output()[-2000:]
                pytest.fail(f"never saw {what}:\n" + "\n".join(said), pytrace=False)
            time.sleep(0.5)

    def job(self):
        """The id of the job, once all its tasks run."""

        def running():
            jobs = self.rest.get("jobs/overview")["jobs"]
            ids = (job["jid"] for job in jobs if job["state"] == "RUNNING")
            return next((one for one in ids if self.rest.task_states(one) == {"RUNNING"}), None)

        return self.until(running, "every task run")

    def checkpoint(self):
        """Wait for a checkpoint that begins after now."""
        job, now = self.job(), time.time() * 1000

        def is_taken():
            latest = self.rest.get(f"jobs/{job}/checkpoints")["latest"]["completed"]
            return latest and latest["trigger_timestamp"] > now and latest["external_path"]

        return self.until(is_taken, "a checkpoint")

    def stop(self):
        """End the application with `flink stop`, and give the savepoint."""
        folder = self.folder / f"savepoints-{uuid.uuid4().hex[:6]}"
        address = f"{LOOPBACK}:{self.rest_port}"
        client = self.run("flink", "stop", "-m", address, "--savepointPath", folder, self.job())
        assert client.wait() == 0, client.output()
        self.until_ended()
        (savepoint,) = Path(folder).iterdir()
        return savepoint

    def until_ended(self):
        """The log of the job manager, which ends with its application."""
        self.until(lambda: not self.job_manager.running, "the application end")
        return self.job_manager.output()
