"""Input, output, spilled runs, saved runs and the live sink, on an S3 mock."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main
from fleet_beam.io.sinks import compaction
from fleet_beam.io.storage import folders
from tests.beam.sinks.test_compact import tick
from tests.beam.sinks.test_live import DAY, reports_on, write

pytestmark = pytest.mark.slow


def table(bucket, key):
    return pq.read_table(io.BytesIO(bucket.get(key)))


def test_a_replay_reads_writes_saves_and_resumes(bucket, capsys):
    bucket.put("in[1]/monday.csv", b"left,right\na,x\na,y\nb,x\n")
    bucket.put("in1/other.csv", b"left,right\nb,y\n")
    bucket.put("out1/estimates/neighbour.parquet", b"kept")
    before = bucket.keys()

    def run(source, *flags):
        places = [f"--output={bucket.url}/out[1]", f"--save={bucket.url}/saved"]
        return main(["estimate", f"{bucket.url}/{source}", *places, *flags, *bucket.flags])

    def counted():
        return table(bucket, "out[1]/estimates/estimates.parquet").to_pylist()[0]

    assert run("in[1]") == 0
    assert (counted()["edges"], counted()["butterflies"]) == (3, 0)
    assert run("in1/*.csv", f"--resume={bucket.url}/saved") == 1
    assert "earlier run" in capsys.readouterr().err
    assert run("in1/*.csv", f"--resume={bucket.url}/saved", "--overwrite") == 0
    assert (counted()["edges"], counted()["butterflies"]) == (4, 1)
    assert sorted({*bucket.keys()} - {*before}) == [
        "out[1]/estimates/estimates.parquet",
        "out[1]/rejected/rejected.parquet",
        "saved/streams.parquet",
    ]
    assert bucket.get("out1/estimates/neighbour.parquet") == b"kept"


def test_spilled_runs_are_fetched_once_and_nothing_stays(bucket):
    rows = 300_000
    random = np.random.default_rng(0)
    # Ids repeat. A side whose ids never do is suspect, and is read again for up to a million rows.
    left, right = random.choice(random.integers(0, 10**9, 3_000), (2, rows))
    at = random.integers(0, 10**9, rows)
    edges = pa.table({"left": left, "right": right, "at": at, "shop": np.arange(rows) % 3})
    pq.write_table(edges, content := io.BytesIO(), row_group_size=20_000)
    bucket.put("edges.parquet", content.getvalue())
    command = ["estimate", f"{bucket.url}/edges.parquet", "--key=shop", "--time=at", "--every=999d"]

    assert main([*command, f"--temp_location={bucket.url}/temp", *bucket.flags]) == 0
    assert bucket.keys() == ["edges.parquet"]
    spilled = sum(size for path, size in bucket.sent if "/temp/" in path)
    assert 4 * rows < spilled < 1.1 * 24 * rows
    read = sum(size for path, size in bucket.sent if "/temp/" not in path)
    assert read < 2.5 * len(content.getvalue())  # Reads overshoot column chunks this small.


def test_a_failed_replay_leaves_nothing(bucket):
    bucket.put("edges.csv", b"left,right\na,x\n,\nb,\n")
    places = [f"--output={bucket.url}/out", f"--save={bucket.url}/saved"]
    assert main(["estimate", f"{bucket.url}/edges.csv", *places, "--strict", *bucket.flags]) == 1
    assert bucket.keys() == ["edges.csv"]


@pytest.mark.parametrize("flag", ["--output", "--save", "--resume"])
def test_a_missing_bucket_is_named_before_the_job(bucket, tmp_path, capsys, flag):
    (tmp_path / "edges.csv").write_text("a,x\n")
    assert main(["estimate", str(tmp_path / "edges.csv"), flag, "s3://gone/a", *bucket.flags]) == 1
    assert "s3://gone/a" in (error := capsys.readouterr().err)
    assert "Traceback" not in error and "--verbose" not in error


def test_a_store_that_does_not_answer_is_named_with_the_cure(bucket):
    with pytest.raises(OSError, match="--s3_endpoint_url"):
        folders.files_under(bucket.url)


def test_the_live_sink_writes_each_report_once(bucket):
    bucket.put("out1/neighbour", b"kept")
    write(f"{bucket.url}/out[1]", reports_on(3), *bucket.flags)
    write(f"{bucket.url}/out[1]", reports_on(1), *bucket.flags, overwrite=True)
    write(f"{bucket.url}/out[1]", reports_on(1, 1), *bucket.flags, "--savepoint_path=somewhere")

    files = [f"out[1]/date=1970-01-02/000000-{part}.parquet" for part in (0, 1)]
    assert bucket.keys() == ["out1/neighbour", *files]
    assert [table(bucket, file)["key"].to_pylist() for file in files] == [["0"], ["1"]]


def test_a_day_is_compacted_and_a_restart_adds_nothing(bucket, monkeypatch):
    monkeypatch.setattr(compaction, "LISTING_SECONDS", 0)
    bucket.connect()
    out = f"{bucket.url}/out[1]"
    for _ in range(2):
        for second in range(DAY, DAY + 3):
            tick(out, second)
        assert main(["compact", out, *bucket.flags]) == 0
        assert bucket.keys() == ["out[1]/estimates/date=1970-01-02/merged-0.parquet"]
    assert len(table(bucket, *bucket.keys())) == 6
    with pytest.raises(FileExistsError):
        folders.store_of(out).add(f"{bucket.url}/{bucket.keys()[0]}", b"another writer")


def test_an_object_reads_like_a_file(bucket):
    data = np.random.default_rng(0).bytes(700_000)
    bucket.connect()
    for name, content in {"empty": b"", "full": data}.items():
        with folders.create_file(f"{bucket.url}/{name}") as file:
            file.write(content)
        with folders.open_file(f"{bucket.url}/{name}") as file:
            assert b"".join(iter(lambda: file.read(5_000), b"")) == content
            file.seek(-10, io.SEEK_END)
            assert file.read(99) == content[-10:]
            file.seek(3)
            assert file.read() == content[3:]
    with folders.open_file(f"{bucket.url}/full") as file:
        bucket.put("full", data[::-1])
        with pytest.raises(OSError, match="changed while it was read"):
            file.read()
