"""The benchmarks' own instruments: a figure is only as good as they are."""

import re
import shlex
import shutil
import sys

import numpy as np
import pytest

from benchmarks.__main__ import DOCS, benchmark_names, paste
from benchmarks.harness import peers
from benchmarks.harness.baseline import Baseline
from benchmarks.harness.graphs import Graph
from benchmarks.harness.sliding import Windows
from benchmarks.harness.trials import Trials
from benchmarks.plus import ORDERS
from benchmarks.removals import with_removals
from benchmarks.speed import ratio_column
from fleet_core import Estimate
from tests.needs import need

COMPLETE = Graph("complete", *np.divmod(np.arange(30 * 40), 40)).shuffled()
BUTTERFLIES = (30 * 29 // 2) * (40 * 39 // 2)


def edge_set(graph):
    return set(zip(graph.left.tolist(), graph.right.tolist(), strict=True))


def test_the_baseline_is_exact_while_it_fits_and_unbiased_after():
    need(shutil.which("c++"), "the baseline needs a C++ compiler")
    baseline = Baseline()
    assert baseline.fleet3(COMPLETE, (30, 40), 2000, 0) == BUTTERFLIES
    estimates = [baseline.fleet3(COMPLETE, (30, 40), 300, seed) for seed in range(1000)]
    assert np.std(estimates) > 0.01 * BUTTERFLIES
    assert np.mean(estimates) == pytest.approx(BUTTERFLIES, rel=0.02)


def test_trials_measure_error_bias_coverage_and_width():
    intervals = [(130, 110, 150), (90, 70, 110)]
    trials = Trials.of((Estimate(*each, False, 0, 0) for each in intervals), truth=100)
    assert trials.error == pytest.approx(0.05**0.5)
    assert (trials.bias, trials.bias_error) == pytest.approx((0.1, 0.2))
    assert trials.coverage == 0.5
    assert trials.width == pytest.approx(0.4 / (3.92 * 0.05**0.5))


@pytest.mark.parametrize("algorithm", ["ssw", "tsw"])
def test_a_window_is_judged_against_the_rows_it_covers(algorithm):
    windows = Windows.steady(COMPLETE)
    assert [len(window) for window in windows.contents] == [300, 300, 300]
    assert Trials.pooled(windows.sliding(algorithm, max_edges=5000, seeds=1)).error == 0


@pytest.mark.parametrize("order", ORDERS)
def test_an_order_keeps_the_graph(order):
    assert edge_set(ORDERS[order](COMPLETE)) == edge_set(COMPLETE)


def test_each_removal_follows_its_edge():
    stream, truth = with_removals(COMPLETE)
    held = np.zeros((30, 40), int)
    for left, right, change in zip(stream.left, stream.right, stream.change, strict=True):
        held[left, right] += change
        assert held[left, right] in (0, 1)
    shared = np.triu(held @ held.T, 1)
    assert held.sum() == 0.8 * len(COMPLETE)
    assert truth == (shared * (shared - 1) // 2).sum()


def test_a_peer_is_given_the_rows_and_the_sample_size():
    program = (
        "import array, pathlib, sys;"
        "rows = array.array('i', pathlib.Path(sys.argv[1]).read_bytes());"
        "print('loaded');"
        "print(sys.argv[2], sum(rows[1::3]))"
    )
    with peers.edge_file(COMPLETE) as edges:
        run = peers.run_peer(shlex.join([sys.executable, "-c", program]), edges, 77, 0, 10)
    assert run == (77, COMPLETE.right.sum())


def test_a_peer_that_gave_up_is_only_a_bound_and_jester_is_in_no_mean():
    theirs = {"a": peers.Run(2, 5), "b": peers.Run(8, float("nan")), "jester": peers.Run(50, 5)}
    runs = {graph: {"ours": peers.Run(1, 5), "theirs": run} for graph, run in theirs.items()}
    assert ratio_column("ours", "theirs", runs) == ["2.00×", "over 8.00×", "50.0×", "over 4.00×"]


def test_output_replaces_only_its_own_slot(tmp_path):
    other = "<!-- benchmark: other -->\nkept\n<!-- end -->\n"
    page = tmp_path / "page.md"
    page.write_text(f"<!-- benchmark: speed -->\nold\n<!-- end -->\n{other}")
    paste("speed", "new \\1\n", tmp_path)
    assert page.read_text() == f"<!-- benchmark: speed -->\n\nnew \\1\n\n<!-- end -->\n{other}"


def test_every_benchmark_has_one_place_in_the_docs():
    pages = "".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    slots = re.findall(r"^<!-- benchmark: (\w+) -->$", pages, re.MULTILINE)
    assert set(benchmark_names()) <= set(slots)
    assert len(slots) == len(set(slots))
