"""NetworkX's edge lists whose ids hold spaces, as in `Evelyn Jefferson E1 {}`.

NetworkX writes a space between the two ids and quotes neither, so the line does not say where one
ends. The cut that gives the fewest different vertices is taken, and the user is told.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from fleet_beam.io.files.source import Source, Split, whole_file
from fleet_beam.io.files.text.lines import Lines, read_lines
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.values import as_mask

_ATTRIBUTES = r" \{(?:'.*)?\}\s*$"
_LINE = re.compile(rf"([^\t\"]+?){_ATTRIBUTES}")


def spaced_ids(head: Lines) -> list[list[str]] | None:
    """The words of the first lines, if all end in attributes and some have more than two."""
    lines = head.lines.filter(~head.comments("#", only_plain=True))[:2000].to_pylist()
    if not (lines and _LINE.fullmatch(lines[0])):
        return None
    words = [match[1].split() for line in lines if (match := _LINE.fullmatch(line))]
    is_delimited = all(row[-1][-1] in ",;|" for row in words if row)
    fits = len(words) >= 0.9 * len(lines) and max(map(len, words)) > 2 and not is_delimited
    return words if fits else None


class NetworkxSource(Source):
    """The place at which each line is cut in two."""

    form = "NetworkX edge list, with spaces in its ids"
    has_header = False

    def __init__(self, content: Content, encoding: str | None, skip: int, words: list[list[str]]):
        self._content, self._encoding, self._skip, self.names = content, encoding, skip, ["", ""]
        words = [row for row in words if len(row) > 1]
        cuts = [sign * count for count in range(1, min(map(len, words))) for sign in (-1, 1)]
        self._cut = cut = min(
            cuts, key=lambda at: len({tuple(p) for row in words for p in (row[:at], row[at:])})
        )
        longest = max(words, key=len)
        self.doubts = [
            f"the ids in {content.origin} hold spaces, so it is unclear where one ends; "
            f"{' '.join(longest)!r} is read as {' '.join(longest[:cut])!r} and "
            f"{' '.join(longest[cut:])!r}. To be sure, write it with another `delimiter`, as "
            "write_edgelist(G, path, delimiter='\\t') does."
        ]

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        counted = rf"\S+(?: \S+){{{abs(self._cut) - 1}}}"
        left, right = (counted, ".+?") if self._cut > 0 else (".+?", counted)
        pattern = rf"^(?P<left>{left}) (?P<right>{right}){_ATTRIBUTES}"
        reader = _NetworkxReader(self._encoding, self._skip, pattern, chosen)
        return whole_file(self._content, reader)


@dataclass(frozen=True)
class _NetworkxReader:
    encoding: str | None
    skip: int
    pattern: str
    chosen: dict[str, int]

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        for chunk in read_lines(content, self.encoding, rows, self.skip):
            kept = np.flatnonzero(~chunk.comments("#", only_plain=True))
            lines = chunk.lines.take(kept)
            ends = pc.extract_regex(lines, self.pattern)
            values = {role: ends.flatten()[index] for role, index in self.chosen.items()}
            faults = {"too few fields": as_mask(ends.is_null())}
            yield RawBatch(values, kept + chunk.first_line, faults, lines.take)
