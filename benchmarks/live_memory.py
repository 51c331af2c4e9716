"""What a live job's streams take in state and in a worker, beside what its cache charges."""

from __future__ import annotations

import multiprocessing
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import fleet_core
from benchmarks.harness.tables import figure, print_table
from fleet_beam.live.pack import Pack
from fleet_beam.live.waiting import Waiting
from fleet_beam.model.blocks import Block
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.settings import check_settings

TICKS = 6
WINDOW = {"window": "1m", "every": "10s"}
RINGS = {**WINDOW, "rings": 3}
CASES: list[tuple[str, dict[str, Any], int, int]] = [
    ("A window of 6 edges", WINDOW, 6, 5_000),
    ("The same with rings", RINGS, 6, 5_000),
    ("A window of 6,000 edges", WINDOW, 6_000, 100),
    ("The same with rings", RINGS, 6_000, 100),
    ("A window of 240,000 edges, sampled", WINDOW, 240_000, 4),
    ("The same with rings", RINGS, 240_000, 4),
    ("240,000 edges and no window, sampled", {"every": "10s"}, 240_000, 4),
]
"""A label, the options, each stream's edges, and the number of streams."""


def resident() -> int:
    """The bytes of this process that are in memory."""
    pa.default_memory_pool().release_unused()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def filled(options: dict[str, Any], edges: int, streams: int) -> Pack:
    """A pack whose streams have each had `edges` orders, as of a snapshot."""
    settings, random = check_settings(**options), np.random.default_rng(0)
    pack, keys = Pack(settings), [f"shop{number}" for number in range(streams)]
    codes = np.arange(edges // TICKS * streams) % streams
    for start in range(0, TICKS * settings.period, settings.period):
        numbers = (random.random((2, len(codes))) ** 2 * [[10 * edges], [edges]]).astype(np.int64)
        text = [pc.utf8_lpad(pa.array(side).cast(pa.string()), 12, "x") for side in numbers]
        left, right = map(fleet_core.vertex_ids, text)
        names = text if settings.keeps_names else ()
        block = Block(left, right, start + np.arange(len(codes)), None, *names)
        tick = start + settings.period
        pack.close(tick, Waiting(tick, settings.algorithm, KeyedBlock(keys, codes, block)))
    pack.snapshot()
    return pack


def row(label: str, options: dict[str, Any], edges: int, streams: int) -> list[str]:
    """Measured on a second pack, once the first has paid for what all streams share."""
    packs = [filled(options, edges, min(streams, 2))]
    before = resident()
    packs.append(pack := filled(options, edges, streams))
    sizes = pack.stored_bytes, resident() - before, sys.getsizeof(pack)
    return [label, *(figure(size / streams / 1000) for size in sizes)]


def main() -> None:
    """Each case runs in a process of its own."""
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        print_table(
            "Kilobytes for each stream, with the default `max_edges` and ids of 12 characters.",
            ["Stream", "In state", "Resident while open", "Charged to the cache"],
            (pool.apply(row, case) for case in CASES),
        )


if __name__ == "__main__":
    main()
