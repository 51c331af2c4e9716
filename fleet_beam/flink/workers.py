"""A pool of Python worker processes for Flink's task managers on this machine.

Beam's own pool listens on every interface, and runs its workers as threads of one process or with
whichever `python` is on the PATH.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_fn_api_pb2 as api
from apache_beam.portability.api import beam_fn_api_pb2_grpc as services
from apache_beam.runners.worker import sdk_worker_main

from fleet_beam.flink.processes import LOOPBACK, Process


class _Pool(services.BeamFnExternalWorkerPoolServicer):
    def __init__(self, options: PipelineOptions) -> None:
        self._options = options
        self._workers: list[Process] = []
        self._lock = threading.Lock()
        self._closed = False

    def StartWorker(self, request: api.StartWorkerRequest, _: object) -> api.StartWorkerResponse:
        options = self._options.get_all_options(drop_default=True, retain_unknown_options=True)
        environment = {
            "WORKER_ID": request.worker_id,
            "CONTROL_API_SERVICE_DESCRIPTOR": f'url: "{request.control_endpoint.url}"',
            "PIPELINE_OPTIONS": json.dumps({"options": options}, default=str),
            "PYTHONPATH": os.pathsep.join(path for path in sys.path if path),
            "GRPC_VERBOSITY": os.environ.get("GRPC_VERBOSITY", "NONE"),
        }
        with self._lock:
            if self._closed:
                return api.StartWorkerResponse(error="the pool of Python workers has closed")
            for ended in [worker for worker in self._workers if not worker.running]:
                ended.kill()
                self._workers.remove(ended)
            command = [sys.executable, "-m", __name__]
            self._workers.append(Process("A Python worker", command, environment=environment))
        return api.StartWorkerResponse()

    def StopWorker(self, *_: object) -> api.StopWorkerResponse:
        # Ids repeat between task managers, and a worker ends by itself when its own hangs up.
        return api.StopWorkerResponse()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers:
                worker.kill()


@contextlib.contextmanager
def worker_pool(options: PipelineOptions) -> Iterator[str]:
    """Start workers whenever a task manager asks, and yield the address at which it can."""
    pool = _Pool(options)
    server = grpc.server(ThreadPoolExecutor(max_workers=4))
    services.add_BeamFnExternalWorkerPoolServicer_to_server(pool, server)
    port = server.add_insecure_port(f"{LOOPBACK}:0")
    server.start()
    try:
        yield f"{LOOPBACK}:{port}"
    finally:
        pool.close()
        server.stop(grace=None)


def _work() -> None:
    """Be one worker. Beam's own log is left out: Flink reports a failure with its traceback."""
    handler = logging.StreamHandler()
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.addFilter(lambda record: not _is_from_beam(record))
    logging.getLogger().addHandler(handler)
    threading.excepthook = lambda _: None
    _, harness, _ = sdk_worker_main.create_harness(os.environ)
    with contextlib.suppress(grpc.RpcError):
        harness.run()
    os._exit(0)  # Threads of an interrupted bundle would wait for their data for ever.


def _is_from_beam(record: logging.LogRecord) -> bool:
    return f"{os.sep}apache_beam{os.sep}" in record.pathname


if __name__ == "__main__":
    _work()
