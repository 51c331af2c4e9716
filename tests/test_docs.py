"""Runs the examples in the README and the docs, compares their output, and follows their links.

In a `console` block, the lines after a command are all that it prints, on either stream. A `python`
block shows what it prints in a comment after the call of `print`, or in a `text` block that follows
at once. A line of `...` stands for any lines, and `...` within a line for any text.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONUNBUFFERED": "1",
}

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
PRINTED = re.compile(r"\bprint\(.*  # (.*\n)")
SECONDS = re.compile(r"\bin [\d.]+ s\b")
ANY_LINES = "...\n"


class Example(NamedTuple):
    program: list[str]
    shown: str


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(text):
    """A page's programs in order. Python blocks build on each other until a console block."""
    found = []
    for kind, code, output in BLOCK.findall(text):
        if kind == "console":
            found += [
                Example(["bash", "-eo", "pipefail", "-c", command], shown or ANY_LINES)
                for command, shown in COMMAND.findall(code)
            ]
            continue
        earlier = Example([""], ANY_LINES)
        if found and found[-1].program[0] == sys.executable:
            earlier = found.pop()
        shown = "".join(part + ANY_LINES for part in (*PRINTED.findall(code), output) if part)
        program = [sys.executable, "-c", earlier.program[-1] + code]
        found.append(Example(program, earlier.shown + shown))
    return found


def agrees(shown, printed):
    """Whether `printed` is what a page shows, but for blanks at a line's end and the time taken."""
    shown, printed = (SECONDS.sub("in 0 s", text).strip("\n") for text in (shown, printed))
    pattern = "".join(
        r"(?:.*\n)*?"
        if line.strip() == "..."
        else ".*".join(map(re.escape, line.rstrip().split("..."))) + r" *\n"
        for line in shown.split("\n")
    )
    return re.fullmatch(pattern, printed + "\n") is not None


def run(program, folder):
    done = subprocess.run(
        program,
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, f"{program[-1]}\n{done.stdout}"
    return done.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    run(["fleet-beam", "demo", "--output", "demo"], folder)
    return folder / "demo"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text())], ids=name_of
)
def test_examples_print_what_the_page_shows(page, demo, tmp_path):
    shutil.copytree(demo, tmp_path / "demo")
    wrong = [
        f"{program[-1]}\n--- {name_of(page)} shows:\n{shown}--- It printed:\n{printed}"
        for program, shown in examples(page.read_text())
        if not agrees(shown, printed := run(program, tmp_path))
    ]
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pytest.mark.parametrize(
    "page",
    [
        "```console\n$ count \\\n  --all\nread\n341 in 0.2 s\n```\n",
        "```console\n$ count\n...\n341 in ...\n```\n",
        "```python\nprint(count())  # 341 in 1 s\n```\nThen:\n```python\nmore()\n```\n",
        "```python\ncount()\n```\n\n```text\nread\n341 in 1 s\n```\n",
    ],
)
def test_a_wrong_figure_is_noticed_however_it_is_shown(page):
    [(_, shown)] = examples(page)
    assert agrees(shown, "read\n341 in 12.5 s\n")
    for printed in ("read\n342 in 1 s\n", "read\n1341 in 1 s\n", ""):
        assert not agrees(shown, printed)


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{name_of(page)}: {path}#{anchor}")
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [name for name in map(name_of, PAGES[1:]) if f"({name})" not in readme] == []
