"""How a job reaches a Kafka topic, and how its passwords stay out of the job graph."""

from __future__ import annotations

import atexit
import json
import logging
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import javaproperties
from apache_beam.io import kafka
from apache_beam.options.pipeline_options import PipelineOptions

from fleet_beam.io.kafka.properties import read_properties
from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.options import SessionOptions, is_flink

Properties = Mapping[str, str] | str | os.PathLike[str] | None
"""Kafka client settings, or a properties file of them."""

_LOG = logging.getLogger(__name__)

_TOPIC_NAME = re.compile(r"[\w.-]{1,249}", re.ASCII)
_SECRET = re.compile(
    r"password|secret|credential|jaas\.config|user\.info|certificate|(token|key)$", re.IGNORECASE
)
_PROVIDED = re.compile(r"\$\{\w+:[^}]*\}")
"""A reference that one of Kafka's `config.providers` resolves, such as `${env:PASSWORD}`."""
_NOT_JAVAS = {
    "sasl.username": "sasl.jaas.config",
    "sasl.password": "sasl.jaas.config",
    "sasl.mechanisms": "sasl.mechanism",
    "ssl.ca.": "ssl.truststore.location, with ssl.truststore.type=PEM",
    "ssl.certificate.": "ssl.keystore.location",
    "ssl.key.location": "ssl.keystore.location",
    "ssl.key.pem": "ssl.keystore.key",
    "enable.ssl.": "ssl.endpoint.identification.algorithm",
}
"""How some of librdkafka's settings start, and what Kafka's Java client takes in their place."""
_FLINK_EXPANSION = ["--defaultEnvironmentType=EMBEDDED", "--experiments=use_deprecated_read"]


class Topic:
    """A topic's name and its client's settings."""

    def __init__(self, servers: str, name: str, properties: Properties) -> None:
        if not _TOPIC_NAME.fullmatch(name):
            raise UsageError(
                f"{name!r} is not the name of a Kafka topic, which has only letters, digits, "
                "dots, underscores and hyphens"
            )
        self.name = name
        self._file = None
        if isinstance(properties, str | os.PathLike):
            self._file = Path(properties)
            properties = read_properties(os.fspath(properties))
        given = {setting: str(value) for setting, value in (properties or {}).items()}
        _warn_of_unused(given)
        has_providers = "config.providers" in given
        self._secrets = {
            setting: value
            for setting, value in given.items()
            if _SECRET.search(setting) and not (has_providers and _PROVIDED.search(value))
        }
        self._settings = {
            **{setting: value for setting, value in given.items() if setting not in self._secrets},
            "bootstrap.servers": servers,
        }

    def to_json(
        self, is_packaged: bool = False, start: str | None = None, id_header: str | None = None
    ) -> bytes:
        """The fields of KafkaTopic.java, which name the secrets and the file that has them."""
        is_in_a_file = self._file is not None and self._file.is_file()
        if self._secrets and is_packaged:
            check_packaged_path("kafka_properties", self._file if is_in_a_file else None)
        if self._secrets and not is_in_a_file:
            self._file = _private_file(self._secrets)
        fields = {
            "name": self.name,
            "settings": self._settings,
            "secrets": sorted(self._secrets),
            "secretsFile": str(self._file.absolute()) if self._secrets and self._file else None,
            "start": start,
            "idHeader": id_header,
        }
        return json.dumps(fields).encode()

    def for_beams_connector(self) -> dict[str, str]:
        """Every setting, since Beam's connector has no other way to get a secret."""
        if self._secrets:
            _LOG.warning(
                "Beam's Kafka connector puts %s in the job graph and in checkpoints. To keep "
                "secrets out, refer to them through Kafka's config.providers.",
                ", ".join(sorted(self._secrets)),
            )
        return {**self._settings, **self._secrets}


def check_packaged_path(option: str, path: str | os.PathLike[str] | None) -> None:
    """A jar holds no secret, only the path of a file of them. That must hold where the job runs."""
    if path is None or not (Path(path).is_absolute() or "://" in os.fspath(path)):
        raise UsageError(
            f"A packaged job reads its secrets from a file as it runs, so give `{option}` as the "
            "absolute path that the file has on the cluster."
        )


def _warn_of_unused(settings: Mapping[str, str]) -> None:
    """Kafka's client passes over these security settings without a word."""
    protocol = settings.get("security.protocol", "PLAINTEXT").upper()
    for name in settings:
        layer = name.partition(".")[0].upper()
        if javas := [cure for start, cure in _NOT_JAVAS.items() if name.startswith(start)]:
            _LOG.warning("Kafka's Java client does not use %s; it takes %s.", name, javas[0])
        elif layer in ("SSL", "SASL") and layer not in protocol:
            _LOG.warning(
                "Kafka's client does not use %s, as security.protocol is %s.", name, protocol
            )


def _private_file(secrets: Mapping[str, str]) -> Path:
    """A properties file that only this user can read, for as long as this process runs."""
    handle, name = tempfile.mkstemp(prefix="fleet-beam-", suffix=".properties")
    atexit.register(Path(name).unlink, missing_ok=True)
    with os.fdopen(handle, "w", encoding="ascii") as file:
        javaproperties.dump(secrets, file)
    return Path(name)


def own_service(options: PipelineOptions) -> str | None:
    """The address of the expansion service that has fleet-beam's Java, if `on_flink` runs one."""
    session = options.view_as(SessionOptions)
    return session.kafka_expansion_service if session.kafka_pack_records else None


def beams_service(options: PipelineOptions) -> Any:
    """The expansion service that the options name, else Beam's own, which it downloads."""
    if address := options.view_as(SessionOptions).kafka_expansion_service:
        return address
    return kafka.default_io_expansion_service(_FLINK_EXPANSION if is_flink(options) else None)
