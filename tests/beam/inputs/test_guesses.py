"""Columns and ids that would give a confident wrong count if they were taken as they come."""

import json
import random

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest

from fleet_beam.io.rows.in_memory import rows_to_edges
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError
from tests.beam.inputs.reading import EDGES, LISTS, Result, plan, read

FRAME = pd.DataFrame(EDGES, columns=["who", "what"])
TIMES = pd.date_range("2024-01-31", periods=len(EDGES), freq="h")


def before(name, values):
    return pd.concat([pd.DataFrame({name: values}), FRAME], axis=1)


def lines(pairs):
    return "".join(f"{left},{right}\n" for left, right in pairs)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.reset_index(),
        FRAME.reset_index().reset_index(),
        before("Unnamed: 0", [0, 1, 2, 3, 4] * 2),
        before("n", range(1, 11)),
        before("ref", [f"{n * 7919:x}" for n in range(1, 11)]),
        before("seen", TIMES),
        before("t", TIMES.astype("int64") // 10**9),
        before("createdAt", [1] * 5 + [2] * 5),
        before("verb", ["likes"] * 10),
        FRAME.assign(rating=[1, 2] * 5)[["who", "rating", "what"]],
    ],
    ids=lambda frame: ",".join(frame.columns),
)
def test_what_is_no_side_is_passed_over(write, frame):
    as_json = frame.to_json(orient="records", lines=True, date_format="iso")
    for data in (write(frame.to_csv(index=False), "e.csv"), write(as_json, "e.json"), frame):
        result = read(data, header=True)
        assert result.pairs == EDGES
        assert "left = 'who', right = 'what'" in result.description


def test_without_a_header_the_choice_is_pointed_out(write):
    result = read(write(FRAME.to_csv(header=False)))
    assert result.pairs == EDGES
    assert "column 1 is a row number" in result.doubts[0]


def test_a_side_that_pandas_holds_as_its_index(write):
    indexed = FRAME.assign(other=[1, 2] * 5).set_index("who")
    assert read(indexed).pairs == EDGES
    assert read(write(indexed.rename_axis(None).to_csv()), header=True).pairs == EDGES
    assert read(write(FRAME.to_json(orient="index"))).pairs == EDGES


def test_an_unclear_choice_is_refused(write):
    frame = before("id", range(900, 0, -90)).assign(where=["x", "y"] * 5)
    with pytest.raises(UsageError, match=r"'id' is an id of the row; give `left` and `right`"):
        plan(frame)
    assert read(frame.rename(columns={"who": "userId", "what": "item"})).pairs == EDGES


def test_sorted_data_is_not_judged_by_its_first_rows():
    users = list(range(10_000))
    table = pa.table({"a": users * 2, "b": [7] * 10_000 + [8] * 10_000, "c": [1, 2] * 10_000})
    planned = plan(table, right="b")
    assert "left = 'a'" in planned.description[1]
    assert "seen once" not in str(planned.doubts)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (lines((n, n % 3 + 100) for n in range(20)), "nearly every left id is seen once"),
        ("user,name,item\n" + lines((f"{u},N{u}", i) for u, i in EDGES), "one neighbour"),
        (lines((f"{n % 30},{n % 4 + 1}", n % 7) for n in range(200)), "only 4 right ids"),
        (lines((u, f"2024-01-0{ord(i) - 96}") for u, i in EDGES), "seems to be a time"),
    ],
)
def test_a_side_that_seems_to_be_none(write, text, doubt):
    assert doubt in " ".join(read(write(text), header=text.startswith("user")).doubts)


def test_an_index_that_repeats(write):
    exploded = pd.DataFrame({"u": list(LISTS), "i": list(LISTS.values())}).explode("i")
    assert read(write(exploded.to_csv())).pairs == EDGES
    half = pd.concat([FRAME] * 30, ignore_index=True)
    doubt = read(write(pd.concat([half, half]).to_csv(header=False))).doubts[0]
    assert "column 1, seems to be a row number" in doubt


def test_a_matrix_in_long_form(write):
    cells = [(f"p{a},b{b}", a * b % 3) for a in range(8) for b in range(8)]
    assert "even where its value is 0" in read(write(lines(cells))).doubts[0]
    assert read(write(lines(cell for cell in cells if cell[1]))).doubts == []


def test_rows_in_a_pipeline_go_by_their_names_alone():
    rows = [{"event_id": 1, "timestamp": 5, "u": "ann", "qty": 2, "i": "tea"}]
    assert Result().add(*rows_to_edges(rows, Columns(), origin="", names=True)).pairs == [
        ("ann", "tea")
    ]


@pytest.mark.parametrize("as_numbers", [False, True])
def test_undirected_lists(write, as_numbers):
    graph = nx.relabel_nodes(nx.davis_southern_women_graph(), lambda name: name.replace(" ", "_"))
    graph = nx.convert_node_labels_to_integers(graph) if as_numbers else graph
    edges, chance = list(graph.edges), random.Random(0)
    mixed = [edge[:: chance.choice([1, -1])] for edge in edges]
    assert read(write(lines(edges))).doubts == []
    assert "either side may come first" in read(write(lines(mixed))).doubts[0]
    assert "both directions" in read(write(lines(graph.to_directed().edges))).doubts[0]


def test_two_sides_numbered_from_one_and_directed_graphs_are_not_undirected(write):
    chance = random.Random(0)
    rated = {(chance.randrange(30), chance.randrange(30)) for _ in range(200)}
    for pairs in (rated, [(f"u{a}", f"u{b}") for a, b in rated if a != b]):
        assert read(write(lines(pairs))).doubts == []


@pytest.mark.parametrize("marker", [r"\N", r"\\N", "NULL", "NaN", "#N/A", "NA", "null", "None"])
def test_null_markers_are_not_ids(write, marker):
    path = write("user,item\n" + lines([*EDGES, (marker, "a")]))
    result = read(path)
    assert (result.pairs, result.reasons) == (EDGES, [(12, "left id is a null marker")])
    assert read(path, null="none").pairs[-1] == (marker, "a")


def test_a_word_among_words_is_an_id_until_the_user_says_otherwise(write):
    path = write(lines((user, country) for user in (1, 2, -1) for country in ("FR", "NA", "ZA")))
    result = read(path)
    assert (len(result.pairs), len(result.doubts)) == (9, 2)
    assert "`null='-1'`" in result.doubts[0] and "`null='NA'`" in result.doubts[1]
    assert len(read(path, null="NA, -1", max_rejected=1).pairs) == 4
    assert read(pa.table({"a": [1, -1], "b": [1, 2]}), null="-1").pairs == [("1", "1")]


def test_spaces_that_look_alike_are_alike(write):
    ids = ["shop 1", "shop\u00a01", "shop\u202f1", "\u200bshop 1\u00a0"]
    records = "".join(json.dumps({"a": id_, "b": 1, "k": id_}) + "\n" for id_ in ids)
    result = read(write(records), key="k")
    assert (set(result.pairs), set(result.keys)) == ({("shop 1", "1")}, {"shop 1"})


def test_networkx_ids_with_spaces(tmp_path):
    graph = nx.davis_southern_women_graph()
    nx.write_edgelist(graph, tmp_path / "e")
    result = read(tmp_path / "e")
    assert result.pairs == list(graph.edges)
    assert "hold spaces" in result.doubts[0]


def test_a_header_that_names_only_the_first_columns(write):
    rows = "".join(f"{n // 3},{n % 3 + 10},0.5,0.1,0.2,0.3\n" for n in range(9))
    result = read(write("user_id,item_id,features\n" + rows), left="user_id")
    assert (len(result.pairs), result.rejected) == (9, [])
    assert read(write("user_id,item_id,features\n" + rows)).rejected == []
