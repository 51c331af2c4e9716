"""`--overwrite` for a live job: earlier results are deleted only once the new job has a checkpoint.

Until then they wait in OUTPUT/_replaced/, and they come back if the job never gets that far. Every
step can be cut short: `settle` finishes or undoes whatever it finds. Files that fleet-beam did
not write stay where they are.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path

from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.io.storage.folders import join, remove_emptied, store_of
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.runners.flink.supervise.checkpoints import Checkpoints, JobRecord

_ASIDE = "_replaced"


def set_aside(output: str, checkpoints: Checkpoints, record: JobRecord) -> None:
    """Move the results in `output` out of the way of the job that `record` describes."""
    _move(output, join(output, _ASIDE), output)
    checkpoints.write(replace(record, replaces=asdict(checkpoints.record)))


def settle(output: str, checkpoints: Checkpoints) -> bool:
    """Delete what was set aside if its successor has a checkpoint, or else bring it back.

    Call it without a checkpoint only when the job has ended. Returns whether anything came back.
    """
    record, aside = checkpoints.record, join(output, _ASIDE)
    if record.replaces is not None and checkpoints.latest():
        _delete(aside, output)
        checkpoints.discard_others()
        checkpoints.write(replace(record, replaces=None))
        return False
    if record.replaces is not None:
        _delete(output, output)
        checkpoints.write(JobRecord(**record.replaces))
    return _move(aside, output, output)


def _delete(folder: str, output: str) -> None:
    files = own_files(folder)
    store_of(folder).delete(files)
    remove_emptied(files, output)


def _move(source: str, target: str, output: str) -> bool:
    """Move the results in `source`, and say whether there were any."""
    files = own_files(source)
    for file in files:
        moved = join(target, file.removeprefix(join(source, "")))
        if scheme_of(source) is None:  # The store would flush each of a month's files.
            Path(moved).parent.mkdir(parents=True, exist_ok=True)
            Path(file).rename(moved)
        else:
            store_of(source).move(file, moved)
    remove_emptied(files, output)
    return bool(files)
