"""Puts one stream's edges in order while holding few of them."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fleet_beam.io.files.source import Split
from fleet_beam.model.blocks import Block, join

MERGE_ROWS = 500_000
"""Rows loaded between two steps of a merge."""
HELD_ROWS = 4_200_000
"""The most rows that reading an archive in place may have to hold."""
_BYTES_A_ROW = 64


def weight(block: Block) -> int:
    """Its rows; or if its ids are long, as many usual rows as would take its memory."""
    names = (names for names in (block.left_names, block.right_names) if names is not None)
    return max(block.rows, sum(text.nbytes for text in names) // _BYTES_A_ROW)


def merge(blocks: Iterable[tuple[Block, int | None]]) -> Iterator[Block]:
    """Merge blocks into time order.

    Each comes with a watermark: no later block has an earlier row. The last comes with None.
    """
    held: list[Block] = []
    kept = loaded = 0
    for block, watermark in blocks:
        held.append(block)
        loaded += weight(block)
        # A step copies all that is held, so steps grow with it.
        if watermark is not None and loaded >= max(MERGE_ROWS, kept // 2):
            ready, waiting = _divide(join(held), watermark)
            held, kept, loaded = [waiting] if waiting.rows else [], weight(waiting), 0
            yield ready.ordered()
    if held:
        yield join(held).ordered()


def _divide(block: Block, time: int) -> tuple[Block, Block]:
    """The rows before `time`, and the rest."""
    early = block.time < time
    count = int(np.count_nonzero(early))
    if early[:count].all():
        return block.cut(0, count), block.cut(count)
    return block.take(np.flatnonzero(early)), block.take(np.flatnonzero(~early))


def merges_in_place(splits: Sequence[Split]) -> bool:
    """Whether the splits' ranges of time are known, and overlap too little to need a sort."""
    ranges = [(s.time_range, s.rows) for s in splits if s.time_range and s.rows is not None]
    if len(ranges) < len(splits):
        return False
    open_splits: list[tuple[int, int]] = []
    held = 0
    for (first, last), rows in sorted(ranges):
        while open_splits and open_splits[0][0] < first:
            held -= heapq.heappop(open_splits)[1]
        heapq.heappush(open_splits, (last, rows))
        held += rows
        if held > HELD_ROWS:
            return False
    return True
