"""The table of algorithms' names, and opening stored sketches by it."""

from collections.abc import Mapping
from types import MappingProxyType

from fleet_core.paper.fleet import Fleet2, Fleet3
from fleet_core.paper.tsw import FleetTSW
from fleet_core.paper.uniform import Bernoulli, Exact, Fleet1, FleetSSW
from fleet_core.plus.sketch import FleetPlus
from fleet_core.recent.sketch import FleetRecent
from fleet_core.sketch import Sketch
from fleet_core.state import SketchFormatError, State

ALGORITHMS: Mapping[str, type[Sketch]] = MappingProxyType(
    {
        kind.algorithm: kind
        for kind in (
            Exact,
            Bernoulli,
            Fleet1,
            Fleet2,
            Fleet3,
            FleetSSW,
            FleetTSW,
            FleetPlus,
            FleetRecent,
        )
    }
)


def from_bytes(data: bytes | bytearray | memoryview) -> Sketch:
    """Open what `Sketch.to_bytes` made, in this release or an earlier one.

    Raises:
        SketchFormatError: The bytes are cut, altered, not a sketch, or from a later release.
    """
    state = State.from_bytes(data)
    algorithm = state.fields.get("algorithm")
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise SketchFormatError(
            f"the sketch's algorithm, {algorithm!r}, is unknown to this release; upgrade fleet-beam"
        )
    sketch = object.__new__(ALGORITHMS[algorithm])
    sketch._open(state)
    return sketch
