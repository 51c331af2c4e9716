import subprocess
import sys
from pathlib import Path

import pytest

from fleet_beam.cli.parsing import COMMANDS, parse, parsers
from fleet_beam.model.errors import UsageError


def test_help_has_examples_and_loads_no_heavy_library():
    script = f"""
import contextlib, sys
from fleet_beam.cli import main
for words in [[], ["--version"], *([command, "--help"] for command in {COMMANDS})]:
    with contextlib.suppress(SystemExit):
        main(words)
print("loaded:", *sorted({{"apache_beam", "numpy", "pyarrow", "plotly"}} & set(sys.modules)))
"""
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.count("examples:") == 1 + len(COMMANDS)
    assert "fleet-beam 0." in out
    assert out.endswith("loaded:\n")


@pytest.mark.parametrize("command", parsers()[1])
def test_the_manual_names_every_flag(command):
    manual = "".join(
        page.read_text("utf-8") for page in Path(__file__).parents[3].glob("docs/*/*.md")
    )
    flags = [flag for action in parsers()[1][command]._actions for flag in action.option_strings]
    assert [flag for flag in flags if f"`{flag}" not in manual and flag != "-h"] == []


@pytest.mark.parametrize(
    "line",
    [
        "--window 7d 30d a.csv 2024.csv",
        "a.csv --window 7d --window 30d 2024.csv",
        "--window=7d,30d -- a.csv 2024.csv",
    ],
)
def test_windows_and_inputs_are_told_apart(line):
    args = parse(["estimate", *line.split()])
    assert (args.window, args.inputs) == (["7d", "30d"], ["a.csv", "2024.csv"])


@pytest.mark.parametrize("text", ["150000", "150,000", "150_000", "15e4"])
def test_a_size_may_be_written_in_the_usual_ways(text):
    assert parse(["estimate", "a.csv", "--max-edges", text]).max_edges == 150_000


def test_beams_options_pass_through_wherever_they_stand():
    line = "--parallelism 2 a.csv --no_auth b.csv --checkpointing_interval=300"
    args = parse(["estimate", *line.split(), '--environment_config={"a": 1}'])
    assert args.inputs == ["a.csv", "b.csv"]
    assert args.beam_flags == [
        "--parallelism=2",
        "--no_auth",
        "--checkpointing_interval=300",
        '--environment_config={"a": 1}',
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("estimat a.csv", "did you mean estimate?"),
        ("--verison", "see 'fleet-beam --help'"),
        ("estimate", "INPUT"),
        ("estimate a.csv --windwo 30d", "did you mean --window?"),
        ("estimate a.csv --max_edges=9", "did you mean --max-edges?"),
        ("estimate a.csv --max 9", "no option --max"),
        ("estimate a.csv --paralelism 2", "did you mean --parallelism?"),
        ("estimate a.csv --parallelism two", "'two'"),
        ("estimate a.csv --max-edges lots", "not a whole number"),
        ("estimate a.csv -k shop", "-k"),
        ("demo --parallelism 2", "no option --parallelism"),
    ],
)
def test_a_mistake_is_named_in_one_line(line, words):
    with pytest.raises(UsageError) as refusal:
        parse(line.split())
    assert words in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_second_right_replaces_the_first_and_warns(capsys):
    assert parse(["estimate", "a.csv", "--right", "card", "--right", "device"]).right == "device"
    assert "for both, write --right card,device" in capsys.readouterr().err
