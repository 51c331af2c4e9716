"""Other people's counters, each run as a command line.

A peer is called as `COMMAND FILE MAX_EDGES SEED LIMIT`. FILE holds a row of three native 32-bit
integers for each edge: left and right, both counted from 0, and +1 or −1 to add or remove it.
The peer loads the file, then counts. Its last line of output is `SECONDS BUTTERFLIES`: the CPU time
of the counting alone, and its answer. After LIMIT seconds it may give up, and answer `nan`.
"""

from __future__ import annotations

import math
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness.graphs import Graph


class Run(NamedTuple):
    """The CPU time of one count, and its answer."""

    seconds: float
    butterflies: float

    @property
    def finished(self) -> bool:
        """False if it gave up, so that `seconds` is only a lower bound."""
        return not math.isnan(self.butterflies)


@contextmanager
def edge_file(graph: Graph) -> Iterator[Path]:
    """A temporary file of the graph's rows, as peers read them."""
    change = np.ones(len(graph), np.int8) if graph.change is None else graph.change
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges")
        np.stack([graph.left, graph.right, change], axis=1, dtype=np.int32).tofile(path)
        yield path


def run_peer(command: str, edges: Path, max_edges: int, seed: int, limit: float) -> Run:
    """Run a peer once."""
    words = [*shlex.split(command), *map(str, (edges, max_edges, seed, limit))]
    try:
        output = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout
        seconds, butterflies = output.strip().rpartition("\n")[2].split()
        return Run(float(seconds), float(butterflies))
    except (OSError, subprocess.CalledProcessError, ValueError) as error:
        raise SystemExit(f"`{command}` did not print `SECONDS BUTTERFLIES`: {error}") from None
