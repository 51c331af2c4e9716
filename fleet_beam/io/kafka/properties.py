"""Settings from a Java properties file, as Kafka's clients and schema registries take them."""

from __future__ import annotations

import os

import javaproperties

from fleet_beam.io.storage.folders import open_file
from fleet_beam.model.errors import UsageError


def read_properties(path: str | os.PathLike[str]) -> dict[str, str]:
    """The settings in a file such as Kafka's own tools take, in UTF-8 or else Latin-1."""
    try:
        with open_file(os.fspath(path)) as file:
            data = file.read()
    except OSError as error:
        cause = error.strerror or error
        raise UsageError(f"cannot read the properties in {path}: {cause}") from None
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    try:
        return javaproperties.loads(text)
    except javaproperties.InvalidUEscapeError:
        # The error's own text would quote the line, which may be a password.
        raise UsageError(
            f"cannot read the properties in {path}: a backslash before u must begin an "
            "escape such as \\u00e9; write a backslash itself as two"
        ) from None
