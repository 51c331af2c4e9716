"""Feeds `from_bytes` damaged sketches, most with valid checksums.

`make fuzz` runs it, by way of leaks.py, on a build with AddressSanitizer and bounds checks.
"""

import contextlib
import random
import struct
import zlib

import numpy as np

import fleet_core as fc
from fleet_core.state import State
from tests.core.streams import SKETCHES, feed, skewed, with_removals

ODD = [
    0,
    1,
    -1,
    4,
    2**31,
    2**62,
    2**63 - 1,
    -(2**63),
    2**64,
    1e-300,
    0.5,
    1e18,
    1e300,
    float("nan"),
]
ODD += [None, True, "", "plus", [], [1], {}]
RAW_COLUMNS = ("names", "registers", "weights", "cells", "groups", "_counts")


def damage(data, chance):
    how = chance.randrange(5)
    if how == 0:
        body = bytearray(data[: chance.choice([-4, chance.randrange(len(data))])])
        for _ in range(chance.randrange(4) if body else 0):
            body[chance.randrange(len(body))] = chance.randrange(256)
        return bytes(body) + struct.pack("<I", zlib.crc32(body))
    state = State.from_bytes(data)
    if how <= 2:
        fields = state.fields if how == 1 else state.fields["options"]
        fields[chance.choice(list(fields))] = chance.choice(ODD)
        return state.to_bytes()
    name = chance.choice(list(state.columns))
    if how == 3 or name.endswith(RAW_COLUMNS):
        size = len(state.columns[name])
        state.columns[name] = chance.choice(
            [b"\0" * size, b"\xff" * size, chance.randbytes(size), b""]
        )
    elif len(values := state.integers(name)):
        values[chance.randrange(len(values))] = chance.choice([*ODD[:8], *values[:3]])
        state.put(name, values)
    return state.to_bytes()


def fuzz(runs, seed=0):
    """Returns how many were opened. Anything but a clean refusal or a working sketch raises."""
    chance = random.Random(seed)
    left, right = skewed(1_500, 40, 40)
    text = np.char.add("user ", left.astype(str))
    removals = with_removals(left, right)
    stored = [
        feed(make(max_edges), text, right, 0, 600).to_bytes()
        for make in SKETCHES.values()
        for max_edges in (40, 700)
    ]
    opened = 0
    for _ in range(runs):
        try:
            sketch = fc.from_bytes(damage(chance.choice(stored), chance))
        except fc.SketchFormatError:
            continue
        opened += 1
        sketch.estimate()
        with contextlib.suppress(ValueError):  # Its clock may now be ahead of these rows.
            if sketch.takes_removals and not sketch.takes_time:
                sketch.update(*removals[:2], change=removals[2])
            feed(sketch, text, right, 600, 610).estimate()
            feed(sketch, text, right, 610)
        sketch.estimate()
        sketch.top_vertices(3)
        sketch.to_bytes()
    return opened
