import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main
from fleet_beam.report import accounts
from fleet_beam.report.page import read_runs
from tests.beam.report.runs import embedded, ring, series, suspect, with_rings, write


@pytest.mark.parametrize(
    "step", [pytest.param(6, marks=pytest.mark.slow), pytest.param(1, marks=pytest.mark.chaos)]
)
def test_a_month_of_resumed_runs_gives_the_page_of_one_run(data, tmp_path, capsys, step):
    retweets = pq.read_table(data / "retweets.parquet")
    day = pc.strftime(retweets["timestamp"], "%Y-%m-%d")
    days = sorted(day.unique().to_pylist())[:30]

    def estimate(name, chosen, *flags):
        pq.write_table(retweets.filter(chosen), tmp_path / "in.parquet")
        common = ["--time=timestamp", "--window=7d", "--every=1d", "--rings=3", "--top=2"]
        output = f"--output={tmp_path / name}"
        assert main(["estimate", str(tmp_path / "in.parquet"), *common, output, *flags]) == 0

    estimate("whole", pc.less_equal(day, days[-1]), f"--save={tmp_path / 'unused'}")
    state = tmp_path / "runs" / "state"
    for first in range(0, len(days), step):
        resume = [f"--resume={state}"] if state.exists() else []
        chosen = pc.is_in(day, pa.array(days[first : first + step]))
        estimate(f"runs/{days[first]}", chosen, f"--save={state}", *resume)

    assert main(["report", str(tmp_path / "runs")]) == 0
    assert f"from {30 // step} runs" in capsys.readouterr().err
    daily, whole = embedded(tmp_path / "runs/report.html"), read_runs([str(tmp_path / "whole")])
    assert whole["rings"]["alerts"] >= 3
    for part in ("rings", "accounts", "ticks"):
        assert daily[part] == whole[part]
    assert daily["series"][0]["y"] == whole["series"][0]["y"]


def test_a_report_that_two_runs_made_counts_once(tmp_path, monkeypatch):
    alert, again = ring("abc", "xyz"), ring("abc", "xyz", alert=False)
    rows = with_rings("tea", [alert], [again], [again], top=lambda day: [f"day {day}"])
    for name, part in {"a": rows[:2], "a again": rows[:2], "b": rows[1:]}.items():
        write(tmp_path / name, part)
    monkeypatch.chdir(tmp_path)
    assert main(["report", "b", "a", "a/", "a again"]) == 0
    page = embedded(tmp_path / "report.html")
    assert (page["runs"], page["reports"], page["rings"]["alerts"]) == (3, 3, 1)
    assert page["rings"]["list"][0]["laterReports"] == 2
    assert [len(each["y"]) for each in page["accounts"]["series"]] == [3, 3, 3]
    tops = page["series"][0]["top"]
    assert [tops[point][0][0][0] for point in "012"] == ["day 0", "day 1", "day 2"]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (series("tea", [6], first_day=1), "different counts for 'tea' at 2025-03-02"),
        ([row | {"time": None} for row in series("jam", [1])], "b has none"),
    ],
)
def test_runs_that_are_no_single_history_are_refused(tmp_path, capsys, other, words):
    write(tmp_path / "a", series("tea", [1, 5]))
    write(tmp_path / "b", other)
    assert main(["report", str(tmp_path)]) == 1
    assert words in capsys.readouterr().err


def test_one_folder_without_a_run_is_not_passed_over(tmp_path, capsys):
    write(tmp_path / "a", series("tea", [1, 5]))
    assert main(["report", str(tmp_path / "a"), str(tmp_path / "typo")]) == 1
    assert "typo holds no estimates" in capsys.readouterr().err


def test_a_later_run_may_add_options_and_a_full_page_keeps_the_best_suspects(tmp_path, monkeypatch):
    monkeypatch.setattr(accounts, "MOST_SUSPECTS", 1)
    write(tmp_path / "1", series("tea", [1]))
    write(tmp_path / "2", with_rings("tea", [ring("abc", "xyz")], first_day=1))
    [row] = with_rings("tea", [], first_day=2)
    write(tmp_path / "3", [row | {"suspects": [suspect("p", 9), suspect("q", 8), suspect("a", 1)]}])
    found = read_runs([str(tmp_path)])["accounts"]
    assert ([each["id"] for each in found["series"]], found["leftOut"]) == (["p", "a"], True)
