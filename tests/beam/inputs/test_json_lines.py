import json

import pytest

from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import micros, read


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def test_nested_fields_among_others(write):
    review = {"stars": 5.0, "by": {"id": "A2X"}, "item.id": "0031852", "at": 1252800000, "x": [{}]}
    result = read(write(lines([review] * 50)), left="BY.id", right="item.id", time="at")
    assert result.pairs == [("A2X", "0031852")] * 50
    assert result.times == [micros("2009-09-13T00:00")] * 50


def test_types_and_order_may_change_from_line_to_line(write):
    odd = [{"b": 1, "a": "x"}, {"a": 10**20, "b": 2.0}, {"A": 2**53 + 1, "b": True}]
    result = read(write(lines([{"a": 1.0, "b": 2}] * 2000 + odd + [{"a": 3, "b": 4}] * 100)))
    assert result.pairs[1999:2004] == [
        ("1", "2"),
        ("x", "1"),
        (str(10**20), "2"),
        (str(2**53 + 1), "true"),
        ("3", "4"),
    ]


def test_bad_lines_are_rejected_by_number(write):
    good = lines([{"a": 1, "b": 2}] * 50)
    deep = '{"a": 1, "b": 2, "c": ' + "[" * 100_000 + "]" * 100_000 + "}"
    result = read(write(f'{{oops\n{good}\n{{"a": null, "b": 1}}\n{{"b": 1}}\n{deep}\n{good}'))
    assert len(result.pairs) == 100
    assert result.reasons == [
        (1, "not a JSON object"),
        (53, "empty left id"),
        (54, "no left field"),
        (55, "JSON nested over 200 deep"),
    ]
    assert result.rejected[0]["raw"] == b"{oops"


@pytest.mark.parametrize(
    "text",
    [
        '[\n{"a": 1, "b": 2},\n{"a": 3, "b": 4}\n]\n',
        '[{"a": 1, "b": 2},\n {"a": 3, "b": 4}]',
        '// note\n{"a": 1, "b": 2}\r\n  \r\n{"b": 4, "a": 3}',
        "[1, 2]\n[3, 4]\n",
        "\ufeff[[1, 2], [3, 4]]",
        '{\n  "a": 1,\n  "b": 2\n}\n{\n  "a": 3,\n  "b": 4\n}\n',
    ],
)
def test_other_layouts(write, text):
    assert read(write(text)).pairs == [("1", "2"), ("3", "4")]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[{"a": 1, "b": 2}, {"a": 3, "b": 4}', r"edges\.txt is cut or corrupt"),
        ("{'a': 1, 'b': 2}\n", "one JSON object a line"),
        ('{"a": 1, "b": 2}\n{"a": 3, "b', r"edges\.txt is cut.*line 2"),
    ],
)
def test_refusals_name_the_cause(write, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(write(text))


@pytest.mark.parametrize("block_bytes", [7, 4096])
def test_an_array_with_brackets_in_its_strings(write, monkeypatch, block_bytes):
    monkeypatch.setattr("fleet_beam.io.files.text.lines.MAX_CHUNK_BYTES", block_bytes)
    ids = ['}"]', "\\", '\\"{', "[é", "\\\\"] * 3
    result = read(write(json.dumps([{"a": id_, "b": 1, "c": [{}]} for id_ in ids], indent=1)))
    assert (result.pairs, result.rows) == ([(id_, "1") for id_ in ids], list(range(1, 16)))


def test_an_unknown_field_lists_the_others(write):
    with pytest.raises(UsageError, match=r"'user\.id', 'item'"):
        read(write('{"user": {"id": 1}, "item": 2}\n'), left="user")


def test_a_field_of_numbers_and_text_is_left_to_the_scanner(write, monkeypatch):
    monkeypatch.setattr("fleet_beam.io.rows.json_records._by_python", None)
    codes = [71053, "85123A", -7, "0120", 10**20] * 20
    text = lines({"note": '"code": 1,', "item": {"code": code}, "user": 1} for code in codes)
    result = read(write(text), left="user", right="item.code")
    assert result.pairs == [("1", str(code)) for code in codes]
