"""The demo's made-up orders: five shops, and a ring of accounts in one of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

DAYS = 90
RING_ACCOUNTS = 40
RING_PRODUCTS = 36
RING_SHOP = "garden"
MARK = {b"fleet_beam": b"demo"}
"""The metadata by which a later demo knows the archive for its own."""

_ORDERS_A_DAY = {"books": 1100, "games": 700, RING_SHOP: 600, "music": 450, "toys": 120}
_RING_DAY = 58
_CUSTOMERS = 6_000
_PRODUCTS = 900
_START = np.datetime64("2025-01-01", "us")
_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Archive:
    """The orders, and the truth about them."""

    orders: pa.Table
    """`customer`, `product`, `shop` and `ordered_at`, in order of time."""
    ring: frozenset[str]


def make_archive() -> Archive:
    """The same orders on every call. Nothing but their behaviour marks the ring's accounts."""
    # Unlike Generator, RandomState promises the same numbers in every release of NumPy.
    random = np.random.RandomState(7)
    customers = random.permutation(90_000)[: _CUSTOMERS + RING_ACCOUNTS] + 10_000
    parts = []
    for shop, daily in _ORDERS_A_DAY.items():
        rhythm = 1 + 0.15 * np.sin(np.arange(DAYS) / 11 + random.uniform(0, 6))
        day = np.repeat(np.arange(DAYS), random.poisson(daily * rhythm))
        customer = random.permutation(customers[:_CUSTOMERS])[_skewed(random, _CUSTOMERS, len(day))]
        parts.append(_orders(random, shop, customer, _skewed(random, _PRODUCTS, len(day)), day))

    ring = customers[_CUSTOMERS:]
    boosted = random.choice(np.arange(_PRODUCTS // 2, _PRODUCTS), RING_PRODUCTS, replace=False)
    customer, product = np.repeat(ring, RING_PRODUCTS), np.tile(boosted, RING_ACCOUNTS)
    parts.append(_orders(random, RING_SHOP, customer, product, np.full(len(product), _RING_DAY)))
    orders = pa.concat_tables(parts).sort_by("ordered_at").replace_schema_metadata(MARK)
    return Archive(orders, frozenset(f"c{n}" for n in ring))


def _skewed(random: np.random.RandomState, choices: int, size: int) -> NDArray[np.int64]:
    weights = (np.arange(choices) + 10.0) ** -0.7
    return random.choice(choices, size, p=weights / weights.sum())


def _orders(
    random: np.random.RandomState,
    shop: str,
    customer: NDArray[np.int64],
    product: NDArray[np.int64],
    day: NDArray[np.int64],
) -> pa.Table:
    seconds = day * _DAY_SECONDS + random.randint(_DAY_SECONDS, size=len(day))
    return pa.table(
        {
            "customer": _named("c", customer),
            "product": _named(f"{shop}-", product + 100),
            "shop": pa.repeat(shop, len(day)),
            "ordered_at": pa.array(_START + seconds.astype("m8[s]"), pa.timestamp("us", "UTC")),
        }
    )


def _named(prefix: str, numbers: NDArray[np.int64]) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")
