"""The settings of a broker that asks for a password over TLS, and of its clients."""

import subprocess
from pathlib import Path

from fleet_beam.runners.flink.launch.jvm import find_java

STORE_PASSWORD = "store-password-7f3a"
_PROTOCOLS = "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL"
_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule required"


def make_key_store(folder):
    """A self-signed certificate for the loopback address, which serves as trust store too."""
    store = folder / "broker.p12"
    keytool = Path(find_java()).resolve().with_name("keytool")
    names = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1"]
    place = ["-keystore", store, "-storepass", STORE_PASSWORD]
    command = [keytool, "-genkeypair", "-keyalg", "EC", *names, *place]
    subprocess.run(command, check=True, capture_output=True)
    return store


def broker_settings(store, password):
    return {
        "listener.security.protocol.map": _PROTOCOLS,
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f'{_LOGIN} user_job="{password}";',
        "ssl.keystore.location": store,
        "ssl.keystore.password": STORE_PASSWORD,
    }


def write_client_properties(file, store, password):
    """One secret is in the file, and it refers to another through a config provider."""
    provided = file.with_suffix(".provided")
    provided.write_text(f"store={STORE_PASSWORD}\n")
    file.write_text(
        "security.protocol=SASL_SSL\n"
        "sasl.mechanism=PLAIN\n"
        f'sasl.jaas.config={_LOGIN} \\\n    username="job" password="{password}";\n'
        f"ssl.truststore.location={store}\n"
        f"ssl.truststore.password=${{file:{provided}:store}}\n"
        "config.providers=file\n"
        "config.providers.file.class=org.apache.kafka.common.config.provider.FileConfigProvider\n"
    )
