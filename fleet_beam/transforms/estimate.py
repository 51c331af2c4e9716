"""`EstimateButterflies`: from edges to reports."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from fleet_beam.batch.saved import SavedRun, StagedSave
from fleet_beam.batch.steps import Replayed, replay
from fleet_beam.io.rows.in_memory import check_columns
from fleet_beam.io.storage.folders import canonical
from fleet_beam.live.steps import estimate_live
from fleet_beam.model import options
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError
from fleet_beam.model.id_lists import IdList
from fleet_beam.model.options import DEFAULT_GAMMA, DEFAULT_MAX_EDGES, DEFAULT_MAX_REPORTS
from fleet_beam.model.reports import Rejected
from fleet_beam.model.settings import Duration, check_settings
from fleet_beam.runners.dataflow import check_dataflow
from fleet_beam.runners.workarounds import in_global_window
from fleet_beam.transforms.gather import GatherEdges


class EstimatesAndRejected(NamedTuple):
    """Both outputs of `EstimateButterflies`."""

    estimates: beam.PCollection
    rejected: beam.PCollection


class EstimateButterflies(beam.PTransform):
    """Keeps a sketch of each stream of edges, and reports its butterflies.

    The input, bounded or not, holds `EdgeBatch`es, `(key, (left, right))` pairs, or rows, dicts,
    tuples or tables of a user's own. The output has a schema, with one row for each stream, tick
    and window. A duration is a string such as "30d", or a `timedelta`.

    Each argument is the flag of the same name: see `fleet-beam estimate --help` and
    `fleet-beam stream --help`, or docs/reference/options.md. `ignore_left` and `ignore_right` may
    also be lists of ids. `left`, `right` and the other columns describe a user's own elements.
    Where those need times and `time` is not given, the elements' timestamps are used.
    """

    def __init__(
        self,
        *,
        algorithm: str = "auto",
        max_edges: int = DEFAULT_MAX_EDGES,
        gamma: float = DEFAULT_GAMMA,
        rate: float | None = None,
        seed: int = 0,
        every: Duration | None = None,
        every_edges: int | None = None,
        window: Duration | Sequence[Duration] | None = None,
        window_edges: int | None = None,
        allowed_lateness: Duration | None = None,
        idle_timeout: Duration | None = None,
        packs: int | None = None,
        top: int | None = None,
        rings: int | None = None,
        suspects: int | None = None,
        within: Duration | None = None,
        alert_threshold: float | None = None,
        ignore_left: IdList | None = None,
        ignore_right: IdList | None = None,
        strict: bool = False,
        until: str | date | None = None,
        save: str | os.PathLike[str] | None = None,
        resume: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        max_reports: int = DEFAULT_MAX_REPORTS,
        left: str | int | None = None,
        right: str | int | Sequence[str | int] | None = None,
        key: str | int | None = None,
        time: str | int | None = None,
        change: str | int | None = None,
        time_format: str | None = None,
        split: str | None = None,
        null: str | None = None,
        where: str | None = None,
        fold_case: bool = False,
    ) -> None:
        super().__init__()
        given = options.given(locals(), *options.OF_ESTIMATE)
        self._columns = Columns(**options.given(locals(), options.COLUMNS))
        for name in ("save", "resume", "overwrite"):
            given.pop(name, None)
        self.settings = check_settings(**given).with_removals(change is not None)
        self._resume = None if resume is None else os.fspath(resume)
        self._save = None if save is None else os.fspath(save)
        self._overwrite = overwrite
        self._outputs: type | None = None
        self._in_lots = False

    def with_rejected(self) -> EstimateButterflies:
        """The same transform, yielding `(estimates, rejected)`."""
        return self._with(_outputs=EstimatesAndRejected)

    def with_totals(self) -> EstimateButterflies:
        """The same transform on bounded input, yielding `(estimates, rejected, totals)`.

        Here the rejected rows come as Arrow tables. `totals` has one element, which says how many
        rows were applied and rejected.
        """
        return self._with(_outputs=Replayed)

    @property
    def resumes(self) -> bool:
        """Whether it starts from a saved run."""
        return self._resume is not None

    def saving_to(self, folder: str) -> EstimateButterflies:
        """The same transform, with another `save`."""
        return self._with(_save=folder)

    def _for_sinks(self) -> EstimateButterflies:
        """`with_totals`, where estimates go straight to a sink, and so come many at a time."""
        return self._with(_outputs=Replayed, _in_lots=True)

    def expand(self, edges: beam.PCollection) -> Any:
        check_columns(self._columns)
        save = self.file_to_save() if edges.is_bounded else None
        resume = None if self._resume is None else SavedRun.find(self._resume)
        settings = self.settings
        if resume is not None:
            settings = settings.resuming(resume.options["algorithm"])
            resume.check(settings)
        check_dataflow(edges.pipeline, settings, live=not edges.is_bounded)
        if not edges.is_bounded:
            self._check_live(edges.pipeline)

        # A late row is rejected with its ids as they were written.
        names = bool(settings.keeps_names or resume or not edges.is_bounded)
        gather = beam.ParDo(GatherEdges(settings, self._columns, names))
        batches = in_global_window(edges, "Unwindow") | "Gather" >> gather
        if edges.is_bounded:
            replayed = replay(
                batches,
                settings,
                resume,
                save,
                rejected_are_kept=self._outputs is not None,
                logs_doubts=self._outputs is not Replayed,
                in_lots=self._in_lots,
            )
            if self._outputs is Replayed:
                return replayed
            estimates, tables = replayed.estimates, [replayed.rejected]
        else:
            estimates, tables = estimate_live(batches, settings, resume)
        if self._outputs is None:
            return estimates
        rejected = tables[0] if edges.is_bounded else tables | "Rejected" >> beam.Flatten()
        return EstimatesAndRejected(estimates, rejected | "Rows" >> beam.FlatMap(_rows))

    def file_to_save(self) -> StagedSave | None:
        """Where `save` puts the saved run. Refuses a place that holds another one."""
        if self._save is None:
            return None
        resumes_it = self._resume is not None and canonical(self._resume) == canonical(self._save)
        return StagedSave(self._save, self._overwrite or resumes_it)

    def _with(self, **attributes: Any) -> EstimateButterflies:
        changed = copy.copy(self)
        for name, value in attributes.items():
            setattr(changed, name, value)
        return changed

    def _check_live(self, pipeline: beam.Pipeline) -> None:
        from fleet_beam.runners.flink.options import warn_of_unsafe_options

        if not (self.settings.every or self.settings.every_edges):
            raise UsageError(
                "A live stream never ends; say when to report, with `every` or `window`."
            )
        if self._save is not None:
            raise UsageError("`save` stores the end of a replay; stop a live job with a savepoint.")
        if self.settings.until is not None:
            raise UsageError("`until` ends a replay, and a live stream never ends; leave it out.")
        if self._outputs is Replayed:
            raise UsageError(
                "A live stream has no totals; use with_rejected(), and Beam's metrics."
            )
        warn_of_unsafe_options(pipeline.options)


def _rows(table: pa.Table) -> Iterator[Rejected]:
    columns: list[list[Any]] = [column.to_pylist() for column in table.columns]
    return map(Rejected._make, zip(*columns, strict=True))
