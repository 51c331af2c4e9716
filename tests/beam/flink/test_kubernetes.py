"""pipelines/kubernetes/, against the operator's own schema. Nothing here runs on Kubernetes."""

import re
import shlex
import zipfile
from pathlib import Path

import jsonschema
import pytest
import yaml

from fleet_beam.cli import live_flags
from fleet_beam.cli.parsing import parse
from fleet_beam.runners.flink.launch.jars import gather

FOLDER = Path(__file__).parents[3] / "pipelines" / "kubernetes"
OPERATOR = "org.apache.flink:flink-kubernetes-operator-api:1.10.0"


def deployment():
    return yaml.safe_load((FOLDER / "deployment.yaml").read_text())


def deployed_settings():
    return deployment()["spec"]["flinkConfiguration"]


def metrics_of_the_alerts():
    """test_application.py looks for these in what Flink gives Prometheus."""
    found = set(re.findall(r"flink_\w+", (FOLDER / "monitoring.yaml").read_text()))
    assert found
    return found


def closed(schema):
    """`schema`, refusing unknown fields as `kubectl apply` does."""
    if not isinstance(schema, dict):
        return schema
    schema = {name: closed(part) for name, part in schema.items()}
    return {"additionalProperties": False, **schema} if "properties" in schema else schema


@pytest.mark.flink
def test_the_deployment_fits_the_operators_schema(java, tmp_path):
    (tmp_path / "jars.txt").write_text(OPERATOR)
    (jar,) = gather(tmp_path / "jars.txt", "the operator's schema")
    with zipfile.ZipFile(jar) as archive:
        text = archive.read("META-INF/fabric8/flinkdeployments.flink.apache.org-v1.yml")
    definition = yaml.load(text, yaml.CSafeLoader)["spec"]
    (version,) = definition["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])

    ours = deployment()
    assert ours["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert ours["kind"] == definition["names"]["kind"]
    jsonschema.validate(ours["spec"], schema)

    ours["spec"]["taskManager"]["podTemplate"]["spec"]["containers"][1]["livelinessProbe"] = {}
    with pytest.raises(jsonschema.ValidationError, match="livelinessProbe"):
        jsonschema.validate(ours["spec"], schema)


def test_the_files_agree_with_each_other_and_with_the_command():
    spec, dockerfile = deployment()["spec"], (FOLDER / "Dockerfile").read_text()
    workers = spec["taskManager"]["podTemplate"]["spec"]["containers"][1]
    assert f"--processes={deployed_settings()['taskmanager.numberOfTaskSlots']}" in workers["args"]
    assert f"/job.jar {spec['job']['jarURI'].removeprefix('local://')}\n" in dockerfile
    assert f"ARG FLINK={spec['flinkVersion'][1:].replace('_', '.')}\n" in dockerfile

    script = (FOLDER / "package.sh").read_text().partition("exec fleet-beam")[2]
    words = shlex.split(script.replace("\\\n", "").replace('"$@"', "--jar=job.jar"))
    assert live_flags.job(parse(words)).settings.rings
