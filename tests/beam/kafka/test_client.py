import json
from pathlib import Path

import pytest
from apache_beam.io import kafka

import fleet_beam as fb
from fleet_beam.io.kafka.client import Topic
from fleet_beam.io.kafka.properties import read_properties
from fleet_beam.model.errors import UsageError
from tests.beam.transforms.running import streaming

SECRETS = {
    "sasl.jaas.config": 'Module required password="hunter2 \\ é";',
    "ssl.key.password": "hunter2",
    "ssl.keystore.key": "hunter2\nhunter2",
    "sasl.oauthbearer.client.credentials.client.secret": "hunter2",
    "basic.auth.user.info": "me:hunter2",
}
PLAIN = {"security.protocol": "SASL_SSL", "ssl.keystore.location": "/keys"}


def test_secrets_are_named_and_left_in_their_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("client.properties").write_text("ssl.key.password=hunter2\nsecurity.protocol=SSL")
    assert json.loads(Topic("broker:1", "t", "client.properties").to_json(start="latest")) == {
        "name": "t",
        "settings": {"security.protocol": "SSL", "bootstrap.servers": "broker:1"},
        "secrets": ["ssl.key.password"],
        "secretsFile": str(tmp_path / "client.properties"),
        "start": "latest",
        "idHeader": None,
    }


def test_secrets_given_as_a_mapping_go_to_a_private_file():
    sent = Topic("broker:1", "t", SECRETS | PLAIN).to_json()
    fields = json.loads(sent)
    assert b"hunter2" not in sent
    assert fields["settings"].items() >= PLAIN.items()
    assert read_properties(fields["secretsFile"]) == SECRETS
    assert Path(fields["secretsFile"]).stat().st_mode & 0o077 == 0


def test_a_reference_to_a_config_provider_needs_no_file():
    settings = {"config.providers": "env", "ssl.key.password": "${env:KEY_PASSWORD}"}
    fields = json.loads(Topic("broker:1", "t", settings).to_json())
    assert fields["secretsFile"] is None
    assert fields["settings"].items() >= settings.items()


def test_a_packaged_job_names_only_a_file_that_the_cluster_can_have(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("client.properties").write_text("ssl.key.password=hunter2\nsecurity.protocol=SSL")
    for properties in ("client.properties", SECRETS | PLAIN):
        with pytest.raises(UsageError, match="absolute path"):
            Topic("broker:1", "t", properties).to_json(is_packaged=True)
    for properties in (tmp_path / "client.properties", PLAIN):
        assert b"hunter2" not in Topic("broker:1", "t", properties).to_json(is_packaged=True)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"ssl.truststore.location": "hunter2"}, "security.protocol is PLAINTEXT"),
        ({"security.protocol": "SSL", "sasl.jaas.config": "hunter2"}, "security.protocol is SSL"),
        ({"security.protocol": "SSL", "ssl.ca.location": "hunter2"}, "ssl.truststore.location"),
        (PLAIN | {"sasl.password": "hunter2"}, "it takes sasl.jaas.config"),
        (PLAIN | SECRETS, None),
    ],
)
def test_a_security_setting_that_kafka_would_pass_over_is_named(settings, warning, caplog):
    Topic("broker:1", "t", settings)
    assert [warning in said for said in caplog.messages] == [True] * bool(warning)
    assert "hunter2" not in caplog.text


def beams_config(monkeypatch, **options):
    """The settings that Beam's connector would be given."""

    class Asked(Exception):
        pass

    def ask(consumer_config, **_):
        raise Asked(consumer_config)

    monkeypatch.setattr(kafka, "ReadFromKafka", ask)
    with pytest.raises(Asked) as asked:
        _ = streaming() | fb.ReadKafka("localhost:1", "topic", **options)
    return asked.value.args[0]


def test_an_explicit_start_wins_in_beams_connector_too(monkeypatch):
    settings = {"auto.offset.reset": "latest", "group.id": "g", "bootstrap.servers": "other:2"}
    assert beams_config(monkeypatch)["auto.offset.reset"] == "earliest"
    given = beams_config(monkeypatch, properties=settings)
    assert given.items() >= (settings | {"bootstrap.servers": "localhost:1"}).items()
    given = beams_config(monkeypatch, properties=settings, start="earliest")
    assert given["auto.offset.reset"] == "earliest" and "group.id" not in given


def test_beams_connector_is_given_secrets_with_a_warning_that_does_not_quote_them(
    monkeypatch, caplog
):
    assert beams_config(monkeypatch, properties=SECRETS).items() >= SECRETS.items()
    assert "ssl.key.password" in caplog.text and "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "now"}, "earliest or latest"),
        ({"timestamp_type": "x"}, "LogAppendTime"),
        ({"quiet_after": "soon"}, "quiet_after"),
        ({"topic": "a,b"}, "not the name of a Kafka topic"),
    ],
)
def test_wrong_options_are_refused_at_once(options, message):
    with pytest.raises(UsageError, match=message):
        fb.ReadKafka(**{"servers": "localhost:1", "topic": "t", **options})
