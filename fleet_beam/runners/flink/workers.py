"""The Python workers as a service, to run beside each task manager of a cluster:

    python -m fleet_beam.runners.flink.workers --port 50000

With --check it asks such a service whether it answers, and imports nothing that is slow.
"""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import signal
import sys
import threading

import grpc

from fleet_beam.runners.flink.processes import LOOPBACK

_LOG = logging.getLogger("fleet_beam.runners.flink.workers")

_SERVICE = "fleet_beam.Workers"
_CHECK_SECONDS = 5


def serve(port: int, processes: int) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    from fleet_beam.runners.flink.launch.pool import WorkerPool
    from fleet_beam.runners.flink.supervise.admission import refusal

    one_at_a_time = threading.Lock()

    def admit(question: bytes, context: grpc.ServicerContext) -> bytes:
        try:
            with one_at_a_time:  # A job's storage options hold for the whole process.
                reason = refusal(question.decode())
        except OSError as error:
            _LOG.warning("Cannot check the job's output folder: %s", error)
            context.abort(grpc.StatusCode.UNAVAILABLE, f"Cannot check the output folder: {error}")
        if reason:
            _LOG.error("The job is stopped. %s", reason)
        return reason.encode()

    methods = {"Admit": admit, "Check": lambda *_: b""}
    handlers = {name: grpc.unary_unary_rpc_method_handler(call) for name, call in methods.items()}
    service = grpc.method_handlers_generic_handler(_SERVICE, handlers)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with WorkerPool(processes, port, [service]) as pool, contextlib.suppress(KeyboardInterrupt):
        print(f"Python workers are at {pool.address}", flush=True)
        threading.Event().wait()


def answers(port: int) -> bool:
    """Whether the service at `port` answers."""
    with grpc.insecure_channel(f"{LOOPBACK}:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            channel.unary_unary(f"/{_SERVICE}/Check")(b"", timeout=_CHECK_SECONDS)
        except grpc.RpcError:
            return False
    return True


def main() -> None:
    """Serve, or check."""
    parser = argparse.ArgumentParser(description="Python workers for a Flink task manager.")
    parser.add_argument("--port", type=int, default=50000, help="on loopback (default: 50000)")
    parser.add_argument(
        "--processes",
        type=int,
        default=os.cpu_count(),
        help="give the task manager's number of slots (default: one for each core)",
    )
    parser.add_argument(
        "--check", action="store_true", help="start nothing, and fail unless workers answer"
    )
    args = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")
    if not args.check:
        serve(args.port, args.processes)
    elif not answers(args.port):
        sys.exit(f"No workers answer at {LOOPBACK}:{args.port}")


if __name__ == "__main__":
    main()
