"""Imports Beam, which takes most of a short run's time."""

import gc
import importlib
import sys


def load_beam() -> None:
    """Import Beam without the garbage collector, which would walk its objects again and again."""
    if "apache_beam" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        importlib.import_module("apache_beam")
    finally:
        gc.freeze()
        gc.enable()
