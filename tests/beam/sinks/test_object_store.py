"""Output, spilled runs and saved runs on a file system that has no folders."""

import io

import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem
from apache_beam.options.pipeline_options import PipelineOptions

import fleet_beam as fb
from fleet_beam.batch import sorting
from fleet_beam.transforms.replay import replay
from tests.beam.transforms.running import archive, orders

OBJECTS = {}


class Upload(io.BytesIO):
    def __init__(self, path):
        super().__init__()
        self.path = path

    def close(self):
        if not self.closed:
            OBJECTS[self.path] = self.getvalue()
        super().close()


class MemoryStore(LocalFileSystem):
    @classmethod
    def scheme(cls):
        return "memorystore"

    def has_dirs(self):
        return False

    def mkdirs(self, path):
        pass

    def exists(self, path):
        return path in OBJECTS

    def create(self, path, mime_type=None, compression_type=None):
        return Upload(path)

    def open(self, path, mime_type=None, compression_type=None):
        return io.BytesIO(OBJECTS[path])

    def rename(self, sources, targets):
        for source, target in zip(sources, targets, strict=True):
            OBJECTS[target] = OBJECTS.pop(source)

    def delete(self, paths):
        for path in paths:
            del OBJECTS[path]

    def _list(self, prefix):
        return [
            FileMetadata(path, len(OBJECTS[path])) for path in OBJECTS if path.startswith(prefix)
        ]


def test_a_replay_spills_saves_and_resumes_in_an_object_store(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "INLINE_ROWS", 1)
    path, saved = archive(orders(), tmp_path / "orders.parquet"), "memorystore://b/saved"

    def run(path, overwrite=False, resume=None):
        options = PipelineOptions([], temp_location="memorystore://b/temp")
        estimate = fb.EstimateButterflies(save=saved, resume=resume)
        read = fb.ReadEdges(path, key="shop")
        done = replay(read, estimate, "memorystore://b/out", options=options, overwrite=overwrite)
        return sum(pq.read_table(io.BytesIO(OBJECTS[done.estimates]))["edges"].to_pylist())

    assert run(path) == 1_500
    with pytest.raises(fb.OutputError, match="earlier run"):
        run(path, resume=saved)
    more = archive(orders()[:1_000], tmp_path / "more.parquet")
    assert run(more, overwrite=True, resume=saved) == 2_500
    assert sorted(OBJECTS) == [
        "memorystore://b/out/estimates/estimates.parquet",
        "memorystore://b/out/rejected/rejected.parquet",
        "memorystore://b/saved/streams.parquet",
    ]
