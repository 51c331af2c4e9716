"""What `Store`, the sinks and `compact` do, alike on a local disk, on S3 and on Cloud Storage."""

import io
import os
import subprocess
import sys
import threading
import time
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems

import fleet_beam as fb
from fleet_beam.cli import main
from fleet_beam.io.sinks import compaction
from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.io.storage import folders, locks
from fleet_beam.model.tables import ESTIMATES, REJECTED
from tests.beam.sinks import google
from tests.beam.sinks.test_compact import tick
from tests.beam.sinks.test_live import DAY, bad_messages, reports_on, write
from tests.isolation import loopback_only

pytestmark = pytest.mark.slow
ON_GOOGLE = "FLEET_BEAM_TEST_CLOUD_STORAGE"


class Place:
    """An empty folder, and the flags that lead to it."""

    def __init__(self, root, flags=()):
        self.root, self.flags, self.store = root, list(flags), folders.store_of(root)
        folders.use_options(flags)

    def __truediv__(self, name):
        return f"{self.root}/{name}"

    def names(self):
        return [path.removeprefix(self / "") for path in folders.files_under(self.root)]

    def read(self, name):
        with self.store.open(self / name) as file:
            return file.read()

    def rows(self, output, table=ESTIMATES):
        paths = (path.removeprefix(self / "") for path in own_files(self / output, table))
        return pa.concat_tables(pq.read_table(io.BytesIO(self.read(path))) for path in paths)


@pytest.fixture(scope="module")
def emulator():
    with google.cloud_storage("results") as url:
        yield url


@pytest.fixture(params=["gs"] if ON_GOOGLE in os.environ else ["local", "s3"])
def place(request, tmp_path, monkeypatch):
    monkeypatch.setattr(FileSystems, "_pipeline_options", None)
    if request.param == "gs":
        return Place(f"{request.getfixturevalue('emulator')}/{uuid.uuid4().hex}", google.FLAGS)
    if request.param == "s3":
        bucket = request.getfixturevalue("bucket")
        return Place(bucket.url, bucket.flags)
    return Place(str(tmp_path))


def test_all_of_this_holds_on_cloud_storage():
    """In a process of its own, so that none of its threads is outside the namespace."""
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not all_of_this"]
    with loopback_only():
        done = subprocess.run(
            command, env={**os.environ, ON_GOOGLE: "1"}, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stdout[-5_000:]


def test_a_missing_file_is_missing_at_once(place):
    assert not place.store.exists(place / "none")
    with pytest.raises(FileNotFoundError):
        place.store.open(place / "none")
    with pytest.raises(FileNotFoundError):
        place.store.read_range(place / "none", 0, 1)
    place.store.delete([place / "none"])
    assert place.names() == []


@pytest.mark.parametrize("size", [0, 300_000])
def test_a_file_reads_back_whole_and_in_parts(place, size):
    content = os.urandom(size)
    with place.store.create(place / "a/b c.bin") as file:
        file.write(content)
    assert place.read("a/b c.bin") == content
    [entry] = place.store.starting_with(place / "a/b")
    assert (entry.path, entry.size) == (place / "a/b c.bin", size)
    assert abs(entry.modified - time.time()) < 600
    if size:
        assert place.store.read_range(entry.path, 10, 5) == content[10:15]
        with place.store.open(entry.path) as file:
            file.seek(-8, os.SEEK_END)
            assert file.read(100) == content[-8:]


def test_add_never_replaces_and_move_does(place):
    place.store.add(place / "one", b"first")
    with pytest.raises(FileExistsError):
        place.store.add(place / "one", b"second")
    assert place.read("one") == b"first"
    place.store.add(place / "deep/two", b"third")
    place.store.move(place / "deep/two", place / "one")
    assert (place.names(), place.read("one")) == (["one"], b"third")


@pytest.mark.parametrize("name", ["out[1]", "out?", "ou*"])
def test_a_name_is_never_a_pattern(place, name):
    for folder in ("out1", name):
        place.store.add(place / f"{folder}/a", b"")
    assert folders.files_under(place / name) == [place / f"{name}/a"]
    folders.remove_folder(place / name)
    assert place.names() == ["out1/a"]


def test_runs_take_turns_to_publish(place):
    events = []

    def second_run():
        with locks.alone_in(place.root):
            events.append("second")

    second = threading.Thread(target=second_run)
    with locks.alone_in(place.root):
        second.start()
        second.join(0.5)
        events.append("first")
    second.join()
    assert (events, place.names()) == (["first", "second"], [])


def test_the_live_sink_writes_each_report_once_and_replaces_only_its_own_files(place):
    place.store.add(place / "out/estimates/date=1970-01-02/notes.parquet", b"mine")
    write(place / "out", reports_on(1, 2, 1), *place.flags)
    write(place / "out", reports_on(1, 2, 1, 3), "--savepoint_path=somewhere", *place.flags)
    write(place / "out", bad_messages(), *place.flags, table=REJECTED)
    assert sorted(place.rows("out")["key"].to_pylist()) == ["0", "1", "2", "3"]
    assert len(place.rows("out", REJECTED)) == 2

    with pytest.raises(fb.OutputError, match="another run"):
        write(place / "out", reports_on(1), *place.flags)
    write(place / "out", reports_on(5), *place.flags, overwrite=True)
    assert [name for name in place.names() if "estimates" in name] == [
        "out/estimates/date=1970-01-02/notes.parquet",
        "out/estimates/date=1970-01-06/000000-0.parquet",
    ]


def test_a_day_is_compacted_and_a_restart_adds_nothing(place, monkeypatch):
    monkeypatch.setattr(compaction, "LISTING_SECONDS", 0)
    for second in range(DAY, DAY + 3):
        tick(place / "out", second)
    assert main(["compact", place / "out", *place.flags]) == 0
    tick(place / "out", DAY + 1)
    assert place.names() == ["out/estimates/date=1970-01-02/merged-0.parquet"]
    assert len(place.rows("out")) == 6


def test_a_replay_reads_saves_resumes_and_survives_a_retry(place):
    place.store.add(place / "1.csv", b"u,i,at\na,x,2025-03-01\na,y,2025-03-01\nb,x,2025-03-02\n")
    place.store.add(place / "2.csv", b"u,i,at\nb,y,2025-03-02\n")
    job = ["--left=u", "--right=i", "--time=at", "--every=1d", "--overwrite", *place.flags]
    job += [f"--output={place / 'out'}", f"--save={place / 'state'}"]
    assert main(["estimate", place / "1.csv", "--until=2025-03-02", *job]) == 0
    for _ in range(2):
        again = ["--until=2025-03-03", f"--resume={place / 'state'}"]
        assert main(["estimate", place / "2.csv", *again, *job]) == 0
        assert place.rows("out")["butterflies"].to_pylist() == [1]
    assert place.names()[2:] == [
        "out/estimates/estimates.parquet",
        "out/rejected/rejected.parquet",
        "state/streams.parquet",
    ]
