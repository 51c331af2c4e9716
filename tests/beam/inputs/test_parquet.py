import uuid
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import micros, plan, read

ID = uuid.UUID("123e4567-e89b-12d3-a456-426614174000")


@pytest.fixture
def parquet(tmp_path):
    def parquet(columns, name="edges.parquet", **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path, **options)
        return path

    return parquet


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([7, None], pa.int8()), "7"),
        (pa.array([2**32 - 1, None], pa.uint32()), "4294967295"),
        (pa.array([17850.0, float("nan")]), "17850"),
        (pa.array([1.5, float("inf")]), "1.5"),
        (pa.array([Decimal("17850.00"), None]), "17850"),
        (pa.array([Decimal(0), None], pa.decimal128(38, 18)), "0"),
        (pa.array([Decimal(10**20), None]), str(10**20)),
        (pa.array(["0120", " "]), "0120"),
        (pa.array(["e\u0301\u00a0", "\u00a0"]), "é"),
        (pa.array(["a", ""], pa.large_string()), "a"),
        (pa.array(["a", None]).dictionary_encode(), "a"),
        (pa.array([b"caf\xc3\xa9", None]), "café"),
        (pa.array([b"\xff\x00", None]), "ff00"),
        (pa.array([ID.bytes, None], pa.binary(16)), str(ID)),
        (pa.array([ID.bytes, None], pa.uuid()), str(ID)),
        (pa.array([date(2024, 1, 31), None]), "2024-01-31"),
        (pa.array([datetime(2024, 1, 31, 8), None]), "2024-01-31 08:00:00"),
        (pa.array([True, None]), "true"),
    ],
    ids=lambda value: str(getattr(value, "type", value)),
)
def test_any_type_is_an_id_and_a_key(parquet, column, expected):
    path = parquet({"a": column, "b": [1, 1], "c": [2, 2]})
    as_id, as_key = read(path, left="a"), read(path, left="b", right="c", key="a")
    assert (as_id.pairs, as_id.reasons) == ([(expected, "1")], [(2, "empty left id")])
    assert (as_key.keys, as_key.reasons) == ([expected], [(2, "empty key")])


def test_unsigned_ids_equal_their_text(parquet, write):
    numbers = [5, 2**63, 2**64 - 1]
    typed = parquet({"left": pa.array(numbers, pa.uint64()), "right": [1, 1, 1]})
    text = write("".join(f"{number},1\n" for number in numbers))
    assert read(typed).pairs == read(text).pairs


def test_text_read_as_a_dictionary_keeps_its_rows(parquet):
    left = ["a", "b", None, " ", "17850.0"] * 2000
    result = read(
        parquet({"left": left, "right": range(10_000), "k": ["1", "1.0"] * 5000}), key="k"
    )
    assert result.pairs[:4] == [("a", "0"), ("b", "1"), ("17850.0", "4"), ("a", "5")]
    assert result.reasons[:3] == [(3, "empty left id"), (4, "empty left id"), (8, "empty left id")]
    assert set(result.keys) == {"1"}


def test_rejected_rows_have_their_file_row_and_values(parquet):
    path = parquet({"left": [1, 2, None], "right": ["a", "b", "c"]}, row_group_size=1)
    assert read(path).rejected == [
        {"reason": "empty left id", "origin": str(path), "row": 3, "raw": b"left=, right=c"}
    ]


def test_int96_times_keep_far_years(parquet):
    times = pa.array([datetime(2024, 1, 31), datetime(9999, 12, 31)], pa.timestamp("us"))
    path = parquet({"a": [1, 2], "b": [1, 2], "t": times}, use_deprecated_int96_timestamps=True)
    assert read(path, time="t").times == [micros("2024-01-31T00:00"), micros("9999-12-31T00:00")]


def test_a_folder_from_spark_with_differing_types(parquet, write, tmp_path):
    noon = datetime(2024, 1, 31, 12)
    parquet({"u": [1], "i": ["a"], "t": pa.array([noon], pa.timestamp("ns"))}, "d/part-0.parquet")
    parquet({"i": ["b"], "u": [2.0], "t": ["2024-01-31T13:00+01:00"]}, "d/part-1.parquet")
    parquet({"U": ["3"], "I": [b"c"], "T": [1706702400000]}, "d/part-2")
    parquet({"u": pa.nulls(0), "i": pa.nulls(0), "t": pa.nulls(0)}, "d/part-3.parquet")
    parquet({}, "d/part-4.parquet")
    parquet({"u": [9], "i": ["z"], "t": [0]}, "d/_temporary/0/part-5.parquet")
    for name, content in {"_SUCCESS": "", ".part-0.parquet.crc": "x", "part-6.parquet": ""}.items():
        write(content, f"d/{name}")
    result = read(tmp_path / "d", time="t")
    assert result.pairs == [("1", "a"), ("2", "b"), ("3", "c")]
    assert set(result.times) == {micros("2024-01-31T12:00")}


def test_partition_folders_are_columns(parquet, tmp_path):
    for country in ("C%C3%B4te d%27Ivoire", "UK", "__HIVE_DEFAULT_PARTITION__"):
        parquet({"left": [1], "right": [2]}, f"d/country={country}/day=2024-01-31/0.parquet")
    result = read(tmp_path / "d", key="Country", time="day")
    assert result.keys == ["Côte d'Ivoire", "UK"]
    assert result.times == [micros("2024-01-31T00:00")] * 2
    assert result.reasons == [(1, "empty key")]


def test_struct_fields_have_dotted_names(parquet):
    path = parquet({"user": [{"id": 1, "tags": ["x"]}, None, {"id": 3}], "item": [4, 5, 6]})
    assert read(path, left="user.id", right="item").pairs == [("1", "4"), ("3", "6")]
    with pytest.raises(UsageError, match="one value a row"):
        plan(path, left="user.id", right="item", key="user.tags")


def test_an_unknown_column_lists_the_others(parquet):
    with pytest.raises(UsageError, match=r"no column 'usr' for `left`.*'user', 'item'"):
        plan(parquet({"user": [1], "item": [2]}), left="usr")


@pytest.mark.parametrize(
    "times",
    [
        pa.array([86_400, 3 * 86_400], pa.timestamp("s")),
        pa.array([86_400 * 10**9, 3 * 86_400 * 10**9], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([1, 3], pa.date32()),
        pa.array([86_400, 3 * 86_400], pa.int32()),
    ],
    ids=lambda times: str(times.type),
)
def test_the_footer_gives_rows_and_times(parquet, times):
    path = parquet({"a": [1, 2], "b": [1, 2], "t": times})
    [split] = plan(path, time="t").splits
    assert split.rows == 2
    assert list(split.time_range) == read(path, time="t").times == [86_400e6, 3 * 86_400e6]


def test_small_row_groups_share_a_split_and_other_columns_are_not_read(parquet):
    ids = np.arange(1_200_000)
    path = parquet({"a": ids, "b": ids, "c": ids}, row_group_size=100_000, use_dictionary=False)
    footer = pq.read_metadata(path)
    with path.open("r+b") as file:
        file.seek(footer.row_group(0).column(2).data_page_offset)
        file.write(b"\xff" * 100)
    splits = plan(path).splits
    assert [edges.row for split in splits for edges, _ in split.read()] == [
        range(1, 1_000_001),
        range(1_000_001, 1_200_001),
    ]
    with pytest.raises(InputError, match=r"edges\.parquet is cut or corrupt"):
        list(plan(path, right="c").splits[0].read())


@pytest.mark.parametrize("kept", [3, 4, 100, -1])
def test_a_cut_file_is_named(parquet, write, kept):
    whole = parquet({"a": range(100), "b": range(100)}).read_bytes()
    with pytest.raises(InputError, match=r"cut\.parquet is cut or corrupt"):
        read(write(whole[:kept], "cut.parquet"))


def test_arrow_files_and_streams(tmp_path, write):
    table = pa.table({"a": pa.array(["x", None, "y"], pa.string_view()), "b": [1, 2, 3]})
    pyarrow.feather.write_feather(table, tmp_path / "file", chunksize=1)
    with pa.ipc.new_stream(tmp_path / "stream", table.schema) as stream:
        stream.write_table(table)
    for name in ("file", "stream"):
        result = read(tmp_path / name)
        assert (result.pairs, result.reasons) == ([("x", "1"), ("y", "3")], [(2, "empty left id")])
        with pytest.raises(InputError, match="cut is cut or corrupt"):
            read(write((tmp_path / name).read_bytes()[:-30], "cut"))


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_text_in_the_encodings_of_parquet_2(tmp_path, encoding):
    table = pa.table({"user": ["a"] * 500, "item": ["b"] * 500})
    pq.write_table(table, tmp_path / "e.parquet", use_dictionary=False, column_encoding=encoding)
    assert read(tmp_path / "e.parquet").pairs == [("a", "b")] * 500
