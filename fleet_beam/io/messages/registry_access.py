"""A schema registry's passwords and certificates, from a properties file.

Every security setting in the file is used, refused, or named in a warning.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fleet_beam.io.kafka.properties import read_properties
from fleet_beam.model.errors import UsageError
from fleet_beam.model.notices import notice

_PREFIX = "schema.registry."
_SECURITY = ("ssl.", "basic.", "bearer.", "proxy")
_HEADERS = {
    "bearer.auth.logical.cluster": "target-sr-cluster",
    "bearer.auth.identity.pool.id": "Confluent-Identity-Pool-Id",
}
_PEM_FILES = ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
_USED = {
    *("basic.auth.user.info", "bearer.auth.token", *_HEADERS),
    *_PEM_FILES,
    *("ssl.truststore.location", "ssl.truststore.password", "ssl.truststore.type"),
}
_ONLY_VALUE = {
    "basic.auth.credentials.source": "USER_INFO",
    "bearer.auth.credentials.source": "STATIC_TOKEN",
    "ssl.endpoint.identification.algorithm": "HTTPS",
}
_CURES = {
    "ssl.key": "give ssl.certificate.location and ssl.key.location, as PEM without a password",
    "ssl.truststore": "give ssl.truststore.location",
    "basic.": "give basic.auth.user.info=USER:PASSWORD",
    "bearer.": "keep a fresh bearer.auth.token in the file, which is read for each request",
    "proxy": "set HTTPS_PROXY on the workers",
    "": "leave it out",
}


def check_access(url: str, properties: str) -> None:
    """Refuse settings that cannot be honoured. A file that only workers have is left to them."""
    try:
        listed = read_properties(properties)
    except UsageError:
        return
    _own_settings(url, listed)


@contextlib.contextmanager
def request_arguments(url: str, properties: str | None) -> Iterator[dict[str, Any]]:
    """Arguments for `requests`. The file is read each time, so a password can be rotated."""
    settings = _own_settings(url, read_properties(properties)) if properties else {}
    headers = {header: settings[name] for name, header in _HEADERS.items() if name in settings}
    arguments: dict[str, Any] = {"headers": headers}
    if login := settings.get("basic.auth.user.info"):
        user, _, password = login.encode().partition(b":")
        arguments["auth"] = user, password
    if token := settings.get("bearer.auth.token"):
        headers["Authorization"] = f"Bearer {token.strip()}"
    if certificate := settings.get("ssl.certificate.location"):
        arguments["cert"] = certificate, settings.get("ssl.key.location")
    if (trusted := _trusted(settings)) is None:
        yield arguments | {"verify": settings.get("ssl.ca.location", True)}
        return
    with tempfile.NamedTemporaryFile(suffix=".pem") as file:
        file.write(trusted)
        file.flush()
        yield arguments | {"verify": file.name}


def _own_settings(url: str, listed: dict[str, str]) -> dict[str, str]:
    """The security settings that are the registry's, without their prefix."""
    is_https = url.startswith("https")
    plain = {name: text for name, text in listed.items() if name.startswith(_SECURITY)}
    if "security.protocol" in listed:  # The file serves Kafka's client too, so ssl.* is for that.
        names = [n for n in plain if n.startswith("ssl.") and not n.startswith(_PEM_FILES)]
        plain = {name: text for name, text in plain.items() if name not in names}
        if is_https and not any(n.startswith(f"{_PREFIX}ssl.") for n in listed):
            _warn(names, f"they are taken to be the brokers'; the registry's start with {_PREFIX}")
    prefixed = {
        n.removeprefix(_PREFIX): text for n, text in listed.items() if n.startswith(_PREFIX)
    }
    settings = plain | {name: text for name, text in prefixed.items() if name.startswith(_SECURITY)}
    if not is_https:
        _warn([name for name in settings if name.startswith("ssl.")], "its URL is not https")
        settings = {name: text for name, text in settings.items() if not name.startswith("ssl.")}
    if settings.get("basic.auth.user.info") and settings.get("bearer.auth.token"):
        _warn(["bearer.auth.token"], "basic.auth.user.info is given too")
    if "ssl.key.location" in settings and "ssl.certificate.location" not in settings:
        raise UsageError("the registry's ssl.key.location needs an ssl.certificate.location")
    for name, text in settings.items():
        if name not in _USED and text.strip().upper() != _ONLY_VALUE.get(name):
            cure = next(cure for start, cure in _CURES.items() if name.startswith(start))
            raise UsageError(f"{name} in `schema_registry_properties` is not supported; {cure}")
    return settings


def _warn(names: list[str], reason: str) -> None:
    if names:
        notice(reason, f"Not used for the schema registry, as {reason}: {', '.join(names)}.")


def _trusted(settings: dict[str, str]) -> bytes | None:
    """The certificates of the trust store, and of `ssl.ca.location` beside it, as PEM."""
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    if not (path := settings.get("ssl.truststore.location")):
        return None
    try:
        store = Path(path).read_bytes()
        others = Path(ca).read_bytes() if (ca := settings.get("ssl.ca.location")) else b""
        if b"-----BEGIN CERTIFICATE" in store:
            return others + b"\n" + store
        opened = pkcs12.load_pkcs12(store, settings.get("ssl.truststore.password", "").encode())
    except OSError as error:
        raise UsageError(f"cannot read {error.filename}: {error.strerror}") from None
    except ValueError:
        raise UsageError(
            f"the trust store {path} is not PEM or PKCS12, or ssl.truststore.password is wrong; "
            "`keytool -list -rfc -keystore FILE` writes a JKS store as PEM"
        ) from None
    entries = filter(None, [opened.cert, *opened.additional_certs])
    return b"\n".join([others, *(e.certificate.public_bytes(Encoding.PEM) for e in entries)])
