"""Seeded fuzzing. FLEET_BEAM_FUZZ multiplies the number of cases."""

import csv
import gzip
import io
import lzma
import os
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, orc

from fleet_beam.io.files.text import lines
from fleet_beam.io.files.text.delimited import DelimitedReader
from fleet_beam.model.errors import FleetBeamError
from tests.beam.inputs.reading import read

pytestmark = pytest.mark.slow

CASES = 40 * int(os.environ.get("FLEET_BEAM_FUZZ", "1"))
PIECES = [*b',;\t |"\\\n\r#%{}[]:-.019\0\xff\xc3'.decode("latin-1"), "::", '""', "e9", "null"]


def mutated(seed, chance, in_place=False):
    data = bytearray(seed)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice(PIECES).encode("latin-1")
        data[at : at + (len(piece) if in_place else chance.choice([0, len(piece), 9]))] = piece
    return bytes(data)


ROWS = [(f"u{n % 7}", f"i{n}", 1706731500 + n) for n in range(30)]
WRITTEN = [(user, item, time * 10**6) for user, item, time in ROWS]
TABLE = pa.table(list(map(list, zip(*ROWS, strict=True))), ["a", "b", "t"])
TEXTS = {
    "csv": ("a,b,t\n", "{},{},{}\n"),
    "quoted": ('"a","b","t"\n', '"{}","{}",{}\n'),
    "tsv": ("a\tb\tt\n", "{}\t{}\t{}\n"),
    "konect": ("% bip\n", "{} {} {}\n"),
    "jsonl": ("", '{{"a": "{}", "b": {{"c": "{}"}}, "t": {}}}\n'),
}


def read_back(path):
    """The edges with their times and the number of rejected rows, or None if it is refused."""
    try:
        result = read(path, left=1, right=2, time=3, time_format="s", max_rejected=1)
    except FleetBeamError:
        return None
    edges = [(*pair, time) for pair, time in zip(result.pairs, result.times, strict=True)]
    return edges, len(result.rejected)


@pytest.mark.parametrize("kind", TEXTS)
def test_damage_to_a_line_spoils_no_other(write, kind):
    chance, (top, form), spoiled = random.Random(kind), TEXTS[kind], 0
    for _ in range(CASES):
        at = chance.randrange(1, len(ROWS) - 1)
        lines = [form.format(*row).encode() for row in ROWS]
        damaged = mutated(lines[at][:-1], chance)
        lines[at] = damaged + b"\n"
        edges, rejected = read_back(write(top.encode() + b"".join(lines)))
        after = len(edges) - len(WRITTEN[at + 1 :])
        assert (edges[:at], edges[after:]) == (WRITTEN[:at], WRITTEN[at + 1 :]), damaged
        is_comment = damaged.strip(b" \t\r\n,")[:1] in (b"", b"#", b"%")
        assert is_comment or 1 <= after - at + rejected <= len(damaged.splitlines()), damaged
        spoiled += edges != WRITTEN
    assert spoiled > CASES / 2


def as_bytes(write_table):
    sink = io.BytesIO()
    write_table(sink)
    return sink.getvalue()


def zipped(sink):
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr(zipfile.ZipInfo("e.csv"), CSV)


CSV = ("a,b,t\n" + "".join(f"{a},{b},{t}\n" for a, b, t in ROWS)).encode()
CHECKSUMMED = {
    "gzip": gzip.compress(CSV, mtime=0),
    "xz": lzma.compress(CSV),
    "zip": as_bytes(zipped),
    "parquet": as_bytes(lambda sink: pq.write_table(TABLE, sink, write_page_checksum=True)),
}


@pytest.mark.parametrize("kind", CHECKSUMMED)
def test_a_damaged_file_with_checksums_is_refused_or_read_as_written(write, kind):
    chance, whole = random.Random(kind), CHECKSUMMED[kind]
    assert read_back(write(whole)) == (WRITTEN, 0)
    found = [read_back(write(mutated(whole, chance, in_place=True))) for _ in range(CASES)]
    assert [outcome for outcome in found if outcome not in (None, (WRITTEN, 0))] == []
    assert found.count(None) > CASES / 4


OTHERS = {
    "array": b'[\n {"a": 1,\n  "b": "x\\"]", "t": 5},\n {"a": 2, "b": "y", "t": 6}\n]',
    "mtx": b"%%MatrixMarket matrix coordinate integer symmetric\n3 3 2\n2 1 5\n3 3 1\n",
    "dense": b"%%MatrixMarket matrix array real symmetric\n2 2\n1\n0\n2\n",
    "pajek": b'*Vertices 3 1\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2 5\n1 3 6\n',
    "arrow": as_bytes(lambda sink: feather.write_feather(TABLE, sink, compression="uncompressed")),
    "orc": as_bytes(lambda sink: orc.write_table(TABLE, sink)),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_damage_that_no_checksum_shows_raises_only_our_own_errors(write, kind):
    chance, whole = random.Random(kind), OTHERS[kind]
    found = [read_back(write(mutated(whole, chance, in_place=True))) for _ in range(CASES)]
    assert read_back(write(whole))[0]
    assert None in found


@pytest.mark.parametrize("kind", [*CHECKSUMMED, "array", "arrow", "orc"])
def test_a_cut_file_is_refused(write, kind):
    whole = (CHECKSUMMED | OTHERS)[kind]
    for size in range(12, len(whole), len(whole) // 12):
        assert read_back(write(whole[:size])) is None, size


def test_what_python_writes_as_csv_comes_back(write, monkeypatch):
    chance = random.Random(0)
    letters = ["a", "é", " ", ",", ";", "\t", '"', "\n", "|", "#"]
    for _ in range(CASES):
        rows = [
            [f"x{''.join(chance.choices(letters, k=chance.randrange(4)))}y" for _ in range(3)]
            for _ in range(12)
        ]
        text, delimiter = io.StringIO(), chance.choice(",;\t|")
        csv.writer(text, delimiter=delimiter).writerows([["a", "b", "c"], *rows])
        monkeypatch.setattr(lines, "MAX_CHUNK_BYTES", chance.choice([31, 64, 4096]))
        path = write(text.getvalue().encode(chance.choice(["utf-8", "utf-16"])))
        assert read(path, left="a", right="c").pairs == [(row[0], row[2]) for row in rows]


def test_the_fast_path_reads_as_the_careful_one_does(write, monkeypatch):
    chance = random.Random(0)
    for _ in range(CASES):
        delimiter = chance.choice([",", "\t", " "])
        seed = 'a,b,c\n1,2,3\n4,"5",6\n7,8,9\n1,2,3\n'.replace(",", delimiter).encode()
        path = write(
            seed[:6] + mutated(chance.choice([seed, seed.replace(b'"', b"")])[6:], chance) + b"\n"
        )
        options = {
            "delimiter": delimiter,
            "header": True,
            "skip_rows": 0,
            "max_rejected": 1,
            "encoding": "latin-1",
        }
        try:
            fast = read(path, **options)
        except FleetBeamError:
            continue
        with monkeypatch.context() as patch:
            patch.setattr(DelimitedReader, "_by_arrow", lambda *_: None)
            assert read(path, **options) == fast


def test_no_byte_of_a_footer_crashes_the_process(write):
    table = pa.table({"a": range(40), "b": range(40)})
    whole = as_bytes(lambda sink: pq.write_table(table, sink, store_schema=False))
    refused = 0
    for at in range(len(whole) - 8 - int.from_bytes(whole[-8:-4], "little"), len(whole) - 8):
        try:
            read(write(whole[:at] + b"\0" + whole[at + 1 :]), left=1, right=2, time=2)
        except FleetBeamError:
            refused += 1
    assert refused > 50
