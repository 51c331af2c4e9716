"""`ReadEdges`: files of edges as the input of an estimate."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.files.batches import batches_of, in_small_batches
from fleet_beam.io.files.plan import plan_input
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.model.edges import Columns
from fleet_beam.runners.workarounds import has_one_worker

_LOG = logging.getLogger(__name__)


class ReadEdges(beam.PTransform):
    """Finds the edges in files, for `EstimateButterflies`.

    The files are matched and their columns checked here, so a mistake shows before the job starts.
    Each element is an `EdgeBatch`. Most only refer to a part of a file, which is read when needed.

    Args:
        paths: Files, globs, folders or lake tables, on any of Beam's file systems. Or a data frame
            or an Arrow stream, which is copied to a temporary file on this machine.
        left, right: The columns of the two ends, each a name or a position from 1. They default
            to the columns of those names, else to the first two that can be sides of a graph.
            One of them may hold lists, and a dotted name reaches into objects.
            `right` may be several columns, as a list or as "device,card". Each gives an edge.
        key: The column that tells streams apart. Without it there is one stream.
        time: The column of event times. Without it edges count in order of file name and row.
        change: A column of +1 for an added edge and -1 for a removed one.
        time_format: How times are written, if that cannot be guessed.
        layout: What a row is: one of "edges", a left id and its right ids ("adjacency"), right ids
            alone ("baskets"), or a row of a "matrix".
        split: The text of `right` holds several ids: as a "list", or with this text between them.
        null: Further texts that stand for a missing id, with commas between; or "none".
        where: An SQL condition on any of the columns. Other rows are left out, and counted.
        fold_case: Take ids that differ only by letter case for one id.
        input_format, delimiter, header, skip_rows, comment, encoding, member: Each overrides a
            guess about the files. What was guessed is logged, at the level INFO.
        max_rejected: The run fails when more than this share of the rows cannot be used.
        whole_files: Emit one batch for a large file that has no parts, such as a CSV file. That
            spares a sort, but the batch's `to_arrow` would hold the whole file in memory.
        allow_empty: Take files without a single row or header for an input without edges.
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Any,
        left: str | int | None = None,
        right: str | int | Sequence[str | int] | None = None,
        *,
        key: str | int | None = None,
        time: str | int | None = None,
        change: str | int | None = None,
        time_format: str | None = None,
        input_format: str | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        skip_rows: int | None = None,
        comment: str | None = None,
        encoding: str | None = None,
        member: str | None = None,
        max_rejected: float = ReadOptions.max_rejected,
        layout: str | None = None,
        split: str | None = None,
        null: str | None = None,
        where: str | None = None,
        fold_case: bool = False,
        whole_files: bool = False,
        allow_empty: bool = False,
    ) -> None:
        super().__init__()
        self._whole_files = whole_files
        self.columns = Columns(
            left, right, key, time, change, time_format, split, null, where, fold_case
        )
        self.options = ReadOptions(
            input_format,
            delimiter,
            header,
            skip_rows,
            comment,
            encoding,
            member,
            max_rejected,
            layout,
        )
        self.plan = plan_input(paths, self.columns, self.options, allow_empty=allow_empty)
        for line in self.plan.description:
            _LOG.info("%s", line)
        for doubt in self.plan.doubts:
            _LOG.warning("%s", doubt)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        references = batches_of(self.plan.splits, self.columns, self.options.max_rejected)
        parts = beam.Create(references, reshuffle=not has_one_worker(begin.pipeline))
        batches = begin | "Parts" >> parts.with_output_types(EdgeBatch)
        if self._whole_files:
            return batches
        return batches | "Large" >> beam.FlatMap(in_small_batches).with_output_types(EdgeBatch)
