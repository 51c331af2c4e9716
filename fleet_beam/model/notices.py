"""Warnings from a running job: the first at once, and repeats seldom enough to be read."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterable

PARSE_RAISED = "parse raised"
"""How a reason starts when it quotes the user's exception, which may quote the message."""

_LOG = logging.getLogger(__name__)
_SECONDS_BETWEEN = 60
_MOST_SUBJECTS = 100

_lock = threading.Lock()
_last_said: dict[str, float] = {}
"""The subjects of the last minute, oldest first."""


def notice(subject: str, message: str) -> None:
    """Log a warning, unless this process has warned of the same subject in the last minute.

    Nor does it warn of more than a hundred subjects in a minute.
    """
    now = time.monotonic()
    with _lock:
        while _last_said and now - _last_said[oldest := next(iter(_last_said))] >= _SECONDS_BETWEEN:
            del _last_said[oldest]
        if subject in _last_said or len(_last_said) >= _MOST_SUBJECTS:
            return
        _last_said[subject] = now
    _LOG.warning("%s", message)


def by_kind(reasons: Iterable[str]) -> list[tuple[str, str, int]]:
    """Each kind among the reasons of rejected rows, with words that may be logged, and its count.

    A reason's kind is what stands before its colon. The rest may differ from row to row.
    """
    counts, words = Counter[str](), dict[str, str]()
    for reason, count in Counter(reasons).items():
        kind = reason.partition(":")[0]
        counts[kind] += count
        words.setdefault(kind, kind if kind.startswith(PARSE_RAISED) else reason)
    return [(kind, words[kind], count) for kind, count in counts.items()]
