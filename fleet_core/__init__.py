"""Sketches that count butterflies (2×2 bicliques) in streams of bipartite edges.

>>> sketch = FleetPlus(max_edges=1_000)
>>> sketch.update(["ann", "ann", "bob", "bob"], ["tea", "jam", "tea", "jam"])
>>> sketch.estimate()
Estimate(butterflies=1.0, lower=1.0, upper=1.0, exact=True, edges=4, sample_edges=4)
"""

from fleet_core.algorithms import ALGORITHMS, from_bytes
from fleet_core.counting import count_butterflies, count_edge_butterflies, count_vertex_butterflies
from fleet_core.ids import vertex_ids
from fleet_core.moved import keep_old_names
from fleet_core.paper.fleet import Fleet2, Fleet3
from fleet_core.paper.tsw import FleetTSW
from fleet_core.paper.uniform import Bernoulli, Exact, Fleet1, FleetSSW
from fleet_core.plus.sketch import FleetPlus
from fleet_core.recent.sketch import FleetRecent
from fleet_core.results import Estimate, TopVertices, Vertex
from fleet_core.rings.findings import Ring
from fleet_core.rings.whole_graph import find_rings
from fleet_core.sketch import Sketch
from fleet_core.state import SketchFormatError
from fleet_core.suspects.results import Partner, Suspect
from fleet_core.suspects.whole_graph import find_suspects
from fleet_core.threads import get_threads, limit_threads, set_threads
from fleet_core.times import time_order

__all__ = [
    "ALGORITHMS",
    "Bernoulli",
    "Estimate",
    "Exact",
    "Fleet1",
    "Fleet2",
    "Fleet3",
    "FleetPlus",
    "FleetRecent",
    "FleetSSW",
    "FleetTSW",
    "Partner",
    "Ring",
    "Sketch",
    "SketchFormatError",
    "Suspect",
    "TopVertices",
    "Vertex",
    "count_butterflies",
    "count_edge_butterflies",
    "count_vertex_butterflies",
    "find_rings",
    "find_suspects",
    "from_bytes",
    "get_threads",
    "limit_threads",
    "set_threads",
    "time_order",
    "vertex_ids",
]

keep_old_names(globals())
