"""A live job's alerts, as they appear in its output folder."""

from __future__ import annotations

import contextlib
import io
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.io.storage.folders import open_file
from fleet_beam.model.tables import ALERTS


class NewAlerts:
    """The alerts that are written to `output` from now on. The workers may be anywhere."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._files: set[str] = set()
        self._ids: set[str] = set()
        self.take()

    def take(self) -> list[dict[str, Any]]:
        """Each alert that has not been taken."""
        new = []
        # What cannot be read now is tried again. Compaction moves old alerts into new files.
        with contextlib.suppress(OSError, pa.ArrowException):
            for path in own_files(self._output, ALERTS):
                if path.endswith(".parquet") and path not in self._files:
                    with open_file(path) as file:
                        alerts = pq.ParquetFile(io.BytesIO(file.read())).read().to_pylist()
                    self._files.add(path)
                    for alert in alerts:
                        if alert["id"] not in self._ids:
                            new.append(alert)
                        self._ids.add(alert["id"])
        return new
