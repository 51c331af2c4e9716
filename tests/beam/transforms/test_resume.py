import pyarrow as pa
import pytest

import fleet_beam as fb
from fleet_beam.model.durations import DAY
from tests.beam.transforms.running import (
    COLUMNS,
    START,
    archive,
    as_dicts,
    collect,
    in_order,
    in_process,
    orders,
    replayed,
    run,
)

WINDOWED = {"max_edges": 64, "window": "4d", "every": "1d", "top": 2}


@pytest.fixture
def days(tmp_path):
    """An archive in three files, which start on days 0, 4 and 7."""
    table = orders()
    cuts = [
        *table["at"].cast(pa.int64()).to_numpy().searchsorted([START + d * DAY for d in (4, 7)])
    ]
    parts = [table[: cuts[0]], table[cuts[0] : cuts[1]], table[cuts[1] :]]
    return [archive(part, tmp_path / f"{n}.parquet") for n, part in enumerate(parts)]


@pytest.mark.parametrize(
    ("time", "options"),
    [("at", WINDOWED), ("at", {"max_edges": 64, "every": "1d"}), (None, {"every_edges": 130})],
    ids=["window", "ticks", "no times"],
)
def test_daily_runs_report_just_what_one_run_would(days, tmp_path, time, options):
    columns, saved = {**COLUMNS, "time": time}, tmp_path / "saved"
    _, expected = replayed(days, tmp_path / "whole", columns, **options)
    found = []
    steps = [{"save": saved}, {"resume": saved, "save": saved}, {"resume": saved}]
    for n, step in enumerate(steps):
        found += replayed(days[n], tmp_path / f"day{n}", columns, **options, **step)[1]
    assert in_order(found) == expected
    assert [path.name for path in saved.iterdir()] == ["streams.parquet"]


def test_feeding_a_file_twice_does_no_harm(days, tmp_path):
    saved = tmp_path / "saved"
    first, _ = replayed(days[0], tmp_path / "first", save=saved, **WINDOWED)
    stored = (saved / "streams.parquet").read_bytes()
    again, reports = replayed(days[0], tmp_path / "again", save=saved, resume=saved, **WINDOWED)
    assert (again.applied, again.late, reports) == (0, first.applied, [])
    assert first.saved_at == again.saved_at == START + 4 * DAY
    assert (saved / "streams.parquet").read_bytes() == stored


def test_a_users_own_pipeline_saves_and_resumes_without_ticks(days, tmp_path):
    _, expected = replayed(days, tmp_path / "whole", max_edges=64)
    for paths, step in ((days[0], "save"), (days, "resume")):
        estimate = fb.EstimateButterflies(max_edges=64, **{step: tmp_path / "saved"})
        with in_process() as pipeline:
            reports = collect(pipeline | fb.ReadEdges(paths, **COLUMNS) | estimate)
    assert as_dicts(reports) == expected


def test_what_cannot_be_resumed_or_saved_is_refused_before_the_job(days, tmp_path):
    def build(columns=COLUMNS, **changes):
        estimate = fb.EstimateButterflies(**{**WINDOWED, **changes})
        return in_process() | fb.ReadEdges(days[1], **columns) | estimate

    saved = tmp_path / "saved"
    with pytest.raises(fb.InputError, match="holds no saved run"):
        build(resume=saved)
    replayed(days[0], tmp_path / "first", save=saved, **WINDOWED)
    for option, value in {"seed": 1, "window": "5d", "every": "2d", "top": None}.items():
        with pytest.raises(fb.UsageError, match=f"was made with `{option}`"):
            build(resume=saved, **{option: value})
    with pytest.raises(fb.UsageError, match="without `key`"):
        run(build({**COLUMNS, "key": None}, resume=saved))
    with pytest.raises(fb.UsageError, match="with `fold_case`"):
        run(build({**COLUMNS, "fold_case": True}, resume=saved))
    with pytest.raises(fb.OutputError, match="earlier run"):
        build(save=saved)
    assert build(save=saved, overwrite=True)
    (saved / "streams.parquet").write_bytes((saved / "streams.parquet").read_bytes()[:-9])
    with pytest.raises(fb.InputError, match="damaged"):
        build(resume=saved)
