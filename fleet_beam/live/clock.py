"""A shard's clock: the last tick that it has closed, and what is settled for all of its streams.

It is stored as a JSON object of its fields and `version`. Version 1 has no `packs`.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from fleet_beam.model.blocks import check_version
from fleet_beam.model.errors import UsageError
from fleet_beam.model.keyed_blocks import shards_of
from fleet_beam.model.settings import Settings, check_recorded

SHARDS = 16
"""Part of the stored format: with another number, keys would meet shards that do not know them."""
DEFAULT_PACKS = 256
UNPACKED = 0
"""As a number of packs: each stream is a pack of its own, as in releases without packs."""

_VERSION = 2


class Clock(NamedTuple):
    """A shard's state."""

    options: dict[str, Any]
    closed: int
    until: int
    """The last tick that any of its streams may report."""
    packs: int | None = UNPACKED
    """The job's number of packs, or None while the shard does not know it."""

    def to_bytes(self) -> bytes:
        """The stored form."""
        return json.dumps({"version": _VERSION, **self._asdict()}).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Clock:
        """The clock that `to_bytes` stored, in this release or an earlier one."""
        stored = json.loads(data)
        check_version(stored.pop("version"), _VERSION, "The job's state")
        return cls(**stored)

    def check(self, settings: Settings) -> None:
        """Refuse to go on with other options than the job was started with."""
        current = settings.resuming(self.options["algorithm"]).recorded()
        check_recorded(self.options, current, "The job's state")
        if settings.packs and self.packs not in (None, packs_of(settings)):
            made = f"with `packs` {self.packs}" if self.packs else "without `packs`"
            raise UsageError(
                f"The job's state was made {made} and cannot be resumed with `packs` "
                f"{settings.packs}; leave that option out, or start afresh."
            )


def packs_of(settings: Settings) -> int:
    """The packs of a new job. Each shard has as many as any other, and has them to itself."""
    return -(-(settings.packs or DEFAULT_PACKS) // SHARDS) * SHARDS


def pack_keys(keys: Sequence[str], packs: int) -> list[str]:
    """For each stream, the key of Beam's state under which it is kept.

    A stream's own key may be one of these. It then shares that pack, which does no harm.
    """
    if packs == UNPACKED:
        return list(keys)
    return [f"#{number}" for number in shards_of(keys, packs).tolist()]
