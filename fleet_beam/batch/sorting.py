"""The stateless half of a replay: batches become sorted runs, spilled and addressed to shards."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from numpy.typing import NDArray

from fleet_beam.batch.plan import Seen
from fleet_beam.batch.references import SHARDS, Addressed, Reference
from fleet_beam.batch.saved import SavedRun
from fleet_beam.estimator import counters
from fleet_beam.estimator.limits import check_reports_early
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.files.batches import FileBatch
from fleet_beam.io.storage import folders
from fleet_beam.model import progress
from fleet_beam.model.blocks import Block
from fleet_beam.model.keyed_blocks import KeyedBlock, late_rows, shards_of, table_to_bytes
from fleet_beam.model.notices import notice
from fleet_beam.model.settings import Settings

NOTES = "notes"
"""The output that carries what `plan_replay` needs to know."""

SORT_ROWS = 1_000_000
"""Rows gathered before they are sorted."""
RUN_ROWS = 16_384
"""Rows in a run. A merge holds about one run of each lot that overlaps the others in time."""
LARGE_ROWS = 4_096
"""A stream with this many of the gathered rows gets runs of its own."""
INLINE_ROWS = 20_000
"""Fewer rows than this are not worth a file."""

_NO_SPILL = (
    "Without --temp_location the edges travel through the runner's state, which may hold "
    "them in memory; give a folder that every worker can reach."
)


class SortEdges(beam.DoFn):
    """Turns batches into references. One lot is sorted and spilled while the next is being read.

    With `leaves_files`, parts of files that hold a single stream go to `NOTES` unread, since
    they may turn out to need no sort.
    """

    def __init__(
        self,
        settings: Settings,
        spill: str | None,
        resume: SavedRun | None = None,
        *,
        leaves_files: bool = False,
    ) -> None:
        self._settings = settings
        self._spill = spill
        self._resume = resume
        self._leaves_files = leaves_files

    def start_bundle(self) -> None:
        self._seen = Seen()
        self._gathered: list[KeyedBlock] = []
        self._rejected: list[pa.Table] = []
        self._rows = 0
        self._sorting: Future[list[Addressed]] | None = None

    def process(self, batch: EdgeBatch) -> Iterator[Any]:
        self._note(batch)
        if self._leaves_files and isinstance(batch, FileBatch) and not batch.roles.key:
            yield TaggedOutput(NOTES, (0, [batch]))
            return
        # A late row is rejected with its ids as they were written.
        for loaded in batch.load(self._settings.keeps_names or self._resume is not None):
            self._gather(loaded)
            if self._rows >= SORT_ROWS:
                yield from self._start_sorting()

    def finish_bundle(self) -> Iterator[Any]:
        references = self._start_sorting() if self._rows else []
        yield from map(GlobalWindows.windowed_value, references + self._sorted())
        yield TaggedOutput(NOTES, GlobalWindows.windowed_value((0, [self._seen])))

    def _note(self, batch: EdgeBatch) -> None:
        roles, shares, latest = self._seen
        if batch.roles not in roles and (batch.has_edges or batch.place is not None):
            self._settings.with_removals(batch.roles.change)
            if self._resume:
                self._resume.check(self._settings, batch.roles)
            roles |= {batch.roles}
        if batch.max_rejected is not None:
            shares |= {batch.max_rejected}
        self._seen = Seen(roles, shares, latest)

    def _gather(self, batch: EdgeBatch) -> None:
        self._reject(batch.rejected)
        keyed = KeyedBlock.of(batch.edges, batch.order(), names=self._settings.keeps_names)
        if self._resume and (late := keyed.block.time < self._resume.saved_at).any():
            self._reject(late_rows(batch.describe(np.flatnonzero(late))))
            keyed = keyed.take(np.flatnonzero(~late))
        if keyed.block.rows:
            latest = max(self._seen.latest, int(keyed.block.time.max()))
            self._seen = self._seen._replace(latest=latest)
            progress.note("rows_sorted", keyed.block.rows)
            self._gathered.append(keyed)
            self._rows += keyed.block.rows

    def _reject(self, rows: pa.Table) -> None:
        """Rejected rows are spilled too, so that all of them leave from the replay's last step."""
        counters.check_strict(rows, self._settings.strict)
        if len(rows):
            self._rejected.append(rows)
            self._rows += len(rows)

    def _start_sorting(self) -> list[Addressed]:
        """Hand what is gathered to a thread, and return the references of the lot before it."""
        references = self._sorted()
        spill = self._spill if self._rows >= INLINE_ROWS else None
        if self._rows >= INLINE_ROWS and spill is None:
            notice("spill", _NO_SPILL)
        thread = ThreadPoolExecutor(1)
        self._sorting = thread.submit(self._sort, self._gathered, self._rejected, spill)
        thread.shutdown(wait=False)
        self._gathered, self._rejected, self._rows = [], [], 0
        return references

    def _sort(
        self, gathered: list[KeyedBlock], rejected: list[pa.Table], spill: str | None
    ) -> list[Addressed]:
        references: Iterable[Reference] = ()
        if gathered:
            lot = KeyedBlock.join(gathered)
            check_reports_early(lot, self._settings)
            references = sort_into_runs(lot)
        if rejected:
            rows = table_to_bytes(pa.concat_tables(rejected))
            references = chain(references, [Reference("rejected", 0, inline=rows)])
        return spilled(references, spill)

    def _sorted(self) -> list[Addressed]:
        sorting, self._sorting = self._sorting, None
        return sorting.result() if sorting else []


class SortGroupedEdges(SortEdges):
    """The same, for batches that have been spread over the workers by a grouping."""

    def process(self, group: tuple[int, Iterable[list[EdgeBatch]]]) -> Iterator[Any]:  # type: ignore[override]
        for batch in chain.from_iterable(group[1]):
            yield from super().process(batch)


def spilled(references: Iterable[Reference], spill: str | None) -> list[Addressed]:
    """Each reference with its shard. What they hold goes to one new file in `spill`, if given."""
    if spill is None:
        return [reference.addressed() for reference in references]
    path = folders.join(spill, uuid.uuid4().hex)
    addressed, offset = [], 0
    with folders.create_file(path) as file:
        for reference in references:
            file.write(reference.inline)
            size = len(reference.inline)
            note = reference._replace(path=path, offset=offset, size=size, inline=b"")
            addressed.append(note.addressed())
            offset += size
    return addressed


def sort_into_runs(keyed: KeyedBlock) -> Iterator[Reference]:
    """Sorted runs of each large stream, and each shard's small streams together, all inline."""
    shards = shards_of(keyed.keys, SHARDS)
    if len(keyed.keys) == 1:
        yield from _runs(int(shards[0]), keyed.keys[0], keyed.block)
        return
    large = np.flatnonzero(np.bincount(keyed.codes, minlength=len(shards)) >= LARGE_ROWS)
    groups = shards.copy()
    groups[large] = SHARDS + np.arange(len(large))
    for group, part, _ in keyed.by_group(groups):
        if group < SHARDS:
            yield Reference("small", group, inline=part.to_bytes())
        else:
            yield from _runs(int(shards[large[group - SHARDS]]), part.keys[0], part.block)


def _runs(shard: int, key: str, block: Block) -> Iterator[Reference]:
    if (block.time[1:] < block.time[:-1]).any():
        block = block.take(_rough_order(block.time))
    for start in range(0, block.rows, RUN_ROWS):
        run = block.cut(start, start + RUN_ROWS)
        yield Reference("run", shard, key, int(run.time.min()), inline=run.to_bytes())


def _rough_order(time: NDArray[np.int64]) -> NDArray[np.int64]:
    """The rows by their times' leading bits, which is all that a run needs: the merge orders them.

    Sorting numbers that carry their row in the low bits is several times as fast as `argsort`.
    """
    row_bits = len(time).bit_length()
    since = time - time.min()
    since >>= max(0, int(since.max()).bit_length() + row_bits - 63)
    since <<= row_bits
    since |= np.arange(len(time))
    since.sort()
    return since & ((1 << row_bits) - 1)
