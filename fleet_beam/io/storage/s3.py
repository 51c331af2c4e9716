"""`s3://` paths, through one boto3 client that Beam's `--s3_*` options configure.

Beam's own S3 file system (2.78) makes a new client for every call, asks for the rest of an object
whatever part is read, cannot write an empty object, and takes a missing bucket for an empty one.
"""

from __future__ import annotations

import contextlib
import errno
import io
import tempfile
import threading
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, cast

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider

from fleet_beam.io.storage.stores import Entry, Store
from fleet_beam.model.errors import UsageError

try:
    from apache_beam.io.aws.clients.s3.boto3_client import Client
    from boto3.exceptions import Boto3Error
    from botocore import exceptions as boto
except ImportError:
    raise UsageError("s3:// paths need boto3; install fleet-beam[s3].") from None

_LEAST_READ, _MOST_READ_AHEAD = 64 << 10, 16 << 20
_MOST_IN_MEMORY = 64 << 20
_MOST_DELETES = 1_000
_READ_ATTEMPTS = 3

_lock = threading.Lock()
_connection: tuple[object, Any] | None = None


class S3Store(Store):
    """Amazon S3, or a store that speaks its protocol."""

    def starting_with(self, prefix: str) -> Iterator[Entry]:
        bucket, key = _address(prefix).values()
        with _client(prefix) as client:
            for page in client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key):
                for item in page.get("Contents", ()):
                    path = f"s3://{bucket}/{item['Key']}"
                    yield Entry(path, item["Size"], item["LastModified"].timestamp())

    def exists(self, path: str) -> bool:
        try:
            with _client(path) as client:
                client.head_object(**_address(path))
        except FileNotFoundError:
            return False
        return True

    def open(self, path: str) -> BinaryIO:
        return io.BufferedReader(_Download(path))

    def read_range(self, path: str, offset: int, size: int) -> bytes:
        return _fetch(path, offset, size) if size else b""

    @contextlib.contextmanager
    def create(self, path: str) -> Iterator[BinaryIO]:
        with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY) as file:
            yield cast(BinaryIO, file)
            file.seek(0)
            with _client(path) as client:
                client.upload_fileobj(file, **_address(path))

    def add(self, path: str, data: bytes) -> None:
        with _client(path) as client:
            try:
                client.put_object(**_address(path), Body=data, IfNoneMatch="*")
            except boto.ClientError as error:
                if _status(error) in (409, 412):
                    raise FileExistsError(path) from None
                if _status(error) != 501:
                    raise
                super().add(path, data)  # This store has no conditional writes.

    def move(self, source: str, target: str) -> None:
        with _client(target) as client:
            client.copy(_address(source), **_address(target))
        self.delete([source])

    def delete(self, paths: Sequence[str]) -> None:
        for start in range(0, len(paths), _MOST_DELETES):
            keys = [{"Key": _address(path)["Key"]} for path in paths[start : start + _MOST_DELETES]]
            bucket = _address(paths[start])["Bucket"]
            with _client(paths[start]) as client:
                answer = client.delete_objects(Bucket=bucket, Delete={"Objects": keys})
            for failure in answer.get("Errors", ()):
                raise OSError(errno.EACCES, failure["Message"], f"s3://{bucket}/{failure['Key']}")


class _Download(io.RawIOBase):
    """Fetches the ranges that are read, and reads further ahead the longer it is read in order."""

    def __init__(self, path: str) -> None:
        with _client(path) as client:
            head = client.head_object(**_address(path))
        self._path, self._size, self._version = path, head["ContentLength"], head["ETag"]
        self._position = 0
        self._fetched, self._fetched_at = memoryview(b""), 0
        self._in_order = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def readall(self) -> bytes:
        rest = bytearray(max(self._size - self._position, 0))
        done = 0
        while done < len(rest):
            done += self.readinto(memoryview(rest)[done:])
        return bytes(rest)

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        start = self._position - self._fetched_at
        if not 0 <= start < len(self._fetched):
            self._in_order = self._in_order + start if start == len(self._fetched) else 0
            size = max(len(buffer), _LEAST_READ, min(self._in_order // 2, _MOST_READ_AHEAD))
            data = _fetch(self._path, self._position, size, IfMatch=self._version)
            self._fetched, self._fetched_at, start = memoryview(data), self._position, 0
        part = self._fetched[start : start + len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)


def _fetch(path: str, offset: int, size: int, **conditions: str) -> bytes:
    request = {**_address(path), "Range": f"bytes={offset}-{offset + size - 1}", **conditions}
    with _client(path) as client:
        # boto3 repeats a request that fails, but not one whose answer breaks off.
        for _ in range(_READ_ATTEMPTS - 1):
            body = client.get_object(**request)["Body"]
            with contextlib.suppress(boto.BotoCoreError):
                return body.read()
        return client.get_object(**request)["Body"].read()


def _address(path: str) -> dict[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


@contextlib.contextmanager
def _client(path: str) -> Iterator[Any]:
    """The client for this process's pipeline options. Its failures become errors about `path`."""
    global _connection
    try:
        with _lock:
            options = FileSystems._pipeline_options or RuntimeValueProvider.runtime_options
            if _connection is None or _connection[0] is not options:
                _connection = options, Client(options or PipelineOptions([])).client
            client = _connection[1]
        yield client
    except (boto.BotoCoreError, boto.ClientError, Boto3Error) as error:
        raise OSError(*_explain(error), path) from error


def _status(error: Any) -> int:
    return error.response["ResponseMetadata"]["HTTPStatusCode"]


def _explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, boto.NoCredentialsError):
        return errno.EACCES, "no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    if isinstance(error, boto.ConnectionError):
        return errno.EIO, f"{error}; check the network, and --s3_endpoint_url"
    if isinstance(error, boto.ClientError):
        if error.response["Error"].get("Code") == "NoSuchBucket":
            return errno.ENXIO, "there is no such bucket; check its name, or create it"
        if _status(error) == 404:
            return errno.ENOENT, "there is no such object"
        if _status(error) == 412:
            return errno.ESTALE, "it changed while it was read; run again once it is whole"
        if _status(error) == 403:
            return errno.EACCES, f"{error}; check the credentials, and the bucket's policy"
    return errno.EIO, str(error)
