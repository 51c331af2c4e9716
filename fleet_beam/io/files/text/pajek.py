"""Pajek's two-mode networks: the first so many vertices are the left side, and the rest the right.

No library serves: NetworkX fails on the line `*Vertices 32 18` that marks two modes, and igraph,
which is under the GPL, holds the whole graph and cannot say which line is bad.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleet_beam.io.files.source import Source, Split, whole_file
from fleet_beam.io.files.text.lines import read_lines
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.layouts import ABSENT
from fleet_beam.io.rows.values import read_ids
from fleet_beam.model.errors import InputError, UsageError

START = re.compile(rb"(?i)(?:[ \t]*(?:%.*)?\n)*[ \t]*\*(?:vertices|network)\b")

_NAMES = ["left", "right", "weight", "relation"]
_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_VERTEX = re.compile(r'([0-9]{1,18})\s+(?:"([^"]*)"|(\S+))')
_MOST_ROWS = 1 << 16

_Entry = tuple[int, str, int, int, str, str]
"""A line's number and text, then an edge's two vertices, its weight and its relation."""


class PajekSource(Source):
    """One network of a Pajek file. Its columns are `left`, `right`, `weight` and `relation`."""

    has_header = False

    def __init__(self, content: Content, encoding: str | None, wanted: str | None) -> None:
        self._content, self._encoding, self.names = content, encoding, list(_NAMES)
        origin = content.origin
        networks = list(_networks(content, encoding))
        matches = [
            network
            for place, network in enumerate(networks, 1)
            if wanted in (None, str(place), network.name)
        ]
        if not networks:
            raise InputError(f"{origin} is no Pajek network, as it has no *Vertices and *Edges.")
        if len(matches) != 1:
            listed = ", ".join(f"{at} ({n.name})" for at, n in enumerate(networks[:12], 1))
            raise UsageError(f"{origin} holds several networks; choose with `member`: {listed}.")
        self._network = matches[0]
        if not 0 < self._network.lefts < self._network.vertices:
            raise InputError(
                f"{origin} is a one-mode Pajek network, so it does not say which vertices are on "
                "which side; write it as two-mode, with a line such as '*Vertices 32 18', or write "
                "its edges as CSV."
            )
        self.form = f"Pajek, two-mode, with {self._network.lefts:,} vertices on the left"

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        return whole_file(self._content, _PajekReader(self._encoding, self._network, chosen))


@dataclass(frozen=True)
class _Network:
    name: str
    line: int
    """That of its `*Vertices`."""
    vertices: int
    lefts: int


def _lines(content: Content, encoding: str | None, skip: int = 0) -> Iterator[tuple[int, str]]:
    for chunk in read_lines(content, encoding, _MOST_ROWS, skip):
        for number, line in enumerate(chunk.data.decode().split("\n"), chunk.first_line):
            if (line := line.strip()) and line[0] != "%":
                yield number, line


def _networks(content: Content, encoding: str | None) -> Iterator[_Network]:
    """A project file also holds partitions and vectors, which have vertices but no edges."""
    name, pending = "", None
    for number, line in _lines(content, encoding):
        word = line.split()[0].lower() if line[0] == "*" else ""
        if word == "*network":
            name = line[len(word) :].strip()
        elif word == "*vertices":
            sizes = [int(size) for size in re.findall(r"\b[0-9]{1,18}\b", line)]
            pending = _Network(name, number, *[*sizes, 0, 0][:2])
        elif word.partition(":")[0] in _SECTIONS and pending:
            yield pending
            pending = None


@dataclass(frozen=True)
class _PajekReader:
    encoding: str | None
    network: _Network
    chosen: dict[str, int]

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        lines = _lines(content, self.encoding, self.network.line)
        labels: dict[int, str] = {}
        for number, line in lines:
            if line[0] == "*":
                lines = itertools.chain([(number, line)], lines)
                break
            if vertex := _VERTEX.match(line):
                labels[int(vertex[1])] = vertex[2] or vertex[3] or ""
        lefts, vertices = self.network.lefts, self.network.vertices
        sides = range(1, lefts + 1), range(lefts + 1, vertices + 1)
        names = [_labels(labels, side) for side in sides]
        entries = self._entries(lines, content.origin)
        while some := list(itertools.islice(entries, min(rows, _MOST_ROWS))):
            yield self._batch(some, names)

    def _entries(self, lines: Iterator[tuple[int, str]], origin: str) -> Iterator[_Entry]:
        lefts, rights = self.network.lefts, self.network.vertices - self.network.lefts
        section, relation, cell = "", "1", 0
        for number, line in itertools.chain(lines, [(0, "*")]):
            fields = line.split()
            if line[0] == "*":
                if section == "*matrix" and cell != lefts * rights:
                    raise InputError(
                        f"{origin} is cut or corrupt: its matrix has {cell:,} cells, not "
                        f"{lefts:,} × {rights:,}; fetch or write it again."
                    )
                section, cell = fields[0].lower().partition(":")[0], 0
                if section not in _SECTIONS:
                    return
                named = re.search(r':\s*(\d+)(?:\s+"(.*)")?', line)
                relation = named[2] or named[1] if named else "1"
            elif section == "*matrix":
                for place, weight in enumerate(fields, cell):
                    if weight != "0" and not ABSENT.fullmatch(weight):
                        row, column = divmod(place, rights)
                        yield number, line, row + 1, lefts + column + 1, weight, relation
                cell += len(fields)
            else:
                own = fields.pop(0)[:-1] if fields[0][-1] == ":" and fields[1:] else relation
                is_list = section.endswith("list")
                weight = fields[2] if len(fields) > 2 and not is_list else "1"
                for end in fields[1:] if is_list else fields[1:2] or [""]:
                    yield number, line, _vertex(fields[0]), _vertex(end), weight, own

    def _batch(self, entries: list[_Entry], names: list[pa.Array | None]) -> RawBatch:
        numbers, lines, starts, ends, weights, relations = zip(*entries, strict=True)
        left, right = np.minimum(starts, ends), np.maximum(starts, ends)
        lefts = self.network.lefts
        unknown = (left < 1) | (right > self.network.vertices)
        one_mode = (left > lefts) | (right <= lefts)
        columns = []
        for ids, first, labels in zip((left, right), (1, lefts + 1), names, strict=True):
            if labels is None:
                columns.append(pa.array(ids))
            else:
                places = np.where(unknown | one_mode, 0, ids - first)
                columns.append(pa.DictionaryArray.from_arrays(places, labels))
        columns += [pa.array(weights), pa.array(relations)]
        return RawBatch(
            {role: columns[index] for role, index in self.chosen.items()},
            np.array(numbers),
            {"no such vertex": unknown, "both ends are in one mode": one_mode},
            lambda rows: pa.array([lines[row] for row in rows], pa.string()),
        )


def _vertex(field: str) -> int:
    """A vertex's number, or 0. In a list, a minus marks a negative line."""
    field = field.lstrip("-")
    return int(field) if field.isascii() and field.isdigit() and len(field) < 19 else 0


def _labels(labels: dict[int, str], side: range) -> pa.Array | None:
    """A side's labels, if they tell all of its vertices apart. Otherwise numbers are the ids."""
    if len(labels) < len(side) or not all(vertex in labels for vertex in side):
        return None
    text = pa.array([labels[vertex] for vertex in side], pa.string())
    ids, _, faults = read_ids(text, "", names=False)
    is_sound = not any(rows.any() for rows in faults.values())
    return text if is_sound and len(np.unique(ids)) == len(side) else None
