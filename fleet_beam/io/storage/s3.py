"""`s3://` paths, through one boto3 client that Beam's `--s3_*` options configure.

Beam's own S3 file system (2.78) makes a new client for every call, asks for the rest of an object
whatever part is read, cannot write an empty object, and takes a missing bucket for an empty one.
"""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from apache_beam.options.pipeline_options import PipelineOptions

from fleet_beam.io.storage import objects
from fleet_beam.io.storage.objects import ObjectStore, split_url
from fleet_beam.io.storage.stores import Entry
from fleet_beam.model.errors import UsageError

try:
    from apache_beam.io.aws.clients.s3.boto3_client import Client
    from boto3.exceptions import Boto3Error
    from botocore import exceptions as boto
except ImportError:
    raise UsageError("s3:// paths need boto3; install fleet-beam[s3].") from None

_MOST_DELETES = 1_000
_READ_ATTEMPTS = 3


class S3Store(ObjectStore):
    """Amazon S3, or a store that speaks its protocol."""

    def starting_with(self, prefix: str) -> Iterator[Entry]:
        bucket, key = _address(prefix).values()
        with _client(prefix) as client:
            for page in client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key):
                for item in page.get("Contents", ()):
                    path = f"s3://{bucket}/{item['Key']}"
                    yield Entry(path, item["Size"], item["LastModified"].timestamp())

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

    def _describe(self, path: str) -> tuple[int, Any]:
        with _client(path) as client:
            head = client.head_object(**_address(path))
        return head["ContentLength"], head["ETag"]

    def _fetch(self, path: str, offset: int, size: int, version: Any = None) -> bytes:
        request = {**_address(path), "Range": f"bytes={offset}-{offset + size - 1}"}
        request |= {} if version is None else {"IfMatch": version}
        with _client(path) as client:
            # boto3 repeats a request that fails, but not one whose answer breaks off.
            for _ in range(_READ_ATTEMPTS - 1):
                body = client.get_object(**request)["Body"]
                with contextlib.suppress(boto.BotoCoreError):
                    return body.read()
            return client.get_object(**request)["Body"].read()

    def _upload(self, path: str, file: BinaryIO) -> None:
        with _client(path) as client:
            client.upload_fileobj(file, **_address(path))


def _address(path: str) -> dict[str, str]:
    bucket, key = split_url(path)
    return {"Bucket": bucket, "Key": key}


@contextlib.contextmanager
def _client(path: str) -> Iterator[Any]:
    """The client for this process's pipeline options. Its failures become errors about `path`."""
    try:
        yield objects.shared_client(_connect)
    except (boto.BotoCoreError, boto.ClientError, Boto3Error) as error:
        raise OSError(*_explain(error), path) from error


def _connect(options: Any) -> Any:
    return Client(options or PipelineOptions([])).client


def _status(error: Any) -> int:
    return error.response["ResponseMetadata"]["HTTPStatusCode"]


def _explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, boto.NoCredentialsError):
        return errno.EACCES, "no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    if isinstance(error, boto.ConnectionError):
        return errno.EIO, f"{error}; check the network, and --s3_endpoint_url"
    if isinstance(error, boto.ClientError):
        if error.response["Error"].get("Code") == "NoSuchBucket":
            return objects.NO_BUCKET
        if _status(error) == 404:
            return objects.NO_OBJECT
        if _status(error) == 412:
            return objects.CHANGED
        if _status(error) == 403:
            return errno.EACCES, f"{error}; check the credentials, and the bucket's policy"
    return errno.EIO, str(error)
