"""A live job's alerts, as they appear in its output folder."""

from __future__ import annotations

import contextlib
from typing import Any

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.model.errors import OutputError
from fleet_beam.model.tables import ALERTS


class NewAlerts:
    """The alerts that are written to `output` from now on. The workers may be anywhere."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._files: set[str] = set()
        self._ids: set[str] = set()
        self.take()

    def take(self) -> list[dict[str, Any]]:
        """Each alert that has not been taken. What cannot be read now is tried again next time."""
        new = []
        for path in self._unread_files():
            with contextlib.suppress(OSError, OutputError), parquet_file(path) as file:
                for alert in file.read().to_pylist():
                    if alert["id"] not in self._ids:  # Compaction moves old alerts into new files.
                        self._ids.add(alert["id"])
                        new.append(alert)
                self._files.add(path)
        return new

    def _unread_files(self) -> list[str]:
        try:
            paths = own_files(self._output, ALERTS)
        except OSError:
            return []
        return [path for path in paths if path.endswith(".parquet") and path not in self._files]
