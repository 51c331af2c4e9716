"""Imports Beam, which takes most of a short run's time.

Where Beam's extras and pandas are installed, hiding them halves that time (1.4 s of CPU against
2.9 s, with Beam 2.78) and saves 85 MB. Only the command does so, in a process of its own, and only
for a run that stays on this machine.
"""

import gc
import importlib
import sys
from typing import Any

# Beam and Arrow import these wherever they are installed, though a local run needs none.
_OPTIONAL = {
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsio",
    "apitools",
    "azure",
    "boto3",
    "bson",
    "google.auth",
    "hdfs",
    "pandas",
    "pymongo",
}


class _WithoutOptional:
    """Makes the optional packages look as if they were not installed."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in _OPTIONAL:
            raise ModuleNotFoundError(f"a local run does not load {name}", name=name)


def load_beam(*, bare: bool = False) -> None:
    """Import Beam without the garbage collector, which would walk its objects again and again.

    With `bare`, the process does without clouds, databases and pandas from here on.
    """
    if "apache_beam" in sys.modules or not gc.isenabled():
        return
    if bare:
        sys.meta_path.insert(0, _WithoutOptional())
    gc.disable()
    try:
        importlib.import_module("apache_beam")
    finally:
        gc.freeze()
        gc.enable()
