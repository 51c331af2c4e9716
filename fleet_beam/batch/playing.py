"""Plays a replay's shards: each stream from its first edge to its last."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows

import fleet_core
from fleet_beam.batch import saved
from fleet_beam.batch.references import Reference
from fleet_beam.batch.shards import Shard
from fleet_beam.batch.small_streams import SmallStreams, can_play_together
from fleet_beam.batch.threads import chain_in_parallel
from fleet_beam.estimator import counters
from fleet_beam.estimator.limits import check_reports
from fleet_beam.estimator.stream import Stream
from fleet_beam.model import progress
from fleet_beam.model.reports import AnyReport, report_type, timestamp
from fleet_beam.model.settings import Settings

STATES = "states"
"""The output that carries the streams of a saving run, as tables."""

_STATE_BYTES = 32 << 20
_WAITING_BYTES = 64 << 20
_JOINED_BYTES = 512 << 10
_REPORT_BYTES = 500
_REPORTS_AT_ONCE = 256
_REPORTS_A_STEP = 32
_LEAST_STEP = 10_000


class _Result(NamedTuple):
    """Some of what a shard yields. Beam's outputs and metrics belong to the DoFn's own thread."""

    reports: list[AnyReport] | pa.Table | None = None
    rejected: pa.Table | None = None
    states: pa.Table | None = None
    counts: dict[str, int] | None = None
    size: int = 0
    """Roughly its bytes in memory."""


class ReplayFn(beam.DoFn):
    """Plays each shard of references. With `has_all_cores`, it plays a bundle's shards together.

    With `in_lots`, an element of its output is a list or a table of many reports.
    """

    def __init__(self, settings: Settings, *, has_all_cores: bool, in_lots: bool) -> None:
        self._in_lots = in_lots
        self._settings = settings
        self._has_all_cores = has_all_cores

    def start_bundle(self) -> None:
        threads = fleet_core.get_threads() if self._has_all_cores else 1
        self._player = Player(self._settings, threads, self._in_lots)
        self._held: list[bytes] = []

    def process(self, shard: tuple[int, Iterable[bytes]]) -> Iterator[Any]:
        if self._has_all_cores:
            self._held += shard[1]
        else:
            yield from self._player.play(shard[1])

    def finish_bundle(self) -> Iterator[Any]:
        held, self._held = self._held, []
        yield from self._player.play(held)


class Player:
    """Plays shards. Each thread plays one stream at a time, so it has one sketch in memory."""

    def __init__(self, settings: Settings, threads: int, in_lots: bool = False) -> None:
        self._in_lots = in_lots
        self._settings = settings
        self._threads = threads
        self._lock = threading.Lock()
        self._reports = 0
        self._unfinished = 0
        """Shards with a large stream that have not been played to their end."""

    def play(self, stored: Iterable[bytes]) -> Iterator[Any]:
        """The reports of the shards that these are all the references of, and tagged outputs."""
        shards = defaultdict(list)
        for reference in map(Reference.from_bytes, stored):
            shards[reference.shard].append(reference)
        large: list[list[Reference]] = []
        small: list[list[Reference]] = []
        for _, references in sorted(shards.items()):
            is_large = any(reference.kind in ("run", "file") for reference in references)
            (large if is_large else small).append(references)
        large.sort(key=len, reverse=True)
        self._unfinished = len(large)
        # By itself a small stream spends its time in Python, where threads get in each other's way.
        small_threads = self._threads if can_play_together(self._settings) else 1
        for result in chain(
            _in_turn(map(self._play_large, large), min(self._threads, len(large))),
            _in_turn(map(self._play_shard, _joined(small)), small_threads),
        ):
            yield from self._outputs(result)

    def _outputs(self, result: _Result) -> Iterator[Any]:
        windowed = GlobalWindows.windowed_value
        if result.reports and self._in_lots:
            yield windowed(result.reports)
        elif reports := result.reports:
            for report in reports if isinstance(reports, list) else _rows(reports, self._settings):
                yield windowed(report) if report.time is None else windowed(report, report.time)
        tagged: list[TaggedOutput] = []
        if result.rejected is not None:
            tagged += counters.reject(result.rejected, strict=self._settings.strict)
        if result.states is not None:
            tagged.append(TaggedOutput(STATES, result.states))
        if result.counts is not None:
            tagged.append(counters.count(**result.counts))
        for output in tagged:
            value = (0, [output.value]) if output.tag == counters.COUNTS else output.value
            yield TaggedOutput(output.tag, windowed(value))

    def _play_large(self, references: list[Reference]) -> Iterator[_Result]:
        yield from self._play_shard(references)
        with self._lock:
            self._unfinished -= 1

    def _play_shard(self, references: list[Reference]) -> Iterator[_Result]:
        for reference in references:
            if reference.kind == "rejected":
                yield _rejected(pa.ipc.open_stream(reference.load()).read_all())
        shard = Shard(references, names=self._settings.keeps_names)
        resumed = saved.states_in_shard(references)
        stop = next((found for found in references if found.kind in ("save_at", "stop_at")), None)
        stop_at, saves = (stop.start, stop.kind == "save_at") if stop else (None, False)
        counts = Counter(dict.fromkeys(("edges_applied", "reports", "repeats", "streams"), 0))
        if not saves:
            yield from self._play_together(shard, resumed, stop_at, counts)
        states: dict[str, bytes] = {}
        state_bytes = 0
        for key in sorted(shard.keys() | resumed.keys()):
            stream = Stream(self._settings, key or None)
            if key in resumed:
                stream = Stream.from_bytes(self._settings, key or None, resumed.pop(key))
            yield from self._play_stream(stream, shard, key, stop_at, counts)
            if saves and stream.has_state:
                states[key] = stream.to_bytes()
                state_bytes += len(states[key])
            if state_bytes > _STATE_BYTES:
                yield _Result(states=saved.to_table(states), size=state_bytes)
                states, state_bytes = {}, 0
        counts["rows_left_out"] = shard.left_out
        yield _Result(
            states=saved.to_table(states) if states else None, counts=counts, size=state_bytes
        )

    def _play_together(
        self, shard: Shard, resumed: Iterable[str], stop_at: int | None, counts: Counter[str]
    ) -> Iterator[_Result]:
        """Take from `shard` the streams that need no `Stream`, and play them."""
        small = shard.small
        if not (small and small.block.change is None and can_play_together(self._settings)):
            return
        streams = SmallStreams(small, {*shard.large_keys, *resumed}, self._settings, stop_at)
        for table in streams.reports():
            self._will_report(len(table))
            yield _Result(table, size=table.nbytes)
        shard.small = streams.rest()
        counts.update(streams.counts)
        progress.note("rows_applied", streams.counts["edges_applied"])

    def _will_report(self, reports: int) -> None:
        with self._lock:
            self._reports += reports
        check_reports(self._reports, self._settings)

    def _play_stream(
        self, stream: Stream, shard: Shard, key: str, stop_at: int | None, counts: Counter[str]
    ) -> Iterator[_Result]:
        for block in shard.blocks(key):
            while shard.rejected:
                yield _rejected(shard.rejected.popleft())
            stream.settings = stream.settings.with_removals(block.change is not None)
            reports = stream.count_reports(block)
            self._will_report(reports)
            # Where reports take the time, progress is noted every few of them.
            step = max(block.rows * _REPORTS_A_STEP // max(reports, 1), _LEAST_STEP)
            for start in range(0, block.rows, step):
                part = block.cut(start, start + step)
                yield from self._take(stream.apply(part), counts)
                progress.note("rows_applied", part.rows)
            counts["edges_applied"] += block.rows
        while shard.rejected:
            yield _rejected(shard.rejected.popleft())
        counts["streams"] += stream.sketch is not None
        yield from self._take(stream.finish(stop_at), counts)
        counts["repeats"] += stream.repeats

    def _take(self, reports: Iterator[AnyReport], counts: Counter[str]) -> Iterator[_Result]:
        """Have a stream do its work, on the cores that other shards leave free."""
        while True:
            with fleet_core.limit_threads(max(self._threads // max(self._unfinished, 1), 1)):
                some = list(islice(reports, _REPORTS_AT_ONCE))
            counts["reports"] += len(some)
            yield _Result(some, size=len(some) * _REPORT_BYTES * (1 + (self._settings.top or 0)))
            if len(some) < _REPORTS_AT_ONCE:
                return


def _joined(shards: list[list[Reference]]) -> Iterator[list[Reference]]:
    """Small shards, several as one, since each takes a millisecond or two to set up."""
    joined: list[Reference] = []
    size = 0
    for references in shards:
        joined += references
        size += sum(reference.size + len(reference.inline) for reference in references)
        # A saved run has row groups for each shard, so that a shard reads only its own streams.
        if size >= _JOINED_BYTES or any(each.kind in ("saved", "save_at") for each in references):
            yield joined
            joined, size = [], 0
    if joined:
        yield joined


def _in_turn(shards: Iterable[Iterable[_Result]], threads: int) -> Iterator[_Result]:
    """Each shard's results after those of the one before, with up to `threads` shards at work."""
    if threads > 1:
        return chain_in_parallel(shards, threads, lambda result: result.size, _WAITING_BYTES)
    return chain.from_iterable(shards)


def _rows(reports: pa.Table, settings: Settings) -> Iterator[AnyReport]:
    columns = reports.set_column(1, "time", reports["time"].cast(pa.int64())).to_pydict()
    columns["time"] = map(timestamp, columns["time"])
    return map(report_type(settings)._make, zip(*columns.values(), strict=True))


def _rejected(rows: pa.Table) -> _Result:
    return _Result(rejected=rows, size=rows.nbytes)
