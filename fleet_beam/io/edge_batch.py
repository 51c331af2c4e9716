"""`EdgeBatch`: the one type of element between the sources and the estimator."""

from __future__ import annotations

import base64
import json
import pickle
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, SupportsIndex

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.in_memory import table_to_edges
from fleet_beam.model.blocks import Block
from fleet_beam.model.edges import NO_REJECTED, Columns, Edges, Roles
from fleet_beam.model.errors import UsageError
from fleet_beam.model.keyed_blocks import row_hashes, table_to_bytes, values_of

METADATA = b"fleet_beam.batch"
"""The key under which a table made by `to_arrow` says where its rows came from."""

_REJECTED = b"fleet_beam.rejected"
"""The key under which it carries the rows that its batch rejected, as an Arrow stream."""
_ROW = "__row"


@dataclass(frozen=True, eq=False, repr=False)
class EdgeBatch:
    """Many edges as columns. The sources emit these, and `EstimateButterflies` takes them.

    Any Beam step may stand between the two, so long as it too emits batches:

    >>> batch = EdgeBatch.from_arrow(pa.table({"left": ["ann", "bot"], "right": ["007", "008"]}))
    >>> batch.filter(pc.field("left") != "bot").to_arrow().to_pylist()
    [{'left': 'ann', 'right': '007'}]

    Its methods `to_arrow`, `from_arrow` and `filter` are public. The rest is for the sources.
    """

    edges: Edges
    rejected: pa.Table
    """The rows that could not be used, as `REJECTED_SCHEMA`."""
    sources: pa.Table | None = None
    """`origin`, `row` and `raw` of each edge, to reject it with if it turns out to be late."""
    columns: Columns | None = None
    """The columns that the source was told to read."""
    place: int | None = None
    """For edges without times, where the first of them stands in the order of the input."""
    max_rejected: float | None = None
    """The share of unusable rows that the source was told to put up with."""
    made_from: tuple[str, int] | None = None
    """The name of the table that `to_arrow` gave, and how many of `rejected` came with that."""

    @staticmethod
    def from_arrow(table: Any, like: pa.Table | None = None) -> EdgeBatch:
        """The rows of a table with `left` and `right`, and perhaps `key`, `time` and `change`.

        Other columns are ignored. A row that cannot be used is rejected, as a source would.
        If the table was built anew from one that `to_arrow` gave, pass that one as `like`.
        """
        if not hasattr(table, "__arrow_c_stream__"):
            raise UsageError(
                f"EdgeBatch.from_arrow takes an Arrow table, not {type(table).__name__}; "
                "make one with pyarrow.table()."
            )
        table = table if isinstance(table, pa.Table) else pa.table(table)
        key, time, change = (role if role in table.column_names else None for role in Roles._fields)
        columns = Columns("left", "right", key, time, change)
        metadata = (table if like is None else like).schema.metadata or {}
        known = json.loads(metadata.get(METADATA, "{}"))
        origin = known.get("origin", "PCollection")
        edges, rejected = table_to_edges(table, columns, origin=origin, names=True)
        if _REJECTED in metadata:
            earlier = pa.ipc.open_stream(base64.b64decode(metadata[_REJECTED])).read_all()
            rejected = pa.concat_tables([earlier, rejected])
        return EdgeBatch(
            replace(edges, left_out=known.get("left_out", 0)),
            rejected,
            columns=columns,
            place=known.get("place"),
            max_rejected=known.get("max_rejected"),
            made_from=(known["name"], known["rejected"]) if "name" in known else None,
        )

    def to_arrow(self) -> pa.Table:
        """The usable rows: `left` and `right`, and where present `key`, `time` and `change`.

        Ids are as they were written: whole numbers from a column of numbers, and otherwise text.
        The table's metadata carries the batch's rejected rows and its place in the input, for
        `from_arrow` to take over.
        """
        parts = list(self.load(names=True))
        rejected = pa.concat_tables(part.rejected for part in parts)
        known = {
            "origin": parts[0].edges.origin,
            "place": parts[0].place,
            "max_rejected": parts[0].max_rejected,
            "left_out": sum(part.edges.left_out for part in parts),
            "name": uuid.uuid4().hex,
            "rejected": len(rejected),
        }
        metadata = {METADATA: json.dumps(known).encode()}
        if len(rejected):  # As text, since many writers of tables take no other metadata.
            metadata[_REJECTED] = base64.b64encode(table_to_bytes(rejected))
        tables = [part.edges.to_arrow() for part in parts]
        for side in ("left", "right"):
            if len({table[side].type for table in tables}) > 1:
                tables = [_with_ids(table, pa.string(), side) for table in tables]
        return pa.concat_tables(tables).replace_schema_metadata(metadata)

    def filter(self, expression: pc.Expression) -> EdgeBatch:
        """The edges for which a PyArrow expression over the columns of `to_arrow` is true.

        Rows that were rejected stay with the batch.
        """
        check_expression(expression)
        table = self.edges.to_arrow()
        rows = _matching(table.append_column(_ROW, pa.array(np.arange(len(table)))), expression)
        sources = None if self.sources is None else self.sources.take(rows)
        return replace(self, edges=self.edges.take(rows), sources=sources)

    @property
    def roles(self) -> Roles:
        """Which of the optional columns it has."""
        return self.edges.roles

    @property
    def has_edges(self) -> bool:
        """False if it surely has none. A batch of nothing but bad rows may not know its roles."""
        return len(self.edges) > 0

    def load(self, names: bool) -> Iterator[EdgeBatch]:
        """Its rows, as at least one batch in memory. With `names`, ids keep their text."""
        yield self

    def order(self) -> NDArray[np.int64]:
        """What its edges are put in order by: time, else place in the input, else a hash."""
        edges = self.edges
        if edges.time is not None:
            return edges.time
        if self.place is not None:
            return np.arange(self.place, self.place + len(edges))
        hashes = row_hashes(np.zeros(len(edges), np.uint64), edges.left, edges.right)
        return (hashes >> np.uint64(2)).view(np.int64)

    def sources_or_rows(self) -> pa.Table:
        """`sources`; without any, each edge's origin and row, and null for its raw bytes."""
        if self.sources is not None:
            return self.sources
        edges = self.edges
        origins = pa.DictionaryArray.from_arrays(np.zeros(len(edges), np.int8), [edges.origin])
        raw = pa.nulls(len(edges), pa.binary())
        return pa.table({"origin": origins, "row": edges.row_numbers(), "raw": raw})

    def describe(self, rows: NDArray[np.integer]) -> pa.Table:
        """`origin`, `row` and `raw` of some edges; made from their values if none were given."""
        if self.sources is not None:
            return self.sources.take(rows)
        edges = self.edges.take(rows)
        block = Block.of(edges, self.order()[rows], names=True)
        origins = pa.repeat(edges.origin, len(rows))
        return pa.table({"origin": origins, "row": edges.row, "raw": values_of(edges.key, block)})

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A batch of messages is compressed, since a runner copies each byte many times."""
        if self.sources is None:
            return super().__reduce_ex__(protocol)
        fields = pickle.dumps(vars(self), pickle.HIGHEST_PROTOCOL)
        return _decompressed, (pa.Codec("zstd", 1).compress(fields, asbytes=True), len(fields))

    def __repr__(self) -> str:
        return f"<EdgeBatch of {len(self.edges):,} edges from {self.edges.origin}>"


def empty_batch(roles: Roles, origin: str) -> EdgeBatch:
    """A batch without rows, which still says what its input's columns are."""
    return EdgeBatch(Edges.none(roles, origin), NO_REJECTED)


def check_expression(expression: object) -> None:
    """Refuse what `filter` cannot take."""
    if not isinstance(expression, pc.Expression):
        raise UsageError(
            f"EdgeBatch.filter takes a PyArrow expression, not {type(expression).__name__}; "
            'write one such as pyarrow.compute.field("left") != "bot".'
        )


def _decompressed(data: bytes, size: int) -> EdgeBatch:
    return EdgeBatch(**pickle.loads(pa.decompress(data, size, "zstd")))


def _matching(table: pa.Table, expression: pc.Expression) -> NDArray[np.int64]:
    """The rows that pass. The id 7 is the id "7", so an expression may write it either way."""
    failures = []
    for as_type, sides in _SPELLINGS:
        try:
            passed = _with_ids(table, as_type, *sides).filter(expression)
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
            failures.append(str(error).splitlines()[0])
        else:
            return np.sort(passed[_ROW].to_numpy())
    columns = ", ".join(f"{field.name} ({field.type})" for field in table.schema)
    raise UsageError(
        f"An EdgeBatch cannot be filtered by {str(expression)[:200]}: {failures[0][:200]}. "
        f"Its columns are {columns.rpartition(', ')[0]}."
    )


_SPELLINGS = [(pa.null(), ())] + [
    (as_type, sides)
    for as_type in (pa.string(), pa.int64())
    for sides in (("left",), ("right",), ("left", "right"))
]


def _with_ids(table: pa.Table, as_type: pa.DataType, *sides: str) -> pa.Table:
    for side in sides:
        ids = table[side].cast(as_type)
        if as_type != pa.string() and not ids.cast(pa.string()).equals(table[side].cast("string")):
            raise pa.ArrowInvalid("ids such as 007 are not numbers")
        table = table.set_column(table.column_names.index(side), side, ids)
    return table
