"""Ctrl-C leaves a sketch whole, wherever in a call it strikes."""

import sys
from itertools import count

import numpy as np
import pytest

import fleet_core as fc
from tests.core.streams import SKETCHES, feed, skewed

LEFT, RIGHT = skewed(900, 40, 40)
LEFT = np.char.add("user ", LEFT.astype(str))


def interrupted(call, sketch, step):
    """Whether the call took so many steps of Python, at the last of which it was cut short."""
    steps = count()

    def trace(frame, event, _):
        if "fleet_core" not in frame.f_code.co_filename:
            return None
        # Leaving `with lock` is a line of its own, at which Python does not look for signals.
        if frame.f_code.co_name != "call" and next(steps) == step:
            raise KeyboardInterrupt
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        call(sketch)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(earlier)
    return False


def answers(sketch):
    since = sketch._sample.latest if sketch.takes_time else None
    return sketch.to_bytes(), sketch.estimate(), sketch.estimate(since), sketch.top_vertices(2)


def assert_all_or_nothing(make, call):
    finished = make()
    call(finished)
    outcomes = answers(make()), answers(finished)
    for step in count():
        sketch = make()
        if not interrupted(call, sketch, step):
            break
        assert answers(sketch) in outcomes, f"at step {step}"
    assert step > 2


@pytest.mark.parametrize("name", SKETCHES)
def test_an_update_that_overflows_the_sample(name):
    stored = feed(SKETCHES[name](60), LEFT, RIGHT, 0, 40).to_bytes()
    rest = fc.vertex_ids(LEFT[40:]), RIGHT[40:]

    def update(sketch):
        sketch.update(*rest, np.arange(40, 900) if sketch.takes_time else None)

    assert_all_or_nothing(lambda: fc.from_bytes(stored), update)


def test_an_update_keeps_the_names_of_what_it_applied():
    assert_all_or_nothing(fc.FleetPlus, lambda sketch: feed(sketch, LEFT, RIGHT, 0, 200))


def test_a_merge():
    other = feed(fc.Fleet1(60), LEFT, RIGHT, 100)
    assert_all_or_nothing(
        lambda: feed(fc.Fleet1(60), LEFT, RIGHT, 0, 50), lambda sketch: sketch.merge(other)
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda sketch: sketch.update([1, 2], [1, 2], [400, 900]),
        lambda sketch: sketch.evict(224),
        lambda sketch: sketch.estimate(224),
    ],
    ids=["an update after which it fits", "an eviction after which it fits", "a short window"],
)
def test_calls_to_a_sampling_window(call):
    stored = feed(fc.FleetRecent(300, windows=[200]), LEFT, RIGHT).to_bytes()
    assert not fc.from_bytes(stored).estimate().exact
    assert_all_or_nothing(lambda: fc.from_bytes(stored), call)
