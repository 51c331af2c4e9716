"""Input, spilled runs and failures, on an S3 mock."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.cli import main
from fleet_beam.io.storage import folders

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("ids", [3_000, 10**7], ids=["ids repeat", "ids hardly ever repeat"])
def test_input_and_spilled_runs_are_fetched_about_once_and_nothing_stays(bucket, ids):
    rows = 300_000
    random = np.random.default_rng(0)
    left, right = random.integers(0, ids, (2, rows)) * 333_331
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
