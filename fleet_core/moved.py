"""Pickles name a class by its module, so a public name stays where a release has had it."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from types import ModuleType

_FORMER_MODULES = {
    "plus": ["FleetPlus"],
    "recent": ["FleetRecent"],
    "rings": ["find_rings"],
    "rings_search": ["Ring"],
    "running": ["Fleet2", "Fleet3"],
    "tsw": ["FleetTSW"],
    "uniform": ["Bernoulli", "Exact", "Fleet1", "FleetSSW"],
}


def keep_old_names(public: Mapping[str, object]) -> None:
    """Add the package's `public` names to their former modules, and make those that are gone."""
    for former, names in _FORMER_MODULES.items():
        path = f"fleet_core.{former}"
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update({name: public[name] for name in names})
