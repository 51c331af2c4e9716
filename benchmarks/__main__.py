"""Run the named benchmarks, or all of them, each in a process of its own.

Options that are not listed here go to the benchmarks: see `python -m benchmarks.NAME --help`.
"""

from __future__ import annotations

import argparse
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
DOCS = FOLDER.parent / "docs"


def benchmark_names() -> list[str]:
    """Every benchmark in this folder."""
    modules = pkgutil.iter_modules([str(FOLDER)])
    return [name for _, name, is_package in modules if not is_package and name != "__main__"]


def run(name: str, options: list[str]) -> str | None:
    """Run one benchmark and show its output as it comes. Returns that, or None if it failed."""
    command = [sys.executable, "-u", "-m", f"benchmarks.{name}", *options]
    lines = []
    with subprocess.Popen(command, cwd=FOLDER.parent, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    return None if process.returncode else "".join(lines)


def paste(name: str, output: str, docs: Path) -> None:
    """Put `output` between `<!-- benchmark: NAME -->` and `<!-- end -->` in the pages of `docs`."""
    slot = re.compile(rf"(<!-- benchmark: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in docs.rglob("*.md"):
        text = page.read_text(encoding="utf-8")
        text, slots = slot.subn(lambda found: f"{found[1]}\n{output.strip()}\n\n{found[2]}", text)
        if slots:
            page.write_text(text, encoding="utf-8")


def main() -> int:
    """Returns the exit status: 1 if any benchmark failed."""
    known = benchmark_names()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--docs", action="store_true", help="also update the tables in docs/")
    arguments, options = parser.parse_known_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no benchmark is called {unknown[0]}; choose from {', '.join(known)}")

    failed = []
    for name in arguments.names or known:
        print(f"## {name}\n", flush=True)
        output = run(name, options)
        if output is None:
            failed.append(name)
        elif arguments.docs:
            paste(name, output, DOCS)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
