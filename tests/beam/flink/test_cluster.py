"""A job's options follow what its cluster says of itself."""

import os

import pytest

import fleet_beam as fb
from fleet_beam.runners.flink.launch.config import read_config
from fleet_beam.runners.flink.launch.session import Session
from fleet_beam.runners.flink.processes import free_ports
from tests.beam.flink.ingress import ingress

EXTERNAL = ["--environment_type=EXTERNAL", "--environment_config=localhost:50000"]
NO_SERVER = "--job_endpoint=127.0.0.1:1"


def fitted(fake, *flags):
    return Session([f"--flink_master={fake.address}", *flags], streaming=True).options


def test_the_runner_is_that_of_the_clusters_version(fake):
    fake.answers["config"] = {"flink-version": "2.1.3"}
    assert fitted(fake).get_all_options()["flink_version"] == "2.1"
    for other in ("1.20", "2.2"):  # The second is Beam's own default.
        with pytest.raises(fb.UsageError, match=f"Flink 2.1, and --flink_version is {other}"):
            fitted(fake, "--flink_version", other)
    fake.answers["config"] = {"flink-version": "1.18-SNAPSHOT"}
    with pytest.raises(fb.UsageError, match=r"Flink 1\.18, and .* runners for 1\.20 and 2\.1"):
        fitted(fake)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], (3, 3)), (["--parallelism=2"], (2, 2)), (["--sdk_worker_parallelism=1"], (3, 1))],
)
def test_python_processes_follow_the_clusters_parallelism(flags, expected, fake):
    fake.configure({"parallelism.default": "3"})
    chosen = fitted(fake, *flags).get_all_options()
    assert (chosen["parallelism"], int(chosen["sdk_worker_parallelism"])) == expected


def test_a_cluster_behind_a_port_forward_needs_workers_of_its_own(fake):
    fake.put_task_manager_at(f"127.0.0.1:{free_ports(1)[0]}")
    with pytest.raises(fb.UsageError, match="are not on this machine"):
        fitted(fake)
    assert fitted(fake, *EXTERNAL).get_all_options()["flink_rest_url"] == fake.url


@pytest.mark.parametrize(("own", "backend"), [("hashmap", "filesystem"), ("rocksdb", "rocksdb")])
def test_the_checkpoint_folder_goes_with_the_clusters_backend(own, backend, fake):
    fake.configure({"state.backend.type": own})
    flags = [f"--flink_master={fake.url}", "--state_backend_storage_path=file:///c", NO_SERVER]
    with fb.on_flink([*flags, *EXTERNAL], streaming=True) as options:
        assert options.get_all_options()["state_backend"] == backend


def test_s3_keys_stay_out_of_the_job_graph(fake, monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY", raising=False)
    keys = ["--s3_access_key_id=made-up-id", "--s3_secret_access_key=made-up-secret"]
    with fb.on_flink([f"--flink_master={fake.url}", NO_SERVER, *keys]) as options:
        assert "made-up" not in str(options.get_all_options())
        assert os.environ["AWS_SECRET_ACCESS_KEY"] == "made-up-secret"
    assert "AWS_SECRET_ACCESS_KEY" not in os.environ


def test_a_server_that_is_not_flink_is_refused(fake):
    fake.answers["config"] = {"hello": "world"}
    with pytest.raises(fb.UsageError, match="no Flink answers"):
        fitted(fake)


@pytest.mark.parametrize(
    ("name", "text"),
    [("config.yaml", "rest:\n  path: a\nb.c: d"), ("flink-conf.yaml", "rest.path: a # x\nb.c: d")],
)
def test_both_forms_of_a_configuration_directory_are_read(name, text, tmp_path):
    with pytest.raises(fb.UsageError, match="--flink_conf_dir needs a folder"):
        read_config(tmp_path)
    (tmp_path / name).write_text(text)
    assert read_config(tmp_path) == {"rest.path": "a", "b.c": "d"}


def test_a_urls_path_is_kept(fake):
    with ingress(fake.server_port, "/flink/orders") as url:
        chosen = Session([f"--flink_master={url}/"], streaming=True).options.get_all_options()
    assert chosen["flink_rest_url"] == url
    assert chosen["flink_master"] == url.removesuffix("/flink/orders")
