"""Reading a running job's metrics from Flink's REST API."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Collection
from urllib.parse import quote

from fleet_beam.runners.flink.rest import Flink

WATERMARK = "currentInputWatermark"
"""Flink's own metric: the watermark that has reached a task, in milliseconds."""

# A subtask's number, then for a metric of Beam's the operator and the namespace.
_METRIC = re.compile(r"(\d+)\.(?:.*\.fleet_beam[._])?(\w+)")


def read_metrics(flink: Flink, job: str, names: Collection[str]) -> list[dict[str, int]]:
    """For each subtask, those of the named metrics that it has. A counter's steps are added up."""
    subtasks: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for vertex in flink.get(f"jobs/{job}")["vertices"]:
        path = f"jobs/{job}/vertices/{vertex['id']}/metrics"
        matches = (_METRIC.fullmatch(metric["id"]) for metric in flink.get(path))
        wanted = {match[0]: match for match in matches if match and match[2] in names}
        ids = list(wanted)
        for start in range(0, len(ids), 16):  # Flink limits a URL to 4,096 bytes.
            for metric in flink.get(f"{path}?get={quote(','.join(ids[start : start + 16]))}"):
                subtask, name = wanted[metric["id"]].groups()
                values = subtasks[vertex["id"], subtask]
                with contextlib.suppress(ValueError):  # A gauge that has yet to be set.
                    values[name] = int(metric["value"]) + values.get(name, 0)
    return list(subtasks.values())
