"""Saved runs: every stream's state when a replay ended, for a later run to start from.

A saved run is one Parquet file, `streams.parquet`. It has a row for each stream: its `key` (empty
without keys) and its `state`, as `Stream.to_bytes` stores it. The file's `fleet_beam` metadata is
JSON: the format's `version`, and the fields of `Head`.

Version 2 adds the two digests, and rows that wait. Such a row has no `key`. Its `state` is a
`KeyedBlock`, and its column `waiting` is a `Chunk` as a JSON array.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.batch.references import SHARDS, Addressed, Reference
from fleet_beam.batch.waiting import Chunk
from fleet_beam.io.sinks.staged_file import StagedFile
from fleet_beam.io.storage import folders
from fleet_beam.model.blocks import check_version
from fleet_beam.model.edges import Roles
from fleet_beam.model.errors import FleetBeamError, InputError, OutputError
from fleet_beam.model.keyed_blocks import KeyedBlock, shards_of
from fleet_beam.model.settings import Settings, check_recorded

NAME = "streams.parquet"
SCHEMA = pa.schema({"key": pa.string(), "state": pa.large_binary(), "waiting": pa.string()})
NO_TIME = -(2**62)
"""Where a run without times or without edges is saved: before any edge, so that none is late."""

_VERSION = 2
_METADATA = "fleet_beam"

Place = tuple[int, int]
"""A row group, and a row in it."""


class Head(NamedTuple):
    """What a saved run says of itself. Two that say the same hold the same."""

    options: dict[str, Any]
    saved_at: int
    """Edges from before this time are late."""
    digest: int = 0
    """Of all the rows that it and the runs before it have taken."""
    input_digest: int | None = None
    """Of the last run's rows, if they have no times by which to tell that they come again."""

    def metadata(self) -> dict[str, str]:
        """Its stored form."""
        return {_METADATA: json.dumps({"version": _VERSION, **self._asdict()})}


class SavedRun(NamedTuple):
    """A saved run that has been found."""

    path: str
    head: Head
    row_groups: int
    waiting: dict[Place, Chunk]
    what: str
    """Its name in a message."""

    @classmethod
    def find(cls, folder: str) -> SavedRun:
        """The run saved in `folder`."""
        path = folders.join(folder, NAME)
        if not folders.exists(path):
            raise InputError(f"{folder} holds no saved run; give `resume` a folder made by `save`.")
        what = f"The run saved in {folder}"
        with _opened(path) as file:
            return cls(path, _head(file, what), file.num_row_groups, dict(_chunks(file)), what)

    @property
    def options(self) -> dict[str, Any]:
        """What it was made with."""
        return self.head.options

    @property
    def saved_at(self) -> int:
        """Edges from before this time are late."""
        return self.head.saved_at

    def check(
        self, settings: Settings, roles: Roles | None = None, fold_case: bool | None = None
    ) -> None:
        """Refuse to resume with other options or, once they are known, with other columns."""
        roles = roles or Roles(self.options["key"], self.options["time"])
        fold_case = "fold_case" in self.options if fold_case is None else fold_case
        check_recorded(self.options, options_of(settings, roles, fold_case), self.what)

    def references(self) -> Iterator[Addressed]:
        """For each shard, a reference to every row group that has a stream of it."""
        found = json.dumps(self.head).encode()
        with _opened(self.path, self.head) as file:
            for group in range(self.row_groups):
                keys = file.read_row_group(group, ["key"])["key"].drop_null().to_pylist()
                for shard in set(shards_of(keys, SHARDS).tolist()):
                    reference = Reference("saved", shard, path=self.path, offset=group)
                    yield reference._replace(inline=found).addressed()

    def waiting_rows(self, places: Sequence[Place]) -> Iterator[tuple[Chunk, KeyedBlock]]:
        """Load the chunks at some of the places in `waiting`."""
        with _opened(self.path, self.head) as file:
            for group in sorted({group for group, _ in places}):
                blocks = file.read_row_group(group, ["state"])["state"]
                for place in (place for place in places if place[0] == group):
                    yield self.waiting[place], KeyedBlock.from_bytes(blocks[place[1]].as_py())


class StagedSave(StagedFile):
    """The file of a run that is to be saved. It replaces only what was there when it began."""

    def __init__(self, folder: str, overwrite: bool) -> None:
        columns = pa.schema(list(SCHEMA)[:2])
        super().__init__(folder, folders.join(folder, NAME), columns, overwrite)
        super().check()
        self._replaces = self._present()

    def check(self) -> None:
        if self._present() != self._replaces:
            raise OutputError(_changed(self.path))
        super().check()

    def _present(self) -> Head | None:
        if not folders.exists(self.path):
            return None
        with _opened(self.path) as file:
            return _head(file, f"The run saved in {self.root}")


def options_of(settings: Settings, roles: Roles, fold_case: bool) -> dict[str, Any]:
    """What a saved run records of how it was made."""
    recorded = settings.with_removals(roles.change).recorded()
    recorded |= {"fold_case": True} if fold_case else {}
    return {**recorded, "key": roles.key, "time": roles.time}


def read_states(path: str, row_group: int, head: Head | None = None) -> dict[str, bytes]:
    """Each stream's state in one row group."""
    with _opened(path, head) as file:
        table = file.read_row_group(row_group, ["key", "state"]).drop_null()
    return dict(zip(table["key"].to_pylist(), table["state"].to_pylist(), strict=True))


def states_in_shard(references: Iterable[Reference]) -> dict[str, bytes]:
    """The saved states that a shard starts from."""
    states: dict[str, bytes] = {}
    for reference in references:
        if reference.kind == "saved" and reference.path:
            head = Head(*json.loads(reference.inline))
            found = read_states(reference.path, reference.offset, head)
            shards = shards_of(list(found), SHARDS)
            states.update(
                item
                for item, at in zip(found.items(), shards, strict=True)
                if at == reference.shard
            )
    return states


def to_table(states: dict[str, bytes]) -> pa.Table:
    """The rows of a saved run for some streams."""
    return pa.table([list(states), list(states.values()), [None] * len(states)], schema=SCHEMA)


def waiting_table(chunks: Sequence[tuple[Chunk, KeyedBlock]]) -> pa.Table:
    """The rows of a saved run for edges that wait."""
    rows = [{"state": keyed.to_bytes(), "waiting": json.dumps(chunk)} for chunk, keyed in chunks]
    return pa.Table.from_pylist(rows, schema=SCHEMA)


def _head(file: pq.ParquetFile, what: str) -> Head:
    fields = json.loads((file.schema_arrow.metadata or {})[_METADATA.encode()])
    check_version(fields.pop("version"), _VERSION, what)
    return Head(**fields)


def _chunks(file: pq.ParquetFile) -> Iterator[tuple[Place, Chunk]]:
    for group in range(file.num_row_groups if "waiting" in file.schema_arrow.names else 0):
        for row, text in enumerate(file.read_row_group(group, ["waiting"])["waiting"].to_pylist()):
            if text is not None:
                yield (group, row), Chunk(*json.loads(text))


def _changed(path: str) -> str:
    return (
        f"Another run has replaced {path} since this one began, so this one has changed nothing; "
        "run it again, and let runs that share a saved run take turns."
    )


@contextmanager
def _opened(path: str, head: Head | None = None) -> Iterator[pq.ParquetFile]:
    """The file at `path`. With `head`, it must still be the run that says so."""
    with folders.open_file(path) as stored:
        try:
            file = pq.ParquetFile(stored, page_checksum_verification=True)
            if head is not None and _head(file, path) != head:
                raise OutputError(_changed(path))
            yield file
        except FleetBeamError:
            raise
        except (OSError, ValueError, KeyError):
            raise InputError(
                f"{path} is damaged, or is not a saved run; resume from an earlier copy."
            ) from None
