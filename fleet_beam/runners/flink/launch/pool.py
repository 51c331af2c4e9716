"""A pool of Python worker processes for the Flink task managers on this machine.

Beam's own pool listens on every interface. It gives its workers none of the job's options, so they
cannot reach an object store. And it runs them either as threads of one process, or each as a new
process. A replay asks for new workers at every stage, and importing Beam takes seconds.

So here the processes last as long as the pool, and run each worker as a thread. This module can go
once Beam's pool (as of 2.78) takes a host, passes options on and reuses its processes.
"""

from __future__ import annotations

import contextlib
import gc
import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from apache_beam.portability.api import beam_fn_api_pb2 as api
from apache_beam.portability.api import beam_fn_api_pb2_grpc as services
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker import log_handler, sdk_worker, sdk_worker_main
from google.protobuf import json_format

from fleet_beam.runners.flink.options import SessionOptions
from fleet_beam.runners.flink.processes import LOOPBACK

_HARNESS = {"apache_beam", "grpc", "concurrent"}
_LOG = logging.getLogger(__name__)
_PREAMBLE = """\
# Import from where the pool does. Under -c, Python would try the current folder first.
import sys
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
# Beam logs as it is imported if an extra is missing, which would send its whole log to stderr.
import logging
logging.root.addHandler(logging.NullHandler())"""
_THREADS = 8
"""A call that waits for an output folder must not keep a health check waiting."""


class WorkerPool(services.BeamFnExternalWorkerPoolServicer):
    """Starts a worker whenever a task manager asks at `address`, for a `with` block.

    As in Beam, 0 `processes` asks for one on every core but one. `more` are other gRPC services
    for the same address.
    """

    def __init__(
        self, processes: int, port: int = 0, more: Sequence[grpc.GenericRpcHandler] = ()
    ) -> None:
        self._admitting = threading.Event()
        self._admitting.set()
        self._refusing = False
        self._one_at_a_time = threading.Lock()
        self._threads = ThreadPoolExecutor(_THREADS)
        self._server = grpc.server(self._threads, handlers=more, options=[("grpc.so_reuseport", 0)])
        services.add_BeamFnExternalWorkerPoolServicer_to_server(self, self._server)
        self.address = f"{LOOPBACK}:{self._server.add_insecure_port(f'{LOOPBACK}:{port}')}"
        size = processes or max((os.cpu_count() or 1) - 1, 1)
        self._processes = [_spawn() for _ in range(size)]
        self._server.start()

    def __enter__(self) -> WorkerPool:
        return self

    def __exit__(self, *_: object) -> None:
        self.refuse()
        self._server.stop(grace=None).wait()
        self._threads.shutdown()
        for process in self._processes:
            _end(process)

    def hold(self) -> None:
        """Keep task managers waiting until `admit`. Meanwhile a job can write nothing."""
        self._admitting.clear()

    def admit(self) -> None:
        """Start the workers that have been asked for, and all later ones."""
        self._admitting.set()

    def refuse(self) -> None:
        """Turn away the task managers that wait, and all later ones."""
        self._refusing = True
        self._admitting.set()

    def StartWorker(self, request: api.StartWorkerRequest, _: object) -> api.StartWorkerResponse:
        """Hand the request to the next process in turn, or to a new one if that has died."""
        self._admitting.wait()
        if self._refusing:
            return api.StartWorkerResponse(error="The pool of workers has closed.")
        with self._one_at_a_time:
            process = self._processes.pop(0)
            if process.poll() is not None:
                _end(process)
                process = _spawn()
            self._processes.append(process)
            print(json_format.MessageToJson(request, indent=None), file=process.stdin, flush=True)
        return api.StartWorkerResponse()

    def StopWorker(self, *_: object) -> api.StopWorkerResponse:
        """Do nothing: a worker ends by itself when its task manager hangs up."""
        return api.StopWorkerResponse()


def _spawn() -> subprocess.Popen[str]:
    """A process that Ctrl-C does not reach, and that ends when its standard input closes."""
    heard, said = os.pipe()
    threading.Thread(target=_relay_warnings, args=[heard], daemon=True).start()
    code = f"{_PREAMBLE}\nimport {__name__} as pool\npool._serve({said})"
    try:
        return subprocess.Popen(
            [sys.executable, "-c", code, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            pass_fds=[said],
            env={"GRPC_VERBOSITY": "NONE", **os.environ},
            start_new_session=True,
            text=True,
        )
    finally:
        os.close(said)


def _relay_warnings(pipe: int) -> None:
    """Log a worker's warnings in this process, which knows how its user wants them shown."""
    with os.fdopen(pipe) as lines:
        for line in lines:
            if line.endswith("\n"):  # Else the worker was killed as it wrote.
                _LOG.warning("%s", json.loads(line))


class _JsonLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(super().format(record))


def _end(process: subprocess.Popen[str]) -> None:
    process.kill()
    process.communicate()


def _serve(warnings: int) -> None:
    """Run a worker for each line of standard input, and write to the pipe `warnings`.

    The harness's log and its threads' errors are left out, since Flink reports every failure.
    """
    handler = logging.StreamHandler(os.fdopen(warnings, "w"))
    handler.setLevel(logging.WARNING)
    handler.setFormatter(_JsonLine())
    handler.addFilter(lambda record: _HARNESS.isdisjoint(Path(record.pathname).parts))
    logging.getLogger().addHandler(handler)
    threading.excepthook = lambda _: None
    for module in (sdk_worker, log_handler):  # They print each failure as well.
        vars(module)["print"] = lambda *_, **__: None
    # A live job keeps millions of small objects. By default a fifth of its time would go to looking
    # for cycles among them.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    for line in sys.stdin:
        request = json_format.Parse(line, api.StartWorkerRequest())
        threading.Thread(target=_work, args=[request], daemon=True).start()
    os._exit(0)  # Threads of an unfinished bundle would wait for their data for ever.


def _work(request: api.StartWorkerRequest) -> None:
    try:
        environment = {
            "WORKER_ID": request.worker_id,
            "CONTROL_API_SERVICE_DESCRIPTOR": f'url: "{request.control_endpoint.url}"',
            "PIPELINE_OPTIONS": _job_options(request),
        }
        _, harness, options = sdk_worker_main.create_harness(environment)
    except (Exception, SystemExit) as error:  # Beam exits if it cannot parse the options.
        _LOG.warning("A Python worker could not start: %r", error)
    else:
        # No command watches a packaged job, and Flink's log is where its owners look.
        has_own_log = options.view_as(SessionOptions).admission
        with _warnings_sent(request) if has_own_log else contextlib.nullcontext():
            harness.run()


@contextlib.contextmanager
def _warnings_sent(request: api.StartWorkerRequest) -> Iterator[None]:
    """Copy fleet-beam's warnings to the log of the task manager that has asked for a worker."""
    handler = log_handler.FnApiLogRecordHandler(request.logging_endpoint)
    handler.setLevel(logging.WARNING)
    logging.getLogger("fleet_beam").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("fleet_beam").removeHandler(handler)
        handler.close()


def _job_options(request: api.StartWorkerRequest) -> str:
    """The job's pipeline options, as JSON, from the task manager that asks."""
    direct = [("grpc.enable_http_proxy", 0)]
    with grpc.insecure_channel(request.provision_endpoint.url, direct) as channel:
        answer = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel).GetProvisionInfo(
            beam_provision_api_pb2.GetProvisionInfoRequest(),
            metadata=[("worker_id", request.worker_id)],
        )
    return json.dumps(json_format.MessageToDict(answer.info.pipeline_options))
