"""Saved runs: every stream's state when a replay ended, for a later run to start from.

A saved run is one Parquet file, `streams.parquet`, with a row for each stream: its `key` (empty
without keys) and its `state`, as `Stream.to_bytes` stores it. The file's `fleet_beam` metadata is
JSON: the format's `version`, the run's `options`, and `saved_at`, in microseconds.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.batch.references import SHARDS, Addressed, Reference
from fleet_beam.io.storage import folders
from fleet_beam.model.blocks import check_version
from fleet_beam.model.edges import Roles
from fleet_beam.model.errors import InputError
from fleet_beam.model.keyed_blocks import shards_of
from fleet_beam.model.settings import Settings, check_recorded

NAME = "streams.parquet"
SCHEMA = pa.schema({"key": pa.string(), "state": pa.large_binary()})
NO_TIME = -(2**62)
"""Where a run without times or without edges is saved: before any edge, so that none is late."""

_VERSION = 1
_METADATA = "fleet_beam"


class SavedRun(NamedTuple):
    """A saved run that has been found."""

    path: str
    saved_at: int
    """Edges from before this time are late."""
    row_groups: int
    options: dict[str, Any]
    what: str
    """Its name in a message."""

    @classmethod
    def find(cls, folder: str) -> SavedRun:
        """The run saved in `folder`."""
        folders.check_reachable(folder)
        path = folders.join(folder, NAME)
        if not folders.exists(path):
            raise InputError(f"{folder} holds no saved run; give `resume` a folder made by `save`.")
        what = f"The run saved in {folder}"
        with _opened(path) as file:
            head = json.loads((file.schema_arrow.metadata or {})[_METADATA.encode()])
            version, row_groups = head["version"], file.num_row_groups
        check_version(version, _VERSION, what)
        return cls(path, head["saved_at"], row_groups, head["options"], what)

    def check(self, settings: Settings, roles: Roles | None = None) -> None:
        """Refuse to resume with other options or, once they are known, with other columns."""
        roles = roles or Roles(self.options["key"], self.options["time"])
        check_recorded(self.options, options_of(settings, roles), self.what)

    def references(self) -> Iterator[Addressed]:
        """For each shard, a reference to every row group that has a stream of it."""
        with _opened(self.path) as file:
            for group in range(self.row_groups):
                keys = file.read_row_group(group, ["key"])["key"].to_pylist()
                for shard in set(shards_of(keys, SHARDS).tolist()):
                    yield Reference("saved", shard, path=self.path, offset=group).addressed()


def options_of(settings: Settings, roles: Roles) -> dict[str, Any]:
    """What a saved run records of how it was made."""
    recorded = settings.with_removals(roles.change).recorded()
    return {**recorded, "key": roles.key, "time": roles.time}


def read_states(path: str, row_group: int) -> dict[str, bytes]:
    """Each stream's state in one row group."""
    with _opened(path) as file:
        table = file.read_row_group(row_group)
    return dict(zip(table["key"].to_pylist(), table["state"].to_pylist(), strict=True))


def states_in_shard(references: Iterable[Reference]) -> dict[str, bytes]:
    """The saved states that a shard starts from."""
    states: dict[str, bytes] = {}
    for reference in references:
        if reference.kind == "saved" and reference.path:
            found = read_states(reference.path, reference.offset)
            shards = shards_of(list(found), SHARDS)
            states.update(
                item
                for item, at in zip(found.items(), shards, strict=True)
                if at == reference.shard
            )
    return states


def to_table(states: dict[str, bytes]) -> pa.Table:
    """Rows of a saved run."""
    return pa.table([list(states), list(states.values())], schema=SCHEMA)


def metadata(saved_at: int, options: dict[str, Any]) -> dict[str, str]:
    """The metadata of a saved run's file."""
    return {_METADATA: json.dumps({"version": _VERSION, "options": options, "saved_at": saved_at})}


@contextmanager
def _opened(path: str) -> Iterator[pq.ParquetFile]:
    with folders.open_file(path) as file:
        try:
            yield pq.ParquetFile(file, page_checksum_verification=True)
        except (OSError, ValueError, KeyError):
            raise InputError(
                f"{path} is damaged, or is not a saved run; resume from an earlier copy."
            ) from None
