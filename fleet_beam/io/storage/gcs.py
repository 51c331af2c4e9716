"""`gs://` paths, through one client that Beam makes from the pipeline's options.

Beam's own file system (2.78) makes a new client for every call, finds that an object is missing
only when it is read, raises Google's errors, which are no `OSError`, and has no conditional write.
"""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from apache_beam.options.pipeline_options import GoogleCloudOptions, PipelineOptions

from fleet_beam.io.storage import objects
from fleet_beam.io.storage.objects import ObjectStore, split_url
from fleet_beam.io.storage.stores import Entry
from fleet_beam.model.errors import UsageError

try:
    from apache_beam.io.gcp import gcsio
    from google.api_core import exceptions as google
    from google.auth.exceptions import GoogleAuthError
    from google.cloud.storage.retry import DEFAULT_RETRY
except ImportError:
    raise UsageError("gs:// paths need Google's client; install fleet-beam[gcp].") from None


class GcsStore(ObjectStore):
    """Google Cloud Storage."""

    def starting_with(self, prefix: str) -> Iterator[Entry]:
        name, start = split_url(prefix)
        with _bucket(prefix, missing=objects.NO_BUCKET) as bucket:
            for blob in bucket.list_blobs(prefix=start):
                yield Entry(f"gs://{name}/{blob.name}", blob.size, blob.updated.timestamp())

    def add(self, path: str, data: bytes) -> None:
        # The condition settles a race. Asking first spares an upload that would be refused.
        if self.exists(path):
            raise FileExistsError(path)
        with _blob(path, missing=objects.NO_BUCKET) as blob:
            try:
                blob.upload_from_string(data, "application/octet-stream", if_generation_match=0)
            except google.PreconditionFailed:
                raise FileExistsError(path) from None

    def move(self, source: str, target: str) -> None:
        with _blob(target) as new, _blob(source) as old:
            # A large object takes several calls, and appears after the last.
            token, _, _ = new.rewrite(old, retry=DEFAULT_RETRY)
            while token:
                token, _, _ = new.rewrite(old, token, retry=DEFAULT_RETRY)
        self.delete([source])

    def delete(self, paths: Sequence[str]) -> None:
        for path in paths:
            with contextlib.suppress(FileNotFoundError), _blob(path) as blob:
                blob.delete(retry=DEFAULT_RETRY)

    def _describe(self, path: str) -> tuple[int, Any]:
        with _blob(path) as blob:
            blob.reload()
        return blob.size, blob.generation

    def _fetch(self, path: str, offset: int, size: int, version: Any = None) -> bytes:
        with _blob(path) as blob:
            return blob.download_as_bytes(
                start=offset,
                end=offset + size - 1,
                raw_download=True,
                if_generation_match=version,
                checksum=None,  # An object's checksum says nothing of a part.
            )

    def _upload(self, path: str, file: BinaryIO) -> None:
        size = file.seek(0, 2)
        with _blob(path, missing=objects.NO_BUCKET) as blob:
            blob.upload_from_file(file, rewind=True, size=size, retry=DEFAULT_RETRY)


@contextlib.contextmanager
def _blob(path: str, missing: tuple[int, str] = objects.NO_OBJECT) -> Iterator[Any]:
    with _bucket(path, missing) as bucket:
        yield bucket.blob(split_url(path)[1])


@contextlib.contextmanager
def _bucket(path: str, missing: tuple[int, str]) -> Iterator[Any]:
    """The bucket of `path`. Failures become errors about `path`; `missing` is what 404 means."""
    try:
        yield objects.shared_client(_connect).bucket(split_url(path)[0])
    except google.NotFound as error:
        raise OSError(*missing, path) from error
    except google.PreconditionFailed as error:
        raise OSError(*objects.CHANGED, path) from error
    except (google.Forbidden, google.Unauthorized, GoogleAuthError) as error:
        cure = "check the credentials, and the account's roles on the bucket"
        raise OSError(errno.EACCES, f"{error}; {cure}", path) from error
    except google.GoogleAPIError as error:
        raise OSError(errno.EIO, str(error), path) from error


def _connect(options: Any) -> Any:
    """Beam's client. Unlike Beam, this looks for no credentials under `--no_auth`."""
    if not isinstance(options, PipelineOptions):
        options = PipelineOptions.from_dictionary(options or {})
    signs_in = not options.view_as(GoogleCloudOptions).no_auth
    return gcsio.create_storage_client(options, use_credentials=signs_in)
