"""The demo's made-up orders: five shops with wholesalers, a sale, a ring, and a crew in lockstep.

It is meant to be as hard as real orders are. A few customers and products have most of the
traffic, wholesalers are in most of the butterflies, and the ring is small and hides among the rest.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

DAYS = 90
WHOLESALERS = 8
"""In each shop."""
SALE_SHOP, SALE_DAYS = "books", range(38, 41)
RING_SHOP, RING_DAY = "garden", 58
RING_ACCOUNTS, RING_PRODUCTS = 20, 12
CREW_SHOP, CREW_DAY = "games", 72
CREW_ACCOUNTS, CREW_PRODUCTS = 6, 5
MARK = {b"fleet_beam": b"demo"}
"""The metadata by which a later demo knows the archive for its own."""

_BASKETS_A_DAY = {SALE_SHOP: 240, "games": 120, RING_SHOP: 130, "music": 70, "toys": 30}
_CUSTOMERS = 6_000
_PRODUCTS = 1_500
_SALE_CROWD = 5
_SALE_PRODUCTS = 40
_RING_FULLNESS = 0.8
_CAMOUFLAGE = 8
"""The ordinary purchases of each of the ring's accounts, on the ring's day."""
_BESTSELLERS = 10
_CREW_SECONDS = 45
_START = datetime.datetime(2025, 1, 1, tzinfo=datetime.timezone.utc)
_DAY_SECONDS = 86_400

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Archive:
    """The orders, and the truth about them."""

    orders: pa.Table
    """`customer`, `product`, `shop` and `ordered_at`, in order of time."""
    ring_accounts: frozenset[str]
    ring_products: frozenset[str]
    wholesalers: frozenset[str]
    crew_accounts: frozenset[str]
    crew_products: frozenset[str]


def midnight(day: int) -> datetime.datetime:
    """The start of a day of the archive, counted from 0."""
    return _START + datetime.timedelta(days=day)


def make_archive(seed: int = 7) -> Archive:
    """The same orders for the same seed. Nothing but their behaviour marks any account."""
    # Unlike Generator, RandomState promises the same numbers in every release of NumPy.
    random = np.random.RandomState(seed)
    accounts = random.permutation(90_000) + 10_000
    customers, wholesalers, newcomers = np.split(accounts, [_CUSTOMERS, _CUSTOMERS + WHOLESALERS])
    shops = {name: _Shop(name, random, customers) for name in _BASKETS_A_DAY}
    parts = [orders for shop in shops.values() for orders in shop.trade(wholesalers)]

    # Half of the ring's accounts are new, and half have a past as customers.
    new = RING_ACCOUNTS // 2
    ring = np.append(newcomers[:new], random.choice(customers, RING_ACCOUNTS - new, replace=False))
    ring_orders, boosted = shops[RING_SHOP].ring(ring)
    sale, crew = shops[SALE_SHOP].sale(), shops[CREW_SHOP].crew()
    orders = pa.concat_tables([*parts, sale, ring_orders, crew])
    truth = (
        _named("c", ring),
        boosted,
        _named("c", wholesalers),
        crew["customer"],
        crew["product"],
    )
    return Archive(
        orders.sort_by("ordered_at").replace_schema_metadata(MARK),
        *(frozenset(names.to_pylist()) for names in truth),
    )


class _Shop:
    """Its customers and products, each in order of popularity."""

    def __init__(self, name: str, random: np.random.RandomState, customers: Integers) -> None:
        self._name, self._random = name, random
        self._customers = random.permutation(customers)
        self._products = random.permutation(9_000)[:_PRODUCTS] + 1_000

    def trade(self, wholesalers: Integers) -> list[pa.Table]:
        """Small baskets all day, and two a week of about a hundred from each wholesaler."""
        random = self._random
        rhythm = 1 + 0.15 * np.sin(np.arange(DAYS) / 11 + random.uniform(0, 6))
        days = np.repeat(np.arange(DAYS), random.poisson(_BASKETS_A_DAY[self._name] * rhythm))
        who, when = np.nonzero(random.uniform(size=(len(wholesalers), DAYS)) < 2 / 7)
        sizes = random.lognormal(np.log(110), 0.4, len(who)).astype(np.int64)
        return [self._retail(days), self._orders(*self._baskets(wholesalers[who], when, sizes))]

    def sale(self) -> pa.Table:
        """A crowd comes, and half of what it buys is on offer."""
        extra = (_SALE_CROWD - 1) * _BASKETS_A_DAY[self._name]
        offers = self._random.choice(self._products, _SALE_PRODUCTS, replace=False)
        return self._retail(np.repeat(SALE_DAYS, extra), offers)

    def ring(self, accounts: Integers) -> tuple[pa.Table, pa.Array]:
        """The ring's orders, and the products that it boosts."""
        random = self._random
        boosted = random.choice(self._products[_PRODUCTS // 10 :], RING_PRODUCTS, replace=False)
        who, what = np.nonzero(random.uniform(size=(len(accounts), len(boosted))) < _RING_FULLNESS)
        days, sizes = np.full(len(accounts), RING_DAY), np.full(len(accounts), _CAMOUFLAGE)
        camouflage = self._orders(*self._baskets(accounts, days, sizes))
        boost = self._orders(accounts[who], boosted[what], self._moments(days[who]))
        return pa.concat_tables([camouflage, boost]), _named(f"{self._name}-", boosted)

    def crew(self) -> pa.Table:
        """Regular customers buy a few bestsellers, each of them within one minute."""
        random = self._random
        accounts = random.choice(self._customers[: _CUSTOMERS // 20], CREW_ACCOUNTS, replace=False)
        products = random.choice(self._products[:_BESTSELLERS], CREW_PRODUCTS, replace=False)
        starts = CREW_DAY * _DAY_SECONDS + random.randint(_DAY_SECONDS - 60, size=CREW_PRODUCTS)
        who, what = np.divmod(np.arange(CREW_ACCOUNTS * CREW_PRODUCTS), CREW_PRODUCTS)
        seconds = starts[what] + random.randint(_CREW_SECONDS, size=len(what))
        return self._orders(accounts[who], products[what], seconds)

    def _retail(self, days: Integers, offers: Integers | None = None) -> pa.Table:
        sizes = np.ceil(self._random.lognormal(0.7, 0.9, len(days))).astype(np.int64)
        customer, product, seconds = self._baskets(
            self._popular(self._customers, len(days), 0.6), days, sizes
        )
        if offers is not None:
            on_offer = self._random.uniform(size=len(product)) < 0.5
            product[on_offer] = self._popular(offers, int(on_offer.sum()), 0.9)
        return self._orders(customer, product, seconds)

    def _baskets(
        self, customers: Integers, days: Integers, sizes: Integers
    ) -> tuple[Integers, Integers, Integers]:
        products = self._popular(self._products, int(sizes.sum()), 0.9)
        return np.repeat(customers, sizes), products, np.repeat(self._moments(days), sizes)

    def _popular(self, ranked: Integers, size: int, skew: float) -> Integers:
        """Draws whose chances fall with a power of the rank."""
        weights = (np.arange(len(ranked)) + 5.0) ** -skew
        return self._random.choice(ranked, size, p=weights / weights.sum())

    def _moments(self, days: Integers) -> Integers:
        return days * _DAY_SECONDS + self._random.randint(_DAY_SECONDS, size=len(days))

    def _orders(self, customer: Integers, product: Integers, seconds: Integers) -> pa.Table:
        micros = (seconds + int(_START.timestamp())) * 1_000_000
        return pa.table(
            {
                "customer": _named("c", customer),
                "product": _named(f"{self._name}-", product),
                "shop": pa.repeat(self._name, len(customer)),
                "ordered_at": pa.array(micros, pa.timestamp("us", "UTC")),
            }
        )


def _named(prefix: str, numbers: Integers) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")
