"""The stateless half of a replay: batches become sorted runs, spilled and addressed to shards."""

from __future__ import annotations

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from numpy.typing import NDArray

from fleet_beam.batch import saved
from fleet_beam.batch.merging import weight
from fleet_beam.batch.references import SHARDS, Addressed, Reference
from fleet_beam.batch.saved import NO_TIME, Place, SavedRun
from fleet_beam.batch.seen import Seen
from fleet_beam.batch.waiting import Chunk, digest
from fleet_beam.estimator import counters
from fleet_beam.estimator.counters import COUNTS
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
WAITING = "waiting"
"""The output that carries the rows from `until` on, as tables of a saved run."""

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
        resume: SavedRun | None,
        *,
        saves: bool,
        leaves_files: bool = False,
    ) -> None:
        self._settings = settings
        self._spill = spill
        self._resume = resume
        self._saves = saves
        self._leaves_files = leaves_files
        self._resumed_at = resume.saved_at if resume else NO_TIME

    def start_bundle(self) -> None:
        self._seen = Seen()
        self._gathered: list[KeyedBlock] = []
        self._rejected: list[pa.Table] = []
        self._waiting: list[tuple[Chunk, KeyedBlock]] = []
        self._rows = 0
        self._counts: Counter[str] = Counter()
        self._sorting: Future[list[Addressed]] | None = None
        self._chunks_of: dict[str, list[tuple[Place, Chunk]]] = defaultdict(list)
        for place, chunk in self._resume.waiting.items() if self._resume else ():
            self._chunks_of[chunk.origin].append((place, chunk))

    def process(self, batch: EdgeBatch) -> Iterator[Any]:
        self._note_columns(batch)
        if self._leaves_files and isinstance(batch, FileBatch) and not batch.roles.key:
            yield TaggedOutput(NOTES, (0, [batch]))
            return
        # A late row is rejected with its ids as they were written.
        for loaded in batch.load(self._settings.keeps_names or self._resume is not None):
            self._gather(loaded)
            yield from self._pass_on_if_full()

    def finish_bundle(self) -> Iterator[Any]:
        outputs = [*self._pass_on(), *self._sorted(), TaggedOutput(NOTES, (0, [self._seen]))]
        outputs.append(TaggedOutput(COUNTS, (0, [counters.count(**self._counts).value])))
        for output in outputs:
            if isinstance(output, TaggedOutput):
                yield TaggedOutput(output.tag, GlobalWindows.windowed_value(output.value))
            else:
                yield GlobalWindows.windowed_value(output)

    def _note_columns(self, batch: EdgeBatch) -> None:
        if batch.roles not in self._seen.roles and (batch.has_edges or batch.place is not None):
            self._settings.with_removals(batch.roles.change)
            self._seen.fold_case |= bool(batch.columns and batch.columns.fold_case)
            if self._resume:
                self._resume.check(self._settings, batch.roles, self._seen.fold_case)
            self._seen.roles.add(batch.roles)
        if batch.max_rejected is not None:
            self._seen.max_rejected.add(batch.max_rejected)

    def _gather(self, batch: EdgeBatch) -> None:
        self._reject(batch.rejected)
        self._counts["rows_left_out"] += batch.edges.left_out
        keyed = KeyedBlock.of(batch.edges, batch.order(), names=self._settings.keeps_names)
        origin, rows = batch.edges.origin, batch.edges.row_numbers
        timely = keyed.block.time >= self._resumed_at
        if not timely.all():
            self._reject(late_rows(batch.describe(np.flatnonzero(~timely))))
            keyed = keyed.take(np.flatnonzero(timely))
        if not keyed.block.rows:
            return
        self._note_rows(keyed, batch.roles.time)
        for place, chunk in self._chunks_of.get(origin, ()):
            self._seen.in_place_of[place] += chunk.digest_in_its_place(keyed, rows()[timely])
        self._take(keyed, lambda later, at: Chunk.of(later, origin, rows()[timely][at]))

    def _note_rows(self, keyed: KeyedBlock, has_times: bool) -> None:
        seen, settings, time = self._seen, self._settings, keyed.block.time
        seen.earliest = min(seen.earliest, int(time.min()))
        seen.latest = max(seen.latest, int(time.max()))
        if self._saves:
            seen.digest += digest(keyed)
        if self._saves and has_times and settings.every and settings.until is None:
            ticks, counts = np.unique(settings.tick_after(time), return_counts=True)
            seen.ticks.update(dict(zip(ticks.tolist(), counts.tolist(), strict=True)))

    def _take(self, keyed: KeyedBlock, chunk_of: Callable[[KeyedBlock, Any], Chunk]) -> None:
        """Gather the rows before `until`. The others wait, if there is a saved run to wait in."""
        self._rows += weight(keyed.block)
        if self._settings.stop is not None:
            is_later = keyed.block.time >= self._settings.stop
            if len(at := np.flatnonzero(is_later)):
                later, keyed = keyed.take(at), keyed.take(np.flatnonzero(~is_later))
                self._counts["rows_after_until"] += len(at)
                if self._saves:
                    self._waiting.append((chunk_of(later, at), later))
        if keyed.block.rows:
            progress.note("rows_sorted", keyed.block.rows)
            self._gathered.append(keyed)

    def _pass_on_if_full(self) -> Iterator[Any]:
        if self._rows >= SORT_ROWS:
            yield from self._pass_on()

    def _pass_on(self) -> Iterator[Any]:
        if self._waiting:
            yield TaggedOutput(WAITING, saved.waiting_table(self._waiting))
            self._waiting = []
        if self._rows:
            yield from self._start_sorting()

    def _reject(self, rows: pa.Table) -> None:
        """Rejected rows are spilled too, so that all of them leave from the replay's last step."""
        counters.check_strict(rows, self._settings.strict)
        if len(rows):
            self._rejected.append(rows)
            self._rows += max(len(rows), rows.nbytes // 256)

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
    """The same, for what the plan has spread over the workers: batches, and waiting rows."""

    def process(self, group: tuple[int, Iterable[list[Any]]]) -> Iterator[Any]:  # type: ignore[override]
        for items in group[1]:
            if isinstance(items[0], EdgeBatch):
                yield from super().process(items[0])
                continue
            assert self._resume is not None
            for chunk, keyed in self._resume.waiting_rows(items):
                self._take(keyed, chunk.narrowed_to)
                yield from self._pass_on_if_full()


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
    least = LARGE_ROWS * keyed.block.rows / max(weight(keyed.block), 1)
    large = np.flatnonzero(np.bincount(keyed.codes, minlength=len(shards)) >= max(least, 1))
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
    rows = max(RUN_ROWS * block.rows // max(weight(block), 1), 1)
    for start in range(0, block.rows, rows):
        run = block.cut(start, start + rows)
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
