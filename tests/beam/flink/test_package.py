"""What `fleet-beam package` puts in a jar, and what it refuses. No broker or cluster is there."""

import base64
import bz2
import contextlib
import getpass
import json
import re
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
import zlib
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from google.protobuf.internal.decoder import _DecodeVarint

import fleet_beam as fb
from fleet_beam.cli import main
from fleet_beam.runners.flink.launch.jars import cache_folder
from fleet_beam.runners.flink.package import FlinkPackager
from tests.beam.flink.test_stored_names import Pairs

JOB = ["--kafka=127.0.0.1:1", "--topic=orders", "--time=at", "--window=1h", "--rings=2"]
OWN_PIPELINE = """
import sys
import apache_beam as beam
import fleet_beam as fb

def is_reported(row):
    return row.edges >= 0

kafka, output, *flags = sys.argv[1:]
columns = dict(left="customer", right="product", key="shop", time="at")
with fb.on_flink(flags, streaming=True) as options, beam.Pipeline(options=options) as pipeline:
    edges = pipeline | fb.ReadKafka(kafka, "cumulative", quiet_after="1h", **columns)
    estimates = edges | fb.EstimateButterflies(every="10m", allowed_lateness="5m")
    estimates | beam.Filter(is_reported) | fb.WriteEstimates(output)
"""


def package_own_pipeline(folder, kafka, output, jar):
    (folder / "own.py").write_text(OWN_PIPELINE)
    words = [folder / "own.py", kafka, output, f"--output_executable_path={jar}"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=folder)
    return done.stderr


def job_in(jar):
    """The jar's options, and all the bytes of its job, with Beam's pickles unpacked."""
    with zipfile.ZipFile(jar) as archive:
        assert b"Main-Class: PackagedJob" in archive.read("META-INF/MANIFEST.MF")
        assert "org/apache/flink/runtime/jobgraph/JobGraph.class" not in archive.namelist()
        options, pipeline = map(archive.read, ("fleet-beam/options.json", "fleet-beam/pipeline.pb"))
    pickles = []
    for packed in re.findall(rb"(?:QlpoO|eN)[A-Za-z0-9+/]{30,}={0,2}", pipeline):
        for unpack in (bz2.BZ2Decompressor().decompress, zlib.decompressobj().decompress):
            with contextlib.suppress(ValueError, OSError, zlib.error):
                pickles.append(unpack(base64.b64decode(packed + b"==")))
    assert any(b"fleet_beam.live" in one for one in pickles)
    # Java's objects are in one block of Snappy each: a header, its size, then its unpacked size.
    for header in reversed(list(re.finditer(rb"(?s)\x82SNAPPY\0.{8}(.{4})", pipeline))):
        start, end = header.end(), header.end() + int.from_bytes(header[1], "big")
        size = _DecodeVarint(pipeline, start)[0]
        unpacked = pa.decompress(pipeline[start:end], size, "snappy", asbytes=True)
        pipeline = pipeline[:start] + unpacked + pipeline[end:]
    named = {urn.split(":")[2]: value for urn, value in json.loads(options).items()}
    return named, b"".join([options, pipeline, *pickles]).decode("latin-1")


def assert_nothing_of_this_machine(text, *folders):
    here = [Path(fb.__file__).parents[1], sysconfig.get_path("purelib"), cache_folder()]
    for folder in (*here, *folders, f"{tempfile.gettempdir()}/", f"-{getpass.getuser()}-"):
        assert str(folder) not in text
    assert not re.search(r"127\.0\.0\.1:\d\d", text)


@pytest.mark.flink
def test_a_jar_holds_no_secret_and_no_path_of_this_machine(java, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("apache_beam.io.filesystems.FileSystems._pipeline_options", None)
    properties, ignored, schema = (tmp_path / name for name in ("client", "ignored", "schema"))
    properties.write_text("security.protocol=SASL_SSL\nsasl.jaas.config=made-up-password\n")
    ignored.write_text("crawler\n")
    fields = [{"name": name, "type": "string"} for name in ("left", "right", "at")]
    schema.write_text(json.dumps({"type": "record", "name": "Order", "fields": fields}))
    files = [f"--kafka-properties={properties}", f"--ignore-left={ignored}", f"--schema={schema}"]
    s3 = ["--s3_access_key_id=made-up-id", "--s3_secret_access_key=made-up-key"]
    s3 += ["--s3_endpoint_url=http://127.0.0.1:1", "--output=s3://bucket/out"]
    jar = tmp_path / "built" / "job.jar"

    more = ["--alert-topic=alerts", "--checkpoint_timeout_millis=5000"]
    assert main(["package", f"--jar={jar}", *JOB, *files, *s3, *more]) == 0

    assert list(jar.parent.iterdir()) == [jar]
    assert "--s3_secret_access_key is left out" in capsys.readouterr().err
    options, text = job_in(jar)
    assert "made-up" not in text
    assert "SASL_SSL" in text
    # That file is the task managers' too.
    assert_nothing_of_this_machine(text.replace(str(properties), ""), tmp_path)
    assert options["environment_config"] == "localhost:50000"
    assert (options["parallelism"], options["checkpoint_timeout_millis"]) == ("-1", "5000")
    assert "state_backend_storage_path" not in options
    admission = json.loads(options["admission"])
    assert admission["outputs"] == ["s3://bucket/out"]
    assert admission["storage_flags"] == ["--s3_endpoint_url=http://127.0.0.1:1"]


@pytest.mark.flink
def test_a_users_own_pipeline_is_packaged_with_the_same_checks(java, tmp_path):
    jar = tmp_path / "own.jar"
    assert package_own_pipeline(tmp_path, "127.0.0.1:1", "/results/out", jar) == ""
    options, text = job_in(jar)
    assert_nothing_of_this_machine(text, tmp_path)
    assert json.loads(options["admission"])["outputs"] == ["/results/out"]
    recorded = json.loads(options["recorded_options"])
    assert (recorded["topic"], recorded["key"], recorded["every"]) == ("cumulative", "shop", "10m")


@pytest.mark.flink
@pytest.mark.chaos
def test_a_users_own_pipeline_may_not_write_to_a_relative_path(java, tmp_path):
    said = package_own_pipeline(tmp_path, "127.0.0.1:1", "out", tmp_path / "own.jar")
    assert "cannot be the relative path out" in said
    assert not (tmp_path / "own.jar").exists()


def test_a_users_own_pipeline_may_not_resume_from_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(FlinkPackager, "run_portable_pipeline", lambda *_: None)
    fb.estimate(pa.table({"left": [1], "right": [2]}), every_edges=1, save="state")
    pipeline = beam.Pipeline(options=fb.flink_options(streaming=True))
    _ = pipeline | Pairs() | fb.EstimateButterflies(every_edges=1, resume="state")
    with pytest.raises(fb.UsageError, match="`resume` cannot be the relative path state"):
        FlinkPackager().run_pipeline(pipeline, pipeline.options)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--output=out", "--output cannot be the relative path out"),
        ("--resume=state", "--resume cannot be the relative path state"),
        ("--overwrite", "never deletes results"),
        ("--savepoint_path=/s", "flink run -s PATH JAR"),
        ("--flink_master=127.0.0.1:1", "hand the jar to Flink"),
        ("--flink_version=1.19", "has runners for 1.20 and 2.1"),
        ("--environment_type=LOOPBACK", "run beside the task managers"),
        ("--state_backend=rocksdb", "set state.backend.type on the cluster"),
        ("--pubsub=projects/p/subscriptions/s", "cannot read Pub/Sub on Flink"),
    ],
)
def test_a_mistake_gets_one_line(flag, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("apache_beam.io.filesystems.FileSystems._pipeline_options", None)
    assert main(["package", f"--jar={tmp_path}/job.jar", *JOB, "--output=/results", flag]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())
