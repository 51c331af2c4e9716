"""The registry's security settings, against a mock on loopback that speaks TLS."""

import datetime
import ipaddress
import json
import ssl
import threading
from http.server import HTTPServer

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import pkcs12

import fleet_beam as fb
from fleet_beam.io.messages.parser import Parser
from fleet_beam.io.messages.registry_access import request_arguments
from tests.beam.conftest import RegistryHandler
from tests.beam.messages.parsing import parse
from tests.beam.messages.test_avro import FIRST, NAMED, ORDER

PEM = serialization.Encoding.PEM


def write_certificate(folder):
    """A self-signed one for the loopback address, with its key, and as two kinds of trust store."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.timezone.utc)
    name, day = x509.Name.from_rfc4514_string("CN=registry"), datetime.timedelta(1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256())
    plain = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    locked = serialization.BestAvailableEncryption(b"secret")
    store = pkcs12.serialize_key_and_certificates(None, None, None, [certificate], locked)
    files = {"key.pem": plain, "ca.pem": certificate.public_bytes(PEM), "ca.p12": store}
    for file, content in (files | {"ca.jks": b"\xfe\xed\xfe\xed"}).items():
        (folder / file).write_bytes(content)


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Reads one message, with these lines as the properties."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("fleet_beam.io.messages.registry.PATIENCE_SECONDS", 0)
    monkeypatch.chdir(tmp_path)
    write_certificate(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("ca.pem", "key.pem")
    with HTTPServer(("127.0.0.1", 0), RegistryHandler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.asked, server.troubles, server.login = [], [], None
        server.entries = {"/schemas/ids/1": {"schema": json.dumps(FIRST)}}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def read(*lines):
            (tmp_path / "file").write_text("\n".join(lines))
            url = f"https://127.0.0.1:{server.server_port}"
            return parse([ORDER], schema_registry=url, schema_registry_properties="file", **NAMED)

        yield read
        server.shutdown()


@pytest.mark.parametrize(
    "lines",
    [
        ["ssl.ca.location=ca.pem"],
        ["ssl.truststore.location=ca.pem", "ssl.truststore.type=PEM"],
        ["ssl.truststore.location=ca.p12", "ssl.truststore.password=secret"],
        [
            *("security.protocol=SSL", "ssl.keystore.location=the-brokers.jks"),
            "schema.registry.ssl.truststore.location=ca.pem",
        ],
    ],
)
def test_a_trust_store_is_used(ask, lines, warnings):
    assert (ask(*lines).pairs, warnings()) == ([("5", "a")], [])


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ([], "certificate that is not trusted"),
        (["ssl.truststore.location=ca.jks"], "keytool"),
        (["ssl.truststore.location=ca.p12", "ssl.truststore.password=not-secret"], "is wrong"),
        (["ssl.truststore.location=nowhere"], "cannot read nowhere"),
    ],
)
def test_a_registry_that_cannot_be_trusted_is_not_read(ask, lines, complaint):
    with pytest.raises(fb.FleetBeamError, match=complaint) as refused:
        ask(*lines)
    assert "secret" not in str(refused.value)


def parser_with(folder, line, scheme="https"):
    (file := folder / "file").write_text(line)
    url = f"{scheme}://127.0.0.1:1"
    return Parser.from_options(schema_registry=url, schema_registry_properties=file)


@pytest.mark.parametrize(
    "line",
    [
        "ssl.keystore.location=secret",
        "schema.registry.ssl.key.password=secret",
        "ssl.key.location=secret",
        "ssl.cipher.suites=secret",
        "ssl.endpoint.identification.algorithm=",
        "basic.auth.credentials.source=SASL_INHERIT",
        "bearer.auth.client.secret=secret",
        "proxy.host=secret",
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(tmp_path, line):
    name = line.partition("=")[0].removeprefix("schema.registry.")
    with pytest.raises(fb.UsageError, match=name) as refused:
        parser_with(tmp_path, line)
    assert "secret" not in str(refused.value).replace(name, "")


@pytest.mark.parametrize(
    ("lines", "scheme", "unused"),
    [
        ("ssl.ca.location=ca.pem", "http", "ssl.ca.location"),
        ("security.protocol=SSL\nssl.truststore.location=a", "https", "ssl.truststore.location"),
        ("basic.auth.user.info=a:b\nbearer.auth.token=c", "https", "bearer.auth.token"),
    ],
)
def test_a_setting_that_does_not_apply_is_named(tmp_path, lines, scheme, unused, warnings):
    parser_with(tmp_path, lines, scheme)
    assert unused in warnings()[0]


def test_a_token_goes_with_its_cluster_and_pool(tmp_path):
    names = {"credentials.source": "STATIC_TOKEN", "token": "t", "logical.cluster": "c"}
    lines = [f"bearer.auth.{n}={v}" for n, v in (names | {"identity.pool.id": "p"}).items()]
    (file := tmp_path / "file").write_text("\n".join(lines))
    with request_arguments("https://127.0.0.1:1", str(file)) as arguments:
        assert sorted(arguments["headers"].values()) == ["Bearer t", "c", "p"]
