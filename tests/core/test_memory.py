"""A sketch knows how much memory it takes, and gives all of it back."""

import ctypes
import gc
import subprocess
import sys

import numpy as np
import pytest

from tests.core.leaks import PROJECT, classes_left_out
from tests.core.streams import SKETCHES, feed, skewed

LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
needs_glibc = pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="asks glibc's allocator")


def allocated():
    """The bytes that malloc has handed out. These sketches are too small for huge pages."""
    LIBC.mallinfo2.restype = type(
        "Info", (ctypes.Structure,), {"_fields_": [("counts", ctypes.c_size_t * 10)]}
    )
    counts = LIBC.mallinfo2().counts
    return counts[4] + counts[7]


def asked_at_ticks(name, max_edges):
    left, right = skewed(6_000, 600, 300)
    left = np.char.add("user ", left.astype(str))
    sketch = feed(SKETCHES[name](max_edges), left, right, 0, 5_700)
    for stop in range(5_800, 6_001, 100):
        feed(sketch, left, right, stop - 100, stop).estimate()
    return sketch


@needs_glibc
@pytest.mark.parametrize("name", SKETCHES)
@pytest.mark.parametrize("max_edges", [900, 10_000])
def test_its_size_is_what_it_takes_and_what_it_gives_back(name, max_edges):
    first = asked_at_ticks(name, max_edges)  # It keeps the scratch space that sketches share.
    gc.disable()
    try:
        before = allocated()
        sketches = [asked_at_ticks(name, max_edges) for _ in range(5)]
        taken = (allocated() - before) / len(sketches)
        sketches.clear()
        kept = (allocated() - before) / 5
    finally:
        gc.enable()
    assert sys.getsizeof(first) == pytest.approx(taken, rel=0.1, abs=6_000)
    assert kept < 0.05 * taken + 6_000


def test_the_leak_check_makes_every_compiled_class():
    """In a new process, since sketches share a workspace for as long as any of them lives."""
    check = "from tests.core.leaks import *; print(classes_left_out(use_everything))"
    assert subprocess.check_output([sys.executable, "-c", check], cwd=PROJECT).strip() == b"[]"


def test_the_leak_check_notices_a_class_that_it_does_not_make():
    left_out = classes_left_out(lambda: asked_at_ticks("exact", 0))
    assert "fleet_core.recent._graph.WindowGraph" in left_out
    assert "fleet_core._native.graph.Graph" not in left_out
