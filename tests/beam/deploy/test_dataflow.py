"""Both jobs translate for Dataflow. Nothing is submitted: every run here is a dry run."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_runner_api_pb2 as model
from apache_beam.runners.dataflow import DataflowRunner
from google.cloud.dataflow_v1beta3 import JobType, TemplateMetadata

import fleet_beam as fb
import fleet_core
from fleet_beam.model.blocks import Block
from fleet_beam.model.settings import check_settings
from fleet_beam.runners import dataflow
from pipelines.dataflow import job

FOLDER = Path(job.__file__).parent
DRY_RUN = [
    "--dry_run=True",
    "--no_auth",
    "--experiments=disable_logging_submission_environment",
    "--requirements_cache=skip",
    "--project=no-project",
    "--region=europe-west1",
    "--temp_location=gs://no-bucket/tmp",
]
COLUMNS = ["--left=customer", "--right=product", "--key=country", "--time=invoiced_at"]
SUBSCRIPTION = "projects/no-project/subscriptions/orders"


@pytest.fixture
def flags(orders, tmp_path):
    """The command line of each job."""
    both = [*DRY_RUN, *COLUMNS, f"--output={tmp_path / 'out'}", "--window=7d 30d", "--top=5"]
    return {
        "replay": [*both, f"--input={orders}"],
        "stream": [*both, f"--subscription={SUBSCRIPTION}", "--allowed_lateness=5m"],
    }


def stored_names(translated):
    """Each step's name, with those of its state and timers: what a job update must find again."""
    names = {}
    for step in translated.proto_pipeline.components.transforms.values():
        names[step.unique_name] = []
        if step.spec.urn == "beam:transform:pardo:v1":
            pardo = model.ParDoPayload.FromString(step.spec.payload)
            names[step.unique_name] = sorted([*pardo.state_specs, *pardo.timer_family_specs])
    return names


@pytest.mark.parametrize(
    ("name", "job_type"),
    [("replay", JobType.JOB_TYPE_BATCH), ("stream", JobType.JOB_TYPE_STREAMING)],
)
def test_the_job_translates(flags, name, job_type, tmp_path):
    translated = job.submit(flags[name]).job

    assert translated.proto.type_ == job_type
    assert any(stored_names(translated).values()) == (name == "stream")
    assert translated.proto_pipeline.ByteSize() < 10_000_000
    assert not list((tmp_path / "out").rglob("*.parquet"))


def test_a_second_launch_has_the_names_that_an_update_needs(flags):
    first, second = (stored_names(job.submit(flags["stream"]).job) for _ in range(2))
    assert any(first.values())
    assert first == second


def test_only_a_live_sample_too_large_for_dataflows_state_is_refused(flags):
    job.submit([*flags["replay"], "--max_edges=5000000"])
    with pytest.raises(fb.UsageError, match=r"text of its ids.* at most 560,000"):
        job.submit([*flags["stream"], "--max_edges=1000000"])


def test_the_limit_follows_what_is_stored(caplog):
    def check(**options):
        pipeline = SimpleNamespace(runner=DataflowRunner())
        dataflow.check_dataflow(pipeline, check_settings(every="1h", **options), live=True)

    check(max_edges=1_600_000)
    for options in ({"max_edges": 1_650_000}, {"max_edges": 230_000, "rings": 3}):
        with pytest.raises(fb.UsageError, match="Dataflow's limit"):
            check(**options)
    assert not caplog.text
    check(algorithm="exact")
    assert "Nothing bounds the state of the algorithm exact" in caplog.text


@pytest.mark.parametrize("names", [False, True])
def test_no_sketch_and_no_waiting_block_stores_more_than_the_check_assumes(names):
    size, rows = 5_000, 50_000
    random = np.random.default_rng(0)
    ids = random.integers(-(2**62), 2**62, (2, rows))
    text = [pa.array([f"{id:x>{dataflow.ID_BYTES}}" for id in side]) for side in ids.tolist()]
    time = np.sort(random.integers(0, 29 * 86_400_000_000, rows))
    sampled, waiting = dataflow.bytes_an_edge(names)

    block = Block(*ids, time, np.ones(rows, np.int8), *(text if names else ()))
    assert len(block.to_bytes()) <= waiting * rows + 100
    for name, kind in fleet_core.ALGORITHMS.items():
        options = {"window": "30d", "every": "1d"} if kind.takes_time else {}
        options |= {"ssw": {"window_edges": rows}, "bernoulli": {"rate": 0.1}}.get(name, {})
        settings = check_settings(algorithm=name, max_edges=size, **options)
        if "max_edges" not in settings.recorded():
            continue
        sketch = settings.new_sketch("shop")
        for start in range(0, rows, size // 2):
            part = slice(start, start + size // 2)
            times = {"time": time[part]} if kind.takes_time else {}
            sketch.update(*(side[part] for side in (text if names else ids)), **times)
            assert len(sketch.to_bytes()) <= sampled * size, name


def test_a_job_with_rings_also_writes_alerts(flags, tmp_path):
    (bots := tmp_path / "bots.txt").write_text("ann \n\nbob\n")
    assert job.id_file(str(bots)) == ["ann", "bob"]
    rings = ["--rings=3", "--alert_threshold=99", f"--ignore_left={bots}"]
    names = stored_names(job.submit([*flags["stream"], *rings]).job)
    assert "tick-tables" in names["WriteAlerts/WriteLive/Write"]


def test_the_stream_is_read_by_dataflows_own_connector(flags):
    translated = job.submit([*flags["stream"], "--timestamp_attribute=sent"]).job
    steps = translated.proto_pipeline.components.transforms.values()
    (read,) = (step for step in steps if step.spec.urn == "beam:transform:pubsub_read:v1")
    payload = model.PubSubReadPayload.FromString(read.spec.payload)
    assert (payload.subscription, payload.timestamp_attribute) == (SUBSCRIPTION, "sent")


def test_the_replay_gives_its_answer_in_process(orders, tmp_path):
    flags = [*COLUMNS, f"--input={orders}", f"--output={tmp_path}", "--runner=FnApiRunner"]
    job.submit(flags).wait_until_finish()
    estimates = pq.read_table(tmp_path / "estimates", columns=["key", "butterflies"])
    assert estimates.to_pydict() == {"key": ["France", "Spain"], "butterflies": [1, 0]}


def test_the_template_lists_the_programs_options():
    metadata = TemplateMetadata.from_json((FOLDER / "metadata.json").read_text())
    options = vars(job.argument_parser().parse_args(["--input=in", "--output=out"]))

    assert {parameter.name for parameter in metadata.parameters} == set(options)
    assert [each.name for each in metadata.parameters if not each.is_optional] == ["output"]
    assert not set(options) & set(PipelineOptions([]).get_all_options())


def test_the_program_launches_the_papers_estimators(flags):
    common = [flag for flag in flags["stream"] if not flag.startswith("--window")]
    for chosen in ("bernoulli --rate=0.1 --strict=true", "ssw --window_edges=500 --gamma=0.5"):
        translated = job.submit([*common, "--every_edges=100", *f"--algorithm={chosen}".split()])
        assert any(stored_names(translated.job).values())


def test_options_for_files_reach_the_replay(tmp_path):
    (tmp_path / "baskets.txt").write_text("Shop 7\ntea;jam;egg\ntea;jam\n")
    reading = ["--layout=baskets", "--delimiter=;", "--skip_rows=1", "--header=false"]
    places = [f"--input={tmp_path}/baskets.txt", f"--output={tmp_path}"]
    job.submit([*places, *reading, "--runner=FnApiRunner"]).wait_until_finish()
    [report] = pq.read_table(tmp_path / "estimates").to_pylist()
    assert (report["edges"], report["butterflies"]) == (5, 1)


def test_options_for_messages_reach_the_stream_and_no_other_job(flags):
    job.submit(
        [*flags["stream"], "--message_format=debezium", "--schema_registry=http://127.0.0.1"]
    )
    with pytest.raises(fb.UsageError, match="needs a schema"):
        job.submit([*flags["stream"], "--message_format=avro"])
    with pytest.raises(fb.UsageError, match="--message_format does nothing with --input"):
        job.submit([*flags["replay"], "--message_format=json"])
    with pytest.raises(fb.UsageError, match="--layout does nothing with --subscription"):
        job.submit([*flags["stream"], "--layout=baskets"])


def test_the_image_copies_files_that_exist():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (FOLDER / "Dockerfile").read_text(), re.M)
    sources = {source for line in copies for source in line.split()}
    let_in = re.findall(r"^!(.+)$", (FOLDER / "Dockerfile.dockerignore").read_text(), re.M)

    assert sources == set(let_in)
    assert [name for name in sources if not (FOLDER.parents[1] / name).exists()] == []


def launch(*arguments):
    environment = {**os.environ, "PYTHON": sys.executable}
    command = [FOLDER / "launch.sh", *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_launch_with_a_wheel_translates(flags, tmp_path):
    tag = "cp{}{}".format(*sys.version_info)
    wheel = tmp_path / f"fleet_beam-0.1.0-{tag}-{tag}-linux_x86_64.whl"
    wheel.touch()
    launched = launch(wheel, *flags["replay"])
    assert launched.returncode == 0, launched.stderr


def test_a_wheel_that_workers_cannot_install_is_refused(flags):
    launched = launch("fleet_beam-0.1.0-cp311-cp311-macosx_11_0_arm64.whl", *flags["replay"])
    assert launched.returncode == 2
    assert "Linux wheel" in launched.stderr
