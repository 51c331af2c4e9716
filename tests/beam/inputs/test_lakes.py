import json
import shutil
import struct
import uuid
import zlib
from datetime import datetime

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import EDGES, read
from tests.beam.inputs.test_files import Bucket  # noqa: F401  Beam finds it by its scheme.

TABLE = pa.table(
    {"user": [u for u, _ in EDGES], "item": [i for _, i in EDGES], "shop": ["a b/%", "c"] * 5}
)
KEPT = sorted(edge for edge in EDGES if edge[0] != "u2")
SCHEMES = ["", "testbucket:/"]


@pytest.mark.parametrize("configuration", [{}, {"delta.columnMapping.mode": "name"}])
def test_rows_deleted_from_a_delta_table_do_not_count(tmp_path, configuration):
    nested = TABLE.append_column("about", pa.array([{"tags": [{"tag": i}]} for _, i in EDGES]))
    deltalake.write_deltalake(
        tmp_path / "t", nested, partition_by="shop", configuration=configuration
    )
    deltalake.DeltaTable(tmp_path / "t").delete("\"user\" = 'u2'")
    for scheme in SCHEMES:
        result = read(f"{scheme}{tmp_path}/t", left="user", right="about.tags.tag", key="shop")
        assert (sorted(result.pairs), set(result.keys), result.doubts) == (KEPT, {"a b/%", "c"}, [])


def test_a_glob_into_a_delta_table_warns(tmp_path):
    deltalake.write_deltalake(tmp_path / "lake/t", TABLE, partition_by="shop")
    for scheme in SCHEMES:
        for path in ("lake/t/*/*.parquet", "lake/t/shop=c", "lake"):
            assert "lake/t are read without its log" in read(f"{scheme}{tmp_path}/{path}").doubts[0]


def test_a_column_that_was_added_later(tmp_path):
    deltalake.write_deltalake(tmp_path, TABLE.drop_columns("shop").slice(0, 1))
    deltalake.write_deltalake(tmp_path, TABLE, mode="append", schema_mode="merge")
    result = read(tmp_path, key="shop")
    assert (result.pairs, result.reasons) == (EDGES, [(1, "empty key")])


def z85(data):
    letters = (
        "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    )
    words = struct.unpack(f">{len(data) // 4}I", data)
    return "".join(letters[word // 85**power % 85] for word in words for power in range(4, -1, -1))


def test_a_deletion_vector(tmp_path):
    """Written by hand as Delta's protocol says, since deltalake rewrites the file instead."""
    folder = tmp_path / "my table"
    deltalake.write_deltalake(folder, TABLE, configuration={"delta.enableDeletionVectors": "true"})
    first = (folder / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    [added] = (action["add"] for action in map(json.loads, first) if "add" in action)
    bitmap = struct.pack("<IQIIIHHIHH", 1681511377, 1, 0, 12346, 1, 0, 1, 16, 3, 4)
    name = uuid.UUID(int=7)
    stored = (
        b"\x01" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    )
    (folder / f"deletion_vector_{name}.bin").write_bytes(stored)
    vector = {
        "storageType": "u",
        "pathOrInlineDv": z85(name.bytes),
        "offset": 1,
        "sizeInBytes": len(bitmap),
        "cardinality": 2,
    }
    actions = [
        {"remove": {"path": added["path"], "dataChange": True}},
        {"add": added | {"deletionVector": vector}},
    ]
    (folder / "_delta_log" / f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))
    for scheme in SCHEMES:
        assert sorted(read(f"{scheme}{folder}").pairs) == KEPT


def test_a_delta_table_with_a_broken_log(write, tmp_path):
    write("{", f"t/_delta_log/{0:020}.json")
    with pytest.raises(InputError, match="Cannot read the log of the Delta table"):
        read(tmp_path / "t")


@pytest.mark.slow
def test_an_iceberg_table_that_was_changed_and_moved(tmp_path):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=f"file://{tmp_path}/old")
    catalog.create_namespace("n")
    table = catalog.create_table("n.t", TABLE.schema)
    with table.update_spec() as spec:
        spec.add_identity("shop")
    table.append(TABLE)
    whole = table.metadata_location.rpartition("/")[2]
    table.delete("user == 'u2'")
    with table.update_schema() as schema:
        schema.rename_column("item", "product")
    shutil.move(table.location().removeprefix("file://"), tmp_path / "t")
    for scheme in SCHEMES:
        result = read(f"{scheme}{tmp_path}/t", right="product", key="shop")
        assert (sorted(result.pairs), set(result.keys), result.doubts) == (KEPT, {"a b/%", "c"}, [])
        assert "Iceberg table" in read(f"{scheme}{tmp_path}/t/data/**/*.parquet").doubts[0]
    assert sorted(read(tmp_path / "t/metadata" / whole).pairs) == sorted(EDGES)


def rewrite_log(folder, **changes):
    """Update the first commit's actions of each kind by what a function of them gives."""
    log = folder / "_delta_log" / f"{0:020}.json"
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    for kind, body in (pair for action in actions for pair in action.items()):
        body.update(changes[kind](body) if kind in changes else {})
    log.write_text("\n".join(map(json.dumps, actions)))


def with_features(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return lambda _: versions | {"readerFeatures": features, "writerFeatures": features}


def test_delta_features_and_paths_of_other_writers(tmp_path):
    deltalake.write_deltalake(tmp_path, TABLE)
    rewrite_log(
        tmp_path,
        protocol=with_features("typeWidening", "vacuumProtocolCheck"),
        add=lambda added: {"path": f"file:{tmp_path}/{added['path']}"},
    )
    assert read(tmp_path).pairs == EDGES
    rewrite_log(tmp_path, protocol=with_features("fromTheFuture"))
    with pytest.raises(InputError, match=r"feature that deltalake .* cannot read.*fromTheFuture"):
        read(tmp_path)


def test_delta_columns_that_are_mapped_by_id(tmp_path):
    def mapped(metadata):
        schema = json.loads(metadata["schemaString"])
        for number, field in enumerate(schema["fields"], 1):
            known = {"id": number, "physicalName": f"col-{number}"}
            field["metadata"] = {f"delta.columnMapping.{k}": value for k, value in known.items()}
        mode = {"delta.columnMapping.mode": "id", "delta.columnMapping.maxColumnId": "3"}
        return {"schemaString": json.dumps(schema), "configuration": mode}

    def swapped(added):
        fields = [
            pa.field(f"col-{3 - n}", pa.string(), metadata={"PARQUET:field_id": str(n)})
            for n in (1, 2)
        ]
        stored = pa.table(TABLE.columns[:2], schema=pa.schema(fields))
        pq.write_table(stored, tmp_path / added["path"])
        return {"stats": None}

    deltalake.write_deltalake(tmp_path, TABLE)
    versions = {"minReaderVersion": 2, "minWriterVersion": 5}
    rewrite_log(tmp_path, protocol=lambda _: versions, metaData=mapped, add=swapped)
    assert read(tmp_path).pairs == EDGES


DATED = TABLE.append_column(
    "at", pa.array([datetime(2024, 1, 1 + n, microsecond=500) for n in range(10)])
)
RULED_OUT = {
    "user >= 'u3'": (EDGES[5:], 5),
    "at > '2024-01-05 00:00:00.0004'": (EDGES[4:], 2),
    "shop = 'c' and user <> 'u4'": (EDGES[1:9:2], 5),
}


def check_pushdown(folder):
    for where, (pairs, unread) in RULED_OUT.items():
        result = read(folder, left="user", right="item", where=where)
        assert (sorted(result.pairs), result.left_out) == (sorted(pairs), 10 - len(pairs))
        assert f"Where: {unread} rows are ruled out" in result.description, where


def test_a_delta_log_rules_out_files(tmp_path):
    for part in (DATED[:5], DATED[5:]):
        deltalake.write_deltalake(tmp_path, part, mode="append", partition_by="shop")
    check_pushdown(tmp_path)


@pytest.mark.slow
def test_iceberg_manifests_rule_out_files_and_a_dropped_table_is_not_read(tmp_path):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=f"file://{tmp_path}")
    catalog.create_namespace("n")
    table = catalog.create_table("n.t", DATED.schema)
    with table.update_spec() as spec:
        spec.add_identity("shop")
    table.append(DATED[:5])
    table.append(DATED[5:])
    check_pushdown(folder := table.location())

    catalog.drop_table("n.t")
    table = catalog.create_table("n.t", TABLE.schema)
    table.append(TABLE[:2])
    with pytest.raises(UsageError, match="a table that was dropped"):
        read(folder)
    (tmp_path / "n/t/metadata/version-hint.text").write_text(table.metadata_location.split("/")[-1])
    assert read(folder).pairs == EDGES[:2]
