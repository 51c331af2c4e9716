"""Compiles and calls the plain C++ loop in baseline.cpp."""

from __future__ import annotations

import ctypes
import os
import subprocess
import tempfile
from ctypes import c_double, c_size_t, c_uint64
from pathlib import Path

import numpy as np

from benchmarks.harness.graphs import Graph


class Baseline:
    """The loop, built for this very CPU so that it is as fast as a compiler makes it."""

    def __init__(self) -> None:
        source = Path(__file__).with_suffix(".cpp")
        flags = ["-std=c++17", "-O3", "-march=native", "-shared", "-fPIC"]
        with tempfile.TemporaryDirectory() as folder:
            built = f"{folder}/baseline.so"
            subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", built], check=True)
            self._library = ctypes.CDLL(built)
        ids = np.ctypeslib.ndpointer(np.int64, flags="C_CONTIGUOUS")
        self._library.fleet3.argtypes = [ids, ids, *[c_size_t] * 4, c_double, c_uint64]
        self._library.fleet3.restype = c_double

    def fleet3(self, graph: Graph, vertices: tuple[int, int], max_edges: int, seed: int) -> float:
        """Fleet3's estimate. The ids of each side must be below its number in `vertices`."""
        return self._library.fleet3(
            graph.left, graph.right, len(graph), *vertices, max_edges, 0.8, seed
        )
