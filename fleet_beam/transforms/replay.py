"""A whole replay, which publishes its results only if all of it succeeds."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from fleet_beam.batch import saved
from fleet_beam.batch.scratch import remove_scratch
from fleet_beam.batch.steps import Replayed, ReplayTotals
from fleet_beam.io.sinks.own_files import remove_own_files, replay_file
from fleet_beam.io.sinks.staged_file import StagedFile, StagedTable
from fleet_beam.io.sinks.staging import Draft, WriteParts, assemble
from fleet_beam.io.storage import folders
from fleet_beam.io.storage.locks import alone_in
from fleet_beam.model import progress
from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import report_type, schema_of
from fleet_beam.model.settings import Settings
from fleet_beam.model.tables import ALERTS, ESTIMATES, REJECTED, TABLES, run_metadata
from fleet_beam.runners.local_options import LocalOptions
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.read import ReadEdges

LEFT_ALONE = (
    "The saved run has taken this input already, so there is nothing new to report, "
    "and the earlier results were left as they are, despite `overwrite`."
)


@dataclass(frozen=True, kw_only=True)
class Summary(ReplayTotals):
    """A replay's totals, and the paths of its Parquet files."""

    estimates: str
    rejected_path: str
    alerts: str | None
    left_alone: bool
    """Whether it was a retry, which has left the results of the first try as they were."""


def replay(
    read: ReadEdges,
    estimate: EstimateButterflies,
    output: str,
    *,
    options: PipelineOptions | None = None,
    overwrite: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> Summary:
    """Run `read | estimate` into the folder `output`; in process, unless a runner is named.

    The job writes to hidden folders, and its files are moved into place when it has ended.
    """
    settings = estimate.settings
    with ExitStack() as cleanup:
        cleanup.callback(read.plan.cleanup)
        options = options or LocalOptions([])
        named = options.view_as(StandardOptions).runner
        pipeline = beam.Pipeline(None if named else FnApiRunner(), options)
        cleanup.callback(remove_scratch, pipeline)
        _check_early(read, estimate)

        written = [table for table in TABLES if table.is_written(settings)]
        tables = [StagedTable(output, table, overwrite) for table in written]
        save = estimate.file_to_save()
        for file in filter(None, [*tables, save]):
            file.check()
            cleanup.enter_context(file.in_use())
        if save:
            estimate = estimate.saving_to(save.staged("draft"))

        totals_path = tables[0].staged("totals")
        replayed = pipeline | read | estimate._for_sinks()
        _write(replayed, tables, settings, run_metadata(read.plan.sides), totals_path)
        with progress.watch(sum(split.bytes for split in read.plan.splits), on_progress):
            pipeline.run().wait_until_finish()
        with folders.open_file(totals_path) as stored:
            found = json.load(stored)

        # A retry has nothing to report, since the saved run has moved on.
        left_alone = found["repeats_a_run"] and folders.exists(tables[0].path)
        made: list[StagedFile] = [] if left_alone else [*reversed(tables)]
        # The saved run comes last: once it is replaced, this run's edges are late. Without times
        # none is late, and a retry has applied them again.
        if save and (not left_alone or found["saved_at"] is not None):
            draft = folders.join(save.staged("draft"), saved.NAME)
            folders.store_of(draft).move(draft, save.staged("whole"))
            made.append(save)
        _publish(made)
        for table in TABLES if overwrite and not left_alone else ():
            if table not in written:
                remove_own_files(output, table)
    return Summary(
        **found,
        estimates=replay_file(output, ESTIMATES),
        rejected_path=replay_file(output, REJECTED),
        alerts=replay_file(output, ALERTS) if ALERTS in written else None,
        left_alone=left_alone,
    )


def _check_early(read: ReadEdges, estimate: EstimateButterflies) -> None:
    """Raise now what the job would raise at its first batch, on a cluster minutes later."""
    if estimate.resumes and read.options.layout == "baskets":
        raise UsageError(
            "A basket's id is its line, so a resumed run would take new baskets for old ones; "
            "give each basket an id, and use `layout` adjacency."
        )
    estimate.settings.with_removals(read.columns.roles.change)
    if not read.columns.roles.time:
        estimate.settings.check_untimed()


def _write(
    replayed: Replayed,
    files: list[StagedTable],
    settings: Settings,
    metadata: dict[str, str],
    totals_path: str,
) -> None:
    """The tables share their steps, since Beam takes about 10 ms to set up each."""
    estimates, *selected, rejected = (
        Draft(file, file.table.schema, file.table.order, file.table.rows_of) for file in files
    )
    reported = [estimates._replace(schema=schema_of(report_type(settings))), *selected]
    parts = (
        replayed.estimates | "WriteReports" >> beam.ParDo(WriteParts(reported)),
        replayed.rejected | "WriteRejected" >> beam.ParDo(WriteParts([rejected])),
        replayed.totals | "WriteTotals" >> beam.Map(_write_totals, totals_path),
    )
    whole = beam.Map(assemble, [*reported, rejected], metadata)
    _ = parts | "Parts" >> beam.Flatten() | "AllParts" >> beam.GroupByKey() | "Assemble" >> whole


def _write_totals(totals: ReplayTotals, path: str) -> tuple[int, list[Any]]:
    """Emits a list of no parts, so that the files are assembled even if no step wrote one."""
    with folders.create_file(path) as file:
        file.write(json.dumps(asdict(totals)).encode())
    return 0, []


def _publish(files: list[StagedFile]) -> None:
    """Publish all of them, or none if another run has got in first."""
    with ExitStack() as held:
        for root in sorted({folders.canonical(file.root) for file in files}):
            held.enter_context(alone_in(root))
        for file in files:
            file.check()
        for file in files:
            file.publish()
    for file in files:
        file.discard(abandoned=True)
