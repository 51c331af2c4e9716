"""References: the small notes that a replay shuffles in place of its edges."""

from __future__ import annotations

import json
from typing import Literal, NamedTuple

from fleet_beam.io.storage.folders import read_range
from fleet_beam.model.errors import InputError

SHARDS = 256
"""A replay shares its streams out among this many Beam keys. One reference can then stand for many
small streams, so the number of references does not grow with the number of streams."""

Addressed = tuple[int, bytes]
"""A reference's shard, and its bytes."""


class Reference(NamedTuple):
    """Something that a shard needs, held inline or named by its place in a file.

    run       one stream's `Block` from a short span of time, none of it before `start`
    small     the small streams of one shard, as a `KeyedBlock`
    file      a pickled `FileBatch` that is read in place, none of it before `start`
    rejected  rejected rows, as an Arrow stream
    saved     row group number `offset` of the saved run at `path`, whose `Head` is inline
    save_at   the time, `start`, at which a saving run stops
    stop_at   the same for a run with `until` that saves nothing
    """

    kind: Literal["run", "small", "file", "rejected", "saved", "save_at", "stop_at"]
    shard: int
    key: str = ""
    start: int = 0
    path: str | None = None
    offset: int = 0
    size: int = 0
    inline: bytes = b""

    def load(self) -> bytes:
        """The bytes that it holds or names."""
        if self.path is None:
            return self.inline
        data = read_range(self.path, self.offset, self.size)
        if len(data) != self.size:
            raise InputError(f"The temporary file {self.path} was cut short; run the job again.")
        return data

    def addressed(self) -> Addressed:
        """Its shard, and its bytes: one line of JSON, then what is inline."""
        return self.shard, json.dumps(self[:-1]).encode() + b"\n" + self.inline

    @classmethod
    def from_bytes(cls, data: bytes) -> Reference:
        """The reference whose bytes `addressed` gave."""
        head, _, inline = data.partition(b"\n")
        return cls._make([*json.loads(head), inline])
