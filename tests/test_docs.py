"""Runs the examples in the README and the docs, and follows their links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}


def examples(page):
    """The page's programs in order. Python blocks build on each other until a console block."""
    programs = []
    for kind, text in re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(), re.M | re.S):
        if kind == "console":
            commands = re.findall(r"^\$ ((?:.*\\\n)*.*)", text, re.M)
            programs += [["bash", "-eo", "pipefail", "-c", command] for command in commands]
        elif programs and programs[-1][0] == sys.executable:
            programs[-1][-1] += text
        else:
            programs.append([sys.executable, "-c", text])
    return programs


def run(program, folder):
    done = subprocess.run(
        program,
        cwd=folder,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, f"{program[-1]}\n{done.stderr}"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    run(["fleet-beam", "demo", "--output", "demo"], folder)
    return folder / "demo"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, demo, tmp_path):
    shutil.copytree(demo, tmp_path / "demo")
    for program in examples(page):
        run(program, tmp_path)


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
