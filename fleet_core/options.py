"""Defaults and checks for the options that sketches share."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

MAX_EDGES = 150_000
GAMMA = 0.8
LARGEST_SAMPLE = 100_000_000
LARGEST_WINDOW = 2**62


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number in the range."""
    is_whole = type(value) is int or isinstance(value, np.integer)
    if not is_whole or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    """`value` as a float, if it is a number in the range."""
    is_number = type(value) is int or isinstance(value, float | np.integer | np.floating)
    if not is_number or not low <= value <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def coin_options(seed: int, key: str | None) -> dict[str, Any]:
    """The checked options of anything that samples."""
    if key is not None and not isinstance(key, str):
        raise ValueError(f"key must be text or None, not {key!r}")
    return {"seed": whole("seed", seed, -(2**63), 2**64 - 1), "key": key}


def thinning_options(max_edges: int, gamma: float, seed: int, key: str | None) -> dict[str, Any]:
    """The checked options of anything that thins its sample to stay within a size."""
    return {
        "max_edges": whole("max_edges", max_edges, 4, LARGEST_SAMPLE),
        "gamma": number("gamma", gamma, 0.01, 0.99),
        **coin_options(seed, key),
    }


def salt_of(options: dict[str, Any]) -> int:
    """The 64 bits that the seed and the key add to every coin."""
    text = str(options["seed"]) if options["key"] is None else f"{options['seed']}:{options['key']}"
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")
