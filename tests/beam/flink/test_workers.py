import subprocess
import sys
import time
from pathlib import Path

from apache_beam.portability.api import beam_fn_api_pb2 as api

from fleet_beam.runners.flink.launch.pool import WorkerPool
from fleet_beam.runners.flink.processes import Process, free_ports
from tests.beam.flink.commands import PATIENCE


def ask_for_a_worker(until):
    """For a task manager that is not there, so that the worker warns."""
    request = api.StartWorkerRequest(worker_id="1")
    request.provision_endpoint.url = f"127.0.0.1:{free_ports(1)[0]}"
    with WorkerPool(1) as pool:
        pool.StartWorker(request, None)
        deadline = time.monotonic() + PATIENCE
        while not until() and time.monotonic() < deadline:
            time.sleep(0.05)


def test_a_workers_warning_reaches_the_log_of_its_pool(beam_without_extras, caplog, capfd):
    ask_for_a_worker(lambda: caplog.messages)
    (message,) = caplog.messages
    assert message.startswith("A Python worker could not start")
    assert capfd.readouterr().err == ""


def test_workers_do_not_import_from_the_current_folder(tmp_path, monkeypatch, caplog):
    for package in ("fleet_beam", "fleet_core", "grpc"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("open('imported', 'w'); raise SystemExit")
    monkeypatch.setattr(sys, "path", [str(Path(folder).absolute()) for folder in sys.path])
    monkeypatch.chdir(tmp_path)
    ask_for_a_worker(lambda: caplog.messages or (tmp_path / "imported").exists())
    assert not (tmp_path / "imported").exists()


def test_the_health_check_passes_only_while_the_service_answers(tmp_path):
    (port,) = free_ports(1)
    service = [sys.executable, "-m", "fleet_beam.runners.flink.workers", f"--port={port}"]

    def is_healthy():
        return subprocess.run([*service, "--check"], capture_output=True).returncode == 0

    with Process("workers", [*service, "--processes=1"], log=tmp_path / "log") as workers:
        workers.wait_for_port(port)
        assert is_healthy()
    assert not is_healthy()
