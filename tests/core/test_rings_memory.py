"""A search gives back all that it took."""

import subprocess
import sys
import weakref

import numpy as np
import pytest

import fleet_core
from fleet_core.rings.findings import Query
from fleet_core.rings.watch import RingWatch

SEARCHES = """
import numpy as np
import fleet_core

def resident():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * 4096

left, right = np.random.default_rng(0).integers(3_000, size=(2, 20_000))
graph = fleet_core.Exact()
graph.update(left, right)
sizes = []
for searches in (10, 100):
    for _ in range(searches):
        graph.rings(3)
    sizes.append(resident())
print(sizes[1] - sizes[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_hundred_searches_take_no_more_memory_than_ten():
    """One search of this graph holds about 400 kB."""
    assert int(subprocess.check_output([sys.executable, "-c", SEARCHES])) < 2_000_000


def test_a_watch_and_its_sketch_are_freed_without_the_garbage_collector():
    """It does not see compiled memory, so it may leave a cycle alone for a long time."""
    sketch, ends = fleet_core.Exact(), np.divmod(np.arange(25), 5)
    watch = RingWatch(sketch, Query.of(3, (), ()), 100)
    sketch.update(*ends)
    assert watch.search(0, None, sketch.estimate()).candidates
    freed = weakref.ref(sketch)
    del sketch, watch
    assert freed() is None
