import sys

import pyarrow as pa
import pytest

from fleet_beam.cli import main
from fleet_beam.io.sinks import compaction
from fleet_beam.io.storage.stores import LocalStore
from fleet_beam.report import incidents, page
from tests.beam.inputs.test_files import Bucket
from tests.beam.report.runs import embedded, ring, series, with_rings, write
from tests.beam.sinks.test_compact import DAY, tick


def test_the_page_goes_beside_the_estimates_and_its_path_is_printed(tmp_path, capsys):
    write(tmp_path, series("a", [1, 5]))
    for folder in (tmp_path, tmp_path / "estimates"):
        assert main(["report", str(folder)]) == 0
        assert capsys.readouterr().out == f"{tmp_path / 'report.html'}\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["estimates", "report.html"]


def test_a_live_jobs_folders_by_date_are_one_run_and_unfinished_files_are_left_out(tmp_path):
    for day, count in enumerate([3, 4, 80, 81]):
        rows = series("a", [count], first_day=day, top=lambda day: [f"on day {day}"])
        write(tmp_path, rows, f"date=2025-03-0{day + 1}/part.parquet")
    (tmp_path / "estimates/date=2025-03-04/.half.parquet").write_bytes(b"PAR1")
    write(tmp_path, series("unfinished", [9]), "_temporary/part.parquet")

    assert main(["report", str(tmp_path), "--output", str(tmp_path / "new/page.html")]) == 0
    [only] = embedded(tmp_path / "new/page.html")["series"]
    assert (only["y"], only["moment"]) == ([3, 4, 80, 81], 2)
    assert only["top"]["2"][0] == [["on day 2", 40]]


def test_a_run_on_a_remote_file_system_is_drawn_into_the_current_folder(tmp_path, monkeypatch):
    write(tmp_path / "run", series("a", [1, 5], top=lambda day: ["u"]), "date=1/part.parquet")
    monkeypatch.chdir(tmp_path)
    assert main(["report", f"{Bucket.scheme()}:/{tmp_path}/run/"]) == 0
    assert embedded(tmp_path / "report.html")["series"][0]["y"] == [1, 5]


def test_a_long_series_is_thinned_without_losing_its_extremes_or_its_rise(tmp_path):
    counts = [1000 + day % 7 for day in range(20_000)]
    counts[7_001], counts[13_003] = 90_000, 800
    write(tmp_path, series("a", counts))
    assert main(["report", str(tmp_path)]) == 0
    [only] = embedded(tmp_path / "report.html")["series"]
    assert len(only["y"]) <= 2_000
    assert (only["y"][only["moment"]], only["before"], min(only["y"])) == (90_000, 1000, 800)


@pytest.mark.parametrize(
    ("prepare", "words"),
    [
        (lambda folder: None, "holds no estimates"),
        (lambda folder: write(folder, [], "../rejected/rows.parquet"), "holds no estimates"),
        (lambda folder: write(folder, []), "reported no estimate"),
        (lambda folder: write(folder, pa.table({"left": [1]})), "does not hold estimates"),
        (lambda folder: write(folder, []).write_bytes(b"PAR1"), "estimates.parquet is damaged"),
    ],
)
def test_a_folder_without_usable_estimates_is_refused(tmp_path, capsys, prepare, words):
    prepare(tmp_path)
    assert main(["report", str(tmp_path)]) == 1
    assert words in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()


def test_a_users_own_files_among_the_results_are_passed_over(tmp_path):
    write(tmp_path, with_rings("a", [ring("abc", "xyz")]))
    for name in ("mine.parquet", "../alerts/alerts.parquet", "../evidence/mine.parquet"):
        write(tmp_path, pa.table({"note": ["keep"]}), name)
    assert main(["report", str(tmp_path)]) == 0
    assert embedded(tmp_path / "report.html")["rings"]["alerts"] == 1


def test_the_page_never_replaces_a_file_of_another_kind(tmp_path):
    path = write(tmp_path, series("a", [1]))
    assert main(["report", str(tmp_path), "--output", str(path)]) == 2
    assert path.read_bytes().startswith(b"PAR1")


def test_without_the_extra_it_says_what_to_install(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    write(tmp_path, series("a", [1]))
    assert main(["report", str(tmp_path)]) == 1
    assert "pip install plotly" in capsys.readouterr().err


def test_a_day_that_is_being_compacted_is_read_once(tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "LISTING_SECONDS", 0)
    for second in range(DAY, DAY + 3):
        tick(tmp_path, second, "a")
    (day,) = compaction.days_in(str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "delete", lambda *_: None)
        compaction.compact(day)
    assert main(["report", str(tmp_path)]) == 0
    assert embedded(tmp_path / "report.html")["reports"] == 3

    def overtaken(runs, stored):
        """Files that the report has listed are deleted before it has done with them."""
        monkeypatch.setattr(page, "describe_incidents", incidents.describe_incidents)
        compaction.compact(*compaction.days_in(str(tmp_path)))
        return incidents.describe_incidents(runs, stored)

    for second in (3, 4):
        rows = with_rings("b", [ring("abc", "xyz", id=str(second))], first_day=second)
        write(tmp_path, rows, f"date=1970-01-02/00000{second}-0.parquet")
    monkeypatch.setattr(page, "describe_incidents", overtaken)
    assert main(["report", str(tmp_path)]) == 0
    run = embedded(tmp_path / "report.html")
    assert (run["reports"], run["rings"]["alerts"]) == (5, 2)


def test_a_folder_with_wildcards_in_its_name_is_read_alone(tmp_path, monkeypatch):
    for name in ("out1", "out[1]"):
        write(tmp_path / name, series(name, [1, 5]))
    monkeypatch.chdir(tmp_path)
    assert main(["report", f"{Bucket.scheme()}:/{tmp_path}/out[1]"]) == 0
    assert [each["key"] for each in embedded(tmp_path / "report.html")["series"]] == ["out[1]"]


def test_a_page_that_is_full_keeps_the_highest_scores(tmp_path, monkeypatch):
    monkeypatch.setattr(incidents, "MOST_ALERTS", 2)
    monkeypatch.setattr(incidents, "MOST_EDGES", 10)
    write(tmp_path, with_rings("a", [ring("abc", "xyz", id=str(n), score=n) for n in (2, 3, 1)]))
    assert main(["report", str(tmp_path)]) == 0
    rings = embedded(tmp_path / "report.html")["rings"]
    assert rings["alerts"] == 3
    assert [(each["id"], bool(each["links"])) for each in rings["list"]] == [("3", 1), ("2", 0)]
