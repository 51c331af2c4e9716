"""Stored sketches: old ones open, and damaged ones are refused."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fleet_core as fc
from fleet_core.state import VERSION, State
from tests.core.fuzz import fuzz
from tests.core.streams import SKETCHES, feed

STORED = Path(__file__).parent / "stored"
ROWS = np.arange(900)
LEFT = np.char.add("user ", (ROWS * ROWS // 7 % 23).astype(str))
RIGHT = ROWS * ROWS * ROWS // 11 % 19
RELEASED = json.loads((STORED / "release-759adcc.json").read_text())


def assert_as_before(sketch, stored):
    now, before = sketch.estimate(), fc.Estimate(*stored)
    if sketch.algorithm == "recent" and not before.exact:  # Its interval was too narrow.
        assert now.lower <= before.lower < before.upper < now.upper
        now = now._replace(lower=before.lower, upper=before.upper)
    assert now == before


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("name", SKETCHES)
def test_every_format_version_opens_and_carries_on(version, name):
    """Each fixture took the first 600 rows. Never remake one: add one for a new version."""
    stored = json.loads((STORED / f"version-{version}.json").read_text())[name]
    sketch = fc.from_bytes(base64.b64decode(stored["bytes"]))
    assert_as_before(sketch, stored["estimate"])
    assert [list(vertex) for vertex in sketch.top_vertices(2).left] == stored["top_left"]
    assert_as_before(feed(sketch, LEFT, RIGHT, 600), stored["estimate_after_all_rows"])


def unpickled(text):
    return pickle.loads(base64.b64decode(text))


@pytest.mark.parametrize("name", RELEASED["sketches"])
def test_the_bytes_and_the_pickle_of_a_released_sketch_open_and_carry_on(name):
    stored = RELEASED["sketches"][name]
    data = base64.b64decode(stored["bytes"])
    for sketch in (fc.from_bytes(data), unpickled(stored["pickle"])):
        assert sketch.to_bytes() == data
        assert_as_before(sketch, stored["estimate"])
        feed(sketch, LEFT, RIGHT, stored["rows"])
        assert_as_before(sketch, stored["estimate_after_all_rows"])


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_pickle_of_a_released_class_or_function_opens(name):
    assert unpickled(RELEASED["names"][name]) is getattr(fc, name)


def test_pickles_of_released_answers_open():
    values = {name: unpickled(text) for name, text in RELEASED["values"].items()}
    assert all(type(value) is getattr(fc, name) for name, value in values.items())
    assert values["Estimate"] == fc.Estimate(1.0, 0.5, 2.0, False, 9, 4)
    assert values["TopVertices"] == ([values["Vertex"]], []) == ([("ann", 2.0)], [])
    assert values["Ring"] == fc.Ring(["ann"], ["tea"], 9, 3.5, False)


def test_every_cut_and_every_altered_byte_is_noticed():
    data = feed(fc.FleetPlus(20), LEFT, RIGHT).to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(fc.SketchFormatError):
                fc.from_bytes(damaged)


def test_errors_name_the_cure():
    data = fc.Exact().to_bytes()
    for bad, cure in [
        (data[:4] + bytes([VERSION + 1]) + data[5:], "newer .* upgrade"),
        (State({"algorithm": "fleet9"}).to_bytes(), "'fleet9', is unknown .* upgrade"),
        (data[:-1], "cut or altered; restore"),
        (b"\x80\x04cos\nsystem\n.", "not a sketch"),
    ]:
        with pytest.raises(fc.SketchFormatError, match=cure):
            fc.from_bytes(bad)


def test_damage_under_a_valid_checksum_is_refused_or_harmless():
    assert 100 < fuzz(1_000) < 900
