"""A whole replay, made of the public transforms, that publishes only if all of it succeeds."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from fleet_beam.batch.scratch import remove_scratch
from fleet_beam.estimator.counters import Totals
from fleet_beam.io.sinks.staging import StagedFile
from fleet_beam.io.storage import folders
from fleet_beam.model import progress
from fleet_beam.model.errors import UsageError
from fleet_beam.transforms.alerts import Alerts
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.read import ReadEdges
from fleet_beam.transforms.write import WriteAlerts, WriteEstimates, WriteRejected


@dataclass(frozen=True)
class Summary(Totals):
    """A replay's totals, and the paths of its Parquet files."""

    estimates: str
    rejected_path: str
    alerts: str | None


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

    Each transform would publish its own file as soon as that is whole. So they write to hidden
    folders, and their files are moved into place when the job has ended.
    """
    with ExitStack() as cleanup:
        cleanup.callback(read.plan.cleanup)
        options = options or PipelineOptions([])
        named = options.view_as(StandardOptions).runner
        pipeline = beam.Pipeline(None if named else FnApiRunner(), options)
        cleanup.callback(remove_scratch, pipeline)
        _check_early(read, estimate)

        # The saved run comes last: once it is replaced, this run's edges would be late.
        alerts = WriteAlerts(output, overwrite).file
        files = {
            "rejected": WriteRejected(output, overwrite).file,
            **({"alerts": alerts} if estimate.settings.rings else {}),
            "estimates": WriteEstimates(output, overwrite).file,
        }
        if (save := estimate.file_to_save()) is not None:
            files["saved"] = save
            estimate = estimate.saving_to(_draft(save).root)
        for file in files.values():
            file.check()
            cleanup.callback(file.discard)

        estimates, rejected, totals = pipeline | read | estimate.with_totals()
        _ = estimates | WriteEstimates(_draft(files["estimates"]).root)
        _ = rejected | WriteRejected(_draft(files["rejected"]).root)
        if "alerts" in files:
            _ = estimates | Alerts() | WriteAlerts(_draft(alerts).root)
        totals_path = files["estimates"].staged("totals")
        _ = totals | "WriteTotals" >> beam.Map(_write_totals, totals_path)
        with progress.watch(sum(split.bytes for split in read.plan.splits), on_progress):
            pipeline.run().wait_until_finish()

        with folders.open_file(totals_path) as stored:
            found = json.load(stored)
        _publish(list(files.values()))
        if overwrite and "alerts" not in files:
            folders.remove_folder(folders.join(output, "alerts"))  # They were an earlier run's.
    paths = {name: file.path for name, file in files.items()}
    return Summary(
        **found,
        estimates=paths["estimates"],
        rejected_path=paths["rejected"],
        alerts=paths.get("alerts"),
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


def _draft(file: StagedFile) -> StagedFile:
    """The same file, in a hidden folder."""
    return StagedFile(file.staged("draft"), file.folder, file.name, overwrite=False)


def _publish(files: list[StagedFile]) -> None:
    for file in files:
        file.check()
        folders.store_of(file.root).move(_draft(file).path, file.staged("whole"))
    for file in files:
        file.publish()
        file.discard(abandoned=True)


def _write_totals(totals: Totals, path: str) -> None:
    with folders.create_file(path) as file:
        file.write(json.dumps(asdict(totals)).encode())
