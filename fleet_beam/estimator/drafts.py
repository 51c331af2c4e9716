"""Reports that wait for their rings, so that the searches of several ticks can run at once.

A search depends only on its window's edges. Alerts depend on all earlier reports, so drafts are
completed in order, on the stream's own thread.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import fleet_core
from fleet_beam.model.reports import AnyReport
from fleet_core.rings.findings import Findings

FEWEST_EDGES = 4_096
"""A smaller window is searched in less time than handing it to a thread takes."""
_MOST_EDGES = 1_000_000
"""Several larger windows would take too much memory. Each such search has threads of its own."""
_MOST_THREADS = 4
"""The stream's own thread cannot keep more busy, and each holds two windows."""


class ReportDraft(NamedTuple):
    """A report without its rings."""

    findings: Findings
    report: Callable[..., AnyReport]
    """Makes the report, given the columns that `rings` returns."""
    rings: Callable[[], dict[str, Any]]

    def complete(self) -> AnyReport:
        """Call it once for each draft, in order."""
        return self.report(**self.rings())


def completed(drafts: Iterable[ReportDraft], *, ahead: bool) -> Iterator[AnyReport]:
    """The reports, in order. With `ahead`, later ones are searched meanwhile on spare threads."""
    threads = min(fleet_core.get_threads(), _MOST_THREADS)
    if threads == 1 or not ahead:
        yield from map(ReportDraft.complete, drafts)
        return
    waiting: deque[tuple[ReportDraft, Future[None] | None]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for draft in drafts:
            pays = FEWEST_EDGES <= len(draft.findings.edges.left) <= _MOST_EDGES
            waiting.append((draft, pool.submit(_search, draft.findings) if pays else None))
            while waiting and (len(waiting) > 2 * threads or waiting[0][1] is None):
                yield _complete(*waiting.popleft())
        while waiting:
            yield _complete(*waiting.popleft())


def _search(findings: Findings) -> None:
    with fleet_core.limit_threads(1):
        findings.find()


def _complete(draft: ReportDraft, search: Future[None] | None) -> AnyReport:
    if search is not None:
        search.result()
    return draft.complete()
