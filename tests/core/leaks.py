"""Makes and drops every compiled class, and looks for leaks: python -m tests.core.leaks [RUNS].

`make fuzz` runs it, and then the fuzzer, on a build with AddressSanitizer and bounds checks.
"""

import ctypes
import gc
import importlib
import re
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

import fleet_core as fc
from fleet_beam.io.scanning.json_fields import array_items, scan_fields
from tests.core.fuzz import fuzz
from tests.core.streams import SKETCHES, feed, skewed

PROJECT = Path(__file__).resolve().parents[2]
ALLOCATOR = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_ssize_t)
TP_ALLOC = 38  # Which word of a type object points to its allocator.


def use_everything():
    """Whoever adds a compiled class adds a call here that makes one."""
    left, right = skewed(3_000, 60, 60)
    text, time = np.char.add("user ", left.astype(str)), np.arange(3_000)
    for make in SKETCHES.values():
        for max_edges in (200, 5_000):
            sketch = feed(make(max_edges), text, right, 0, 2_900)
            for start in range(2_900, 3_000, 20):
                feed(sketch, text, right, start, start + 20).estimate()
            sketch.top_vertices(3)
            feed(sketch, text[:1].repeat(3_001), right[:1].repeat(3_001), 3_000).rings(3)
            fc.from_bytes(sketch.to_bytes()).estimate()
    many = skewed(70_000, 5_000, 5_000)  # Enough for threads.
    feed(fc.FleetPlus(2_000), *many).estimate()
    fc.count_butterflies(*many)
    fc.count_vertex_butterflies(text, right)
    fc.time_order(left, right, time // 100)
    for find in (fc.find_rings, fc.find_suspects):
        find(text, right, 3)
        find(text, right, 3, time=time, within=300)
    records = pa.array([b'{"a": "x", "b": [1, "y"]}', b'{"a": 2}', b"{"], pa.binary())
    scan_fields(records, [("a",), ("b",)], fractions=[False] * 2, lists=[True] * 2, depth=9)
    array_items(pa.array([b"[1, {}]"], pa.binary()))


def compiled_classes():
    for package in ("fleet_core", "fleet_beam"):
        for source in (PROJECT / package).rglob("*.pyx"):
            module = ".".join(source.relative_to(PROJECT).with_suffix("").parts)
            for name in re.findall(r"^cdef class (\w+)", source.read_text("utf-8"), re.MULTILINE):
                yield getattr(importlib.import_module(module), name)


@contextmanager
def noting_instances(kind, made):
    """Add a class to `made` once it has an instance, even one that only compiled code sees."""
    slot = ctypes.c_void_p.from_address(id(kind) + TP_ALLOC * ctypes.sizeof(ctypes.c_void_p))
    usual = slot.value
    assert usual == ctypes.cast(ctypes.pythonapi.PyType_GenericAlloc, ctypes.c_void_p).value

    @ALLOCATOR
    def allocate(kind, items):
        made.update(kind.__mro__)
        return ALLOCATOR(usual)(kind, items)

    slot.value = ctypes.cast(allocate, ctypes.c_void_p).value
    try:
        yield
    finally:
        slot.value = usual


def classes_left_out(use):
    """The names of the compiled classes of which `use` makes no instance."""
    kinds, made = list(compiled_classes()), set()
    with ExitStack() as stack:
        for kind in kinds:
            stack.enter_context(noting_instances(kind, made))
        use()
    return [f"{kind.__module__}.{kind.__name__}" for kind in kinds if kind not in made]


def main(runs):
    sanitizer = ctypes.CDLL(None)
    # Python and its libraries never free some of what they take at a first use.
    sanitizer["__lsan_disable"]()
    if left_out := classes_left_out(use_everything):
        sys.exit(f"No leak check covers {', '.join(left_out)}; add a call to use_everything.")
    fuzz(100)
    sanitizer["__lsan_enable"]()
    use_everything()
    print(f"{fuzz(runs):,} of {runs:,} damaged sketches opened and ran; the rest were refused")
    gc.collect()
    if sanitizer["__lsan_do_recoverable_leak_check"]():
        sys.exit("Memory has leaked.")
    print("Nothing has leaked")


if __name__ == "__main__":
    # A global, since the sanitizer does not see what only a Python frame refers to.
    RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    main(RUNS)
