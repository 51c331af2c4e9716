"""One shard of a replay: from its references to each stream's ordered edges."""

from __future__ import annotations

import pickle
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from fleet_beam.batch.merging import merge
from fleet_beam.batch.references import Reference
from fleet_beam.batch.threads import ahead
from fleet_beam.io.files.batches import FileBatch
from fleet_beam.model import progress
from fleet_beam.model.blocks import Block
from fleet_beam.model.keyed_blocks import KeyedBlock


class Shard:
    """The edges that a shard's references stand for.

    Its small streams are loaded together. A large one is loaded run by run as it is merged.
    """

    def __init__(self, references: Iterable[Reference], *, names: bool) -> None:
        self._names = names
        self._large: dict[str, list[Reference]] = defaultdict(list)
        self.rejected: deque[pa.Table] = deque()
        """Rows rejected from the files read so far, for the caller to take away."""
        self.left_out = 0
        """Rows of those files that `where` has left out."""
        small = []
        for reference in references:
            if reference.kind == "small":
                small.append(KeyedBlock.from_bytes(reference.load()))
            elif reference.kind in ("run", "file"):
                self._large[reference.key].append(reference)
        self.small = KeyedBlock.join(small) if small else None
        """The rows that came as those of small streams. A caller may take some of them away."""

    @property
    def large_keys(self) -> Collection[str]:
        """The streams that have runs or files."""
        return self._large.keys()

    @cached_property
    def _small(self) -> dict[str, Block]:
        whole, self.small = self.small, None
        return dict(whole.by_key()) if whole else {}

    def keys(self) -> set[str]:
        """The streams that have edges here."""
        return {*self._small, *self._large}

    def blocks(self, key: str) -> Iterable[Block]:
        """The edges of one stream, in order."""
        small = self._small.pop(key, None)
        large = sorted(self._large.pop(key, []), key=lambda run: (run.start, run.offset))
        if not large:
            return [] if small is None else [small.ordered()]
        if large[0].kind == "run":
            return ahead(merge(self._runs(small, large)))
        if not pickle.loads(large[0].inline).roles.time:
            return ahead(block for block, _ in self._files(large))
        return ahead(merge(ahead(self._files(large))))

    def _runs(
        self, small: Block | None, runs: list[Reference]
    ) -> Iterator[tuple[Block, int | None]]:
        if small is not None:
            yield small, runs[0].start
        for run, watermark in _with_watermarks(runs):
            yield Block.from_bytes(run.load()), watermark

    def _files(self, references: list[Reference]) -> Iterator[tuple[Block, int | None]]:
        for reference, watermark in _with_watermarks(references):
            part: FileBatch = pickle.loads(reference.inline)
            block = None
            for batch in part.load(self._names):
                if block is not None:
                    yield block, reference.start
                edges = batch.edges
                self.rejected.append(batch.rejected)
                self.left_out += edges.left_out
                progress.note("rows_in_place", len(edges))
                time = np.broadcast_to(0, len(edges)) if edges.time is None else edges.time
                block = Block.of(edges, time, names=self._names)
            assert block is not None
            yield block, watermark


def _with_watermarks(references: list[Reference]) -> Iterable[tuple[Reference, int | None]]:
    """Each with the start of the next: no later one has an edge before that time."""
    return zip(references, [*(later.start for later in references[1:]), None], strict=True)
