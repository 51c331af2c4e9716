"""A client for the part of Confluent's schema registry that a reader needs."""

from __future__ import annotations

import itertools
import os
import re
import time
import uuid
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlsplit

import requests

from fleet_beam.io.messages.registry_access import check_access, request_arguments
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import FleetBeamError, UsageError
from fleet_beam.model.notices import notice

PATIENCE_SECONDS = 300.0
"""How long to wait for the registry. Then the bundle fails, and the runner reads it again."""
LONGEST_PAUSE_SECONDS = 5.0
_TIMEOUT_SECONDS = 10
_NOT_FOUND = (40401, 40402, 40403)  # The registry's codes for a subject, a version and a schema.
_CONTEXT = re.compile(r":\.[^:]*:")  # As in the subject ":.staging:orders-value".


class RegistryError(FleetBeamError):
    """The registry gave no answer. That is no fault of a message, so none is rejected for it."""


@dataclass(frozen=True)
class Registry:
    """Where the registry is. It holds no secret, only the path of the file that does."""

    url: str
    properties: str | None = None
    topic: str | None = None

    @classmethod
    def checked(
        cls, url: str, properties: str | os.PathLike[str] | None, topic: str | None
    ) -> Registry:
        """A registry whose URL and properties are fit for use."""
        if "@" in url or "?" in url:
            raise UsageError(
                "`schema_registry` seems to hold a password or a token, which would be stored with "
                "the job; put basic.auth.user.info=USER:PASSWORD or bearer.auth.token=TOKEN in a "
                "file, and name that with `schema_registry_properties`."
            )
        try:
            parts = urlsplit(url)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound:
            raise UsageError(f"`schema_registry` is {url!r}; give a URL such as http://host:8081.")
        path = None if properties is None else os.fspath(properties)
        if path:
            path = path if scheme_of(path) else os.path.abspath(path)  # noqa: PTH100
            check_access(url, path)
        return cls(url.rstrip("/"), path, topic)

    def schema(self, schema_id: int | uuid.UUID) -> dict[str, Any] | None:
        """The registry's entry for an id or a GUID, or None if it says that there is none.

        Each of a registry's contexts has ids of its own. The topic's subject says which is meant.
        """
        if isinstance(schema_id, uuid.UUID):
            return self._get(f"schemas/guids/{schema_id}")
        path = f"schemas/ids/{schema_id}"
        return (self.topic and self._get(f"{path}?subject={self.topic}-value")) or self._get(path)

    def references(self, entry: dict[str, Any], seen: set[str] | None = None) -> list[str]:
        """The text of each schema that an entry uses, after those that it uses in turn."""
        seen, texts = set() if seen is None else seen, []
        context = _CONTEXT.match(entry.get("subject") or "")
        for reference in entry.get("references") or ():
            subject = reference["subject"]
            if context and not _CONTEXT.match(subject):
                subject = context[0] + subject
            path = f"subjects/{quote(subject, safe='')}/versions/{reference['version']}"
            if path not in seen:
                seen.add(path)
                if used := self._get(path) or self._get(f"{path}?deleted=true"):
                    texts += [*self.references({**used, "subject": subject}, seen), used["schema"]]
        return texts

    def _get(self, path: str) -> dict[str, Any] | None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        for attempt in itertools.count():
            try:
                return self._ask(path)
            except RegistryError as error:
                trouble = f"The schema registry at {self.url} {error}"
            if time.monotonic() >= deadline:
                break
            notice(self.url, f"{trouble}. Messages wait for it, and none is lost.")
            time.sleep(min(0.1 * 2 ** min(attempt, 10), LONGEST_PAUSE_SECONDS))
        raise RegistryError(f"{trouble}. The messages that wait for it will be read again.")

    def _ask(self, path: str) -> dict[str, Any] | None:
        try:
            with request_arguments(self.url, self.properties) as access:
                response = requests.get(f"{self.url}/{path}", timeout=_TIMEOUT_SECONDS, **access)
        except (UsageError, UnicodeError) as error:
            cause = error if isinstance(error, UsageError) else "they are not ASCII"
            raise RegistryError(f"cannot be asked without its properties ({cause})") from None
        except requests.exceptions.SSLError:
            raise RegistryError(
                "has a certificate that is not trusted, or does not trust the job's; check the "
                "ssl settings in `schema_registry_properties`"
            ) from None
        except OSError as error:  # Its text could quote a header, and so a secret.
            raise RegistryError(f"does not answer ({type(error).__name__})") from None
        try:
            answer = dict(response.json())
        except (ValueError, TypeError):
            answer = {}
        if response.ok and "schema" in answer:
            return answer
        if response.status_code == 404 and answer.get("error_code") in _NOT_FOUND:
            return None
        if response.status_code in (401, 403):
            raise RegistryError(
                f"refuses the job (HTTP {response.status_code}); check `schema_registry_properties`"
            )
        raise RegistryError(f"answers with HTTP {response.status_code} and no schema")
