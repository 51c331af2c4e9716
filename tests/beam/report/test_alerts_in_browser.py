import csv
import re
import shutil

import networkx as nx
import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import fleet_beam as fb
from fleet_beam.cli import main
from tests.beam.report.runs import HOUR, START, evidence_of, ring, unpack, with_rings, write

IDS = [
    "007",
    "7",
    "18446744073709551617",
    "1e3",
    "</script><img src=x>",
    "&amp; ]]> $run",
    '=HYPERLINK("x","y")',
    "+1",
    "-2",
    "@sum",
    ' a,"b" ',
    "two\r\nlines\t",
    "__proto__",
    "\u0639\u0644\u06cc\u200c\u0631\u0636\u0627",
    "日本語🦋",
    "long " * 60,
]

# Each square's tip, with the labels of the row and the column that it stands in.
SQUARES = """
const middle = (box) => [box.x + box.width / 2, box.y + box.height / 2];
const at = (element) => middle(element.getBoundingClientRect());
const labels = [...document.querySelectorAll("#block .id")];
const labelOf = (square, axis) =>
  labels.find((label) => Math.abs(at(label)[axis] - at(square)[axis]) < 4).textContent;
return [...document.querySelectorAll("#block .edge")].map((square) => [
  labelOf(square, 1), labelOf(square, 0), square.textContent, getComputedStyle(square).fill,
]);
"""


def test_it_opens_on_the_highest_alert_and_draws_its_ring(show):
    page = show(
        with_rings("tea", [ring("cab", "xyz")], [])
        + with_rings("jam", [], [ring("pqrs", "uvw", id="b2", score=200.0, sampled=True)])
    )
    assert page.find("#show-alerts").text == "Alerts (2)"
    assert page.find("#ring-title").text == "A ring of 3 × 3 in tea"
    assert page.facts() == {
        "Raised (UTC)": "2025-03-01",
        "Window": "7d",
        "account": "3",
        "item": "3",
        "Edges": "8 (89% full)",
        "Score": "500",
        "Threshold": "100",
        "Alert id": "a1",
    }
    squares = page.driver.execute_script(SQUARES)
    assert [square[:3] for square in squares] == [
        [left, right, f"{left}\n{right}\n2025-03-01 0{hour}:00:00"]
        for hour, left in enumerate("cab")
        for right in "xyz"
    ][:-1]
    assert len({square[3] for square in squares}) == 3
    assert page.find("#acted").text == "Its edges came within 2 hours."
    assert [tip[:7] for tip in page.texts("#timeline title")] == ["3 edges", "3 edges", "2 edges"]
    assert page.find("#ring-notes").text == ""

    page.find("#rings tr").send_keys(Keys.DOWN)
    assert "found in a sample" in page.find("#ring-notes").text
    page.follow("#to-stream")
    assert page.find("#key").text == "jam"
    assert page.plot("layout.shapes[0].x0").startswith("2025-03-02")

    page.follow("#show-alerts")
    Select(page.find("#alert-order")).select_by_value("tick")
    assert page.find("#ring-title").text == "A ring of 4 × 3 in jam"
    assert page.texts("#rings .name") == ["jam", "tea"]
    page.find("#alert-search").send_keys("Z")
    assert page.texts("#rings .name") == ["tea"]


def test_ids_stay_text_on_the_page_and_in_every_export(show):
    alert = ring(IDS, ["007", "<b>", "x"])
    alert["links"][-1]["time"] += HOUR / 3_600_000_000
    page = show(with_rings("<i>shop</i>", [alert]))
    edges = [(link["left"], link["right"]) for link in alert["links"]]
    shown = [id.replace("\r\n", r"\u{d}\u{a}").replace("\t", r"\u{9}") for id in IDS]
    assert page.texts("#members-left li") == shown
    assert page.texts("#block a title")[: len(IDS)] == shown
    assert page.texts("main img, main b, main i") == []
    assert "look like formulas" in page.find("#ring-notes").text

    with page.download("#export-csv", "ring-a1.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert sorted((row["left"], row["right"]) for row in rows) == sorted(edges)
    assert [rows[0]["time"], rows[-1]["time"]] == [
        "2025-03-01T00:00:00Z",
        "2025-03-01T15:00:00.000001Z",
    ]

    sheet = page.download("#export-sheet", "ring-a1-spreadsheet.csv")
    with sheet.open(newline="", encoding="utf-8-sig") as file:
        cells = list(dict.fromkeys(row['="account"'] for row in csv.DictReader(file)))
    literal = r'"((?:[^"]|""){0,255})"'
    assert all(re.fullmatch(f"={literal}(&{literal})*", cell) for cell in cells)
    assert ["".join(re.findall(literal, cell)).replace('""', '"') for cell in cells] == shown

    graph = nx.read_graphml(page.download("#export-graphml", "ring-a1.graphml"))
    label = nx.get_node_attributes(graph, "label")
    assert sorted((label[left], label[right]) for left, right in graph.edges) == sorted(edges)
    assert [side for _, side in graph.nodes(data="side")] == ["left"] * len(IDS) + ["right"] * 3


@pytest.mark.slow
def test_a_ring_without_times_and_with_control_characters_is_exported(show):
    rows = with_rings(None, [ring(["a\0", "b", "c"], "xyz", timed=False)], window=None)
    page = show([row | {"time": None} for row in rows])
    assert "time --window" in page.find("#acted").text
    assert len(page.texts("#block .edge")) == 8
    graph = nx.read_graphml(page.download("#export-graphml", "ring-a1.graphml"))
    assert graph.nodes["left0"]["label"] == r"a\u{0}"


@pytest.mark.slow
def test_what_an_alert_named_stays_and_its_evidence_is_added(show, tmp_path):
    alert, later = ring("abc", "xyz"), ring("bcde", "xyz", alert=False, score=900.0, listed=True)
    camouflage = ring("bcd", "xy", alert=False, score=40.0)
    echo = ring("pqr", "xyz", id="b2", score=300.0, resembles="a1")
    new = [link for link in evidence_of(later) if link["left"] in "de"]
    rows = with_rings("tea", [alert], [later | {"links": []}, camouflage], [camouflage, echo])
    for row, evidence in zip(rows, [evidence_of(alert), new, evidence_of(echo)], strict=True):
        row["evidence"] = evidence
    write(tmp_path, rows, left="customer", right="product")
    page = show()
    assert page.find("#ring-title").text == "A ring of 3 × 3 in tea"
    assert page.facts().items() >= {"customer": "3, and 2 later", "product": "3"}.items()
    assert page.texts("#members h3") == [
        "customer (3)",
        "customer, joined later (2)",
        "product (3)",
    ]
    assert page.texts("#members-left li, #members-left-later li") == list("abcde")
    assert len(page.texts("#block .edge")) == 8 + 5
    assert page.find("#later").text == (
        "It is in 2 later reports, until 2025-03-03. Its score peaked at 900, at 2025-03-02. "
        "The later alert b2 resembles it."
    )
    page.follow("#later a")
    assert (
        page.find("#later").text == "No later report names it. It resembles the earlier alert a1."
    )


def test_a_folder_of_759adcc_opens_and_the_ring_that_took_over_an_id_is_not_shown(show, tmp_path):
    """Its crew is replaced two members at a time, and the last crew lists its edges."""
    for table in ("estimates", "alerts"):
        unpack(f"759adcc.{table}.base64", tmp_path / table / f"{table}.parquet")
    page = show()
    assert page.address() == {"alert": "0cb778e46c156803"}
    assert sorted(page.texts("#members li")) == [f"{kind}0{n}" for kind in "pu" for n in range(7)]
    assert len(page.texts("#block .edge")) == 49
    assert page.find("#later").text == "It is in 3 later reports, until 2025-03-05."
    page.follow("#to-stream")
    assert page.find("#chart .readout").text == "2025-03-02: 441 (exact)"


@pytest.mark.slow
@pytest.mark.parametrize("has_evidence", [True, False])
def test_a_large_ring_is_drawn_in_part_with_no_empty_row_and_no_wrong_start(show, has_evidence):
    alert = ring([f"account {n}" for n in range(1_201)], "0123456789")
    [row] = with_rings("tea", [alert | {"links": alert["links"][-10_000:]}])
    page = show([row | {"evidence": evidence_of(alert) if has_evidence else []}])
    assert len(page.texts("#block .edge")) == 2_000
    exported = page.download("#export-csv", "ring-a1.csv").read_text().splitlines()
    assert len(exported) - 1 == (12_009 if has_evidence else 10_000)
    assert (page.texts("#timeline text")[1] == "2025-03-01 00:00:00") == has_evidence
    assert ("began earlier than is drawn" in page.find("#ring").text) != has_evidence


@pytest.mark.slow
def test_it_says_when_a_ring_has_already_alerted_a_stream_is_learning_or_a_search_was_cut(show):
    known = ring("abc", "xyz", alert=False, alerted_at=START - 48 * HOUR)
    rows = with_rings("tea", [known], [known])
    page = show([rows[0] | {"rings_cut": True}, rows[1] | {"learning": 5}])
    assert page.find("#alerts-note").text == (
        "No alert was raised. These rings alerted in an earlier run. In 1 report the search was "
        "cut short, so alerts may be missing. The stream is still learning what is usual, and "
        "cannot alert until 2025-03-07."
    )
    assert "has already alerted at 2025-02-27" in page.find("#ring-notes").text


@pytest.mark.slow
def test_without_an_alert_it_says_so_and_lists_each_of_the_best_rings_once(show):
    quiet = {"alert": False, "id": None, "threshold": None}
    first, again = ring("abc", "xyz", score=20.0, **quiet), ring("abcd", "xyz", score=25.0, **quiet)
    page = show(with_rings("tea", [first, ring("pqr", "xyz", score=9.0, **quiet)], [again]))
    assert re.match("No alert was raised.*--alert-threshold", page.find("#alerts-note").text)
    assert page.texts("#rings .number") == ["4 × 3", "25", "3 × 3", "9"]
    assert page.texts("#members-left li") == list("abcd")
    assert not page.find("#exports").is_displayed()

    page = show(with_rings("tea", []))
    assert page.find("#alerts-note").text == "No alert was raised. No ring was found."


@pytest.mark.slow
def test_a_replays_alert_is_drawn_and_its_export_replays(show, tmp_path):
    block = [f"0{left},item {right},2025-03-01" for left in range(8) for right in range(8)]
    (tmp_path / "in.csv").write_text("\n".join(["left,right,at", *block]))
    flags = ["--time=at", "--window=1d", "--rings=1", "--alert-threshold=30"]
    assert main(["estimate", str(tmp_path / "in.csv"), *flags, f"--output={tmp_path}"]) == 0
    page = show()
    assert sorted(page.texts("#members-left li")) == [f"0{left}" for left in range(8)]
    exported = page.download("#export-csv", f"ring-{page.texts('#facts dd')[-1]}.csv")
    assert fb.estimate(exported)["butterflies"].to_pylist() == [28 * 28]

    shutil.rmtree(tmp_path / "alerts")
    assert len(show().texts("#block .edge")) == 64
