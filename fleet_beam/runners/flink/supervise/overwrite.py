"""`--overwrite` for a live job: earlier results are deleted only once the new job has a checkpoint.

Until then they wait in OUTPUT/_replaced/, and they come back if the job never gets that far. Every
step can be cut short: `settle` finishes or undoes whatever it finds.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path

from fleet_beam.io.storage.folders import files_under, join, remove_folder, store_of
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.runners.flink.supervise.checkpoints import Checkpoints, Record

RESULTS = ("estimates", "rejected", "alerts")
_ASIDE = "_replaced"


def set_aside(output: str, checkpoints: Checkpoints, record: Record) -> None:
    """Move the results in `output` out of the way of the job that `record` describes."""
    for name in RESULTS:
        _move(join(output, name), join(output, _ASIDE, name))
    checkpoints.write(replace(record, replaces=asdict(checkpoints.record)))


def settle(output: str, checkpoints: Checkpoints) -> bool:
    """Delete what was set aside if its successor has a checkpoint, or else bring it back.

    Call it without a checkpoint only when the job has ended. Returns whether anything came back.
    """
    record, aside = checkpoints.record, join(output, _ASIDE)
    if record.replaces is not None and checkpoints.latest():
        remove_folder(aside)
        checkpoints.discard_others()
        checkpoints.write(replace(record, replaces=None))
        return False
    if record.replaces is not None:
        for name in RESULTS:
            remove_folder(join(output, name))
        earlier = Record(**record.replaces)
        checkpoints.write(earlier)
    moved = [_move(join(aside, name), join(output, name)) for name in RESULTS]
    remove_folder(aside)
    return any(moved)


def _move(source: str, target: str) -> bool:
    """Move a folder if it is there, and say whether it was."""
    if scheme_of(source) is None:
        if found := Path(source).exists():
            Path(target).parent.mkdir(exist_ok=True)
            Path(source).rename(target)
        return found
    files, store = files_under(source), store_of(source)
    for file in files:
        store.move(file, target + file.removeprefix(source))
    return bool(files)
