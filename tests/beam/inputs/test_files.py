import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem

import fleet_beam as fb
from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import plan, read

TEXT = "".join(f"{number},{number * 7919 % 1000}\n" for number in range(5000)).encode()


class Bucket(LocalFileSystem):
    """An object store, without real folders, at testbucket://LOCAL/PATH."""

    @classmethod
    def scheme(cls):
        return "testbucket"

    def has_dirs(self):
        return False

    def exists(self, path):
        return Path(path.removeprefix("testbucket:/")).is_file()

    def metadata(self, path):
        return FileMetadata(path, Path(path.removeprefix("testbucket:/")).stat().st_size)

    def open(self, path, mime_type=None, compression_type=None):
        return Path(path.removeprefix("testbucket:/")).open("rb")

    def _list(self, prefix):
        folder = Path(prefix.removeprefix("testbucket:/") + "x").parent
        paths = (f"testbucket:/{file}" for file in folder.rglob("*") if file.is_file())
        return [self.metadata(path) for path in paths if path.startswith(prefix)]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def as_konect_ships_it(content):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:bz2") as archive:
        for name in ("g/README.g", "g/meta.g", "g/out.g", "g/ent.g.name"):
            entry = tarfile.TarInfo(name)
            entry.size = len(content) if name == "g/out.g" else 0
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip members": lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "zip": lambda data: zipped({"d/": "", "d/e.csv": data, "__MACOSX/._e": "", "README.txt": "x"}),
    "tar": as_konect_ships_it,
}


@pytest.mark.parametrize("kind", PACKERS)
def test_packed_files_are_read_and_cut_ones_named(write, kind):
    packed = PACKERS[kind](TEXT)
    assert read(write(packed)).pairs == read(write(TEXT)).pairs
    for kept in (len(packed) // 2, len(packed) - 2):
        with pytest.raises(InputError, match=r"half.* is cut or corrupt"):
            read(write(packed[:kept], "half"))


def test_parquet_in_a_zip(write):
    stored = io.BytesIO()
    pq.write_table(pa.table({"a": [1], "b": [2]}), stored)
    assert read(write(zipped({"e.parquet": stored.getvalue()}))).pairs == [("1", "2")]


def test_a_zip_of_several_files_lists_them(write):
    path = write(zipped({"ml/ratings.csv": "1,2\n3,4\n,5\n", "ml/movies.csv": "6,7\n"}))
    with pytest.raises(UsageError, match=r"`member`: ml/movies\.csv, ml/ratings\.csv"):
        plan(path)
    with pytest.raises(UsageError, match="leave out `member`"):
        plan(write("1,2\n", "plain.csv"), member="ratings.csv")
    result = read(path, member="ratings.csv")
    assert (len(result.pairs), result.rejected[0]["origin"]) == (2, f"{path}:ml/ratings.csv")


def test_an_office_document_is_refused_with_the_cure(write):
    with pytest.raises(InputError, match=r"save it as \.xlsx or as CSV"):
        plan(write(zipped({"mimetype": "", "content.xml": ""})))


def test_standard_input_is_copied_and_the_copy_removed(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    planned = plan("-")
    [split] = planned.splits
    for _ in range(2):
        assert [(e.origin, len(e)) for e, _ in split.read()] == [("standard input", 5000)]
    planned.cleanup()
    assert not Path(split.content.file.path).parent.exists()


@pytest.mark.parametrize("scheme", ["", "testbucket:/"])
@pytest.mark.parametrize(
    ("pattern", "found"),
    [
        ("d", "123"),
        ("d/", "123"),
        ("d/k=*", "23"),
        ("d/*/*.parquet", "23"),
        ("d/**/*.parquet", "123"),
        ("d/1.parquet", "1"),
    ],
)
def test_folders_and_globs(write, tmp_path, scheme, pattern, found):
    for name in ("d/k=b/3.parquet", "d/k=a/2.parquet", "d/1.parquet", "d/_tmp/4.parquet", "d2/5"):
        pq.write_table(pa.table({"a": [Path(name).stem], "b": [0]}), write("", name))
    write("Some words, and more", "d/README.md")
    result = read(f"{scheme}{tmp_path}/{pattern}")
    assert "".join(left for left, _ in result.pairs) == found


@pytest.mark.parametrize("scheme", ["", "testbucket:/"])
@pytest.mark.parametrize("pattern", ["order.csv", "*.parquet"])
def test_no_match_lists_what_is_there(write, tmp_path, scheme, pattern):
    write("1,2\n", "orders.csv")
    with pytest.raises(InputError, match=r"No data file matches .* holds orders\.csv"):
        plan(f"{scheme}{tmp_path}/{pattern}")


def test_files_are_read_once_in_order_of_name(write):
    second, first = write("3,4\n", "my [1] data/b.csv"), write("1,2\n", "my [1] data/a.csv")
    assert read(second, first, first.parent).pairs == [("1", "2"), ("3", "4")]


def test_a_folder_of_two_formats_is_refused(write, tmp_path):
    pq.write_table(pa.table({"a": [1], "b": [2]}), write("", "d/edges.parquet"))
    write("1,2\n", "d/edges.csv")
    with pytest.raises(UsageError, match=r"edges\.csv.*edges\.parquet.*glob"):
        plan(tmp_path / "d")
    assert len(read(tmp_path / "d/edges.csv", tmp_path / "d/edges.parquet").pairs) == 2


def test_what_a_job_leaves_beside_its_files(write, tmp_path):
    paths = [write("1,2\n", "d/0.csv"), write('{"committer": "magic"}', "d/_SUCCESS")]
    assert read(*paths).pairs == [("1", "2")]
    for name in ("q.csv.metadata", "q-manifest.csv", "schema.json", "0.csv.md5"):
        write(b"\x0a\x04q001\x00\x00\x00", f"d/{name}")
    for scheme in ("", "testbucket:/"):
        assert read(f"{scheme}{tmp_path}/d").pairs == [("1", "2")]


@pytest.mark.parametrize("scheme", ["", "testbucket:/"])
@pytest.mark.parametrize("pattern", ["d[1]", "d[1]/e[1].csv", "d[1]/*.csv", "d[1]/e[!x]1].csv"])
def test_a_name_that_exists_is_no_pattern(write, tmp_path, scheme, pattern):
    write("1,2\n", "d[1]/e[1].csv")
    write("3,4\n", "d1/e1.csv")
    assert read(f"{scheme}{tmp_path}/{pattern}").pairs == [("1", "2")]
    assert read(f"{scheme}{tmp_path}/d[12]/*.csv").pairs == [("3", "4")]


def test_progress_adds_up_to_the_bytes(write, monkeypatch):
    monkeypatch.setattr("fleet_beam.io.files.text.lines.MAX_CHUNK_BYTES", 4096)
    [split] = plan(write(TEXT)).splits
    steps = []
    list(split.read(on_bytes=steps.append))
    assert sum(steps) == len(TEXT) > 3 * max(steps)


def test_an_unknown_scheme_is_wrong_use():
    with pytest.raises(UsageError, match="file system serves nowhere://a"):
        plan("nowhere://a")


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("key", ["a", "b"]),
        ("header", 0),
        ("skip_rows", "1"),
        ("max_rejected", None),
        ("encoding", "hex"),
    ],
)
def test_an_option_of_the_wrong_kind_is_named(write, option, value):
    with pytest.raises(UsageError, match=f"^`{option}` cannot be"):
        read(write("1,2\n"), **{option: value})


def test_an_empty_file_may_be_allowed_and_a_plan_names_its_sides(write):
    with pytest.raises(InputError, match="no rows"):
        fb.ReadEdges(write(""))
    assert fb.ReadEdges(write(""), allow_empty=True).plan.splits == []
    assert fb.ReadEdges(write("1,2\n")).plan.sides == (None, None)
    several = fb.ReadEdges(write("user,device,card\n1,2,3\n"), right="device,card")
    assert several.plan.sides == ("user", "device, card")
