import pytest

from fleet_beam.io.rows.options import MAX_ID_BYTES, MAX_LINE_BYTES
from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import micros, plan, read
from tests.beam.inputs.samples import PAIRS, TABLES


@pytest.mark.parametrize("text", TABLES, ids=lambda text: repr(text[:40]))
def test_the_same_edges_however_written(write, text):
    result = read(write(text))
    assert (result.pairs, result.rejected) == (PAIRS, [])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(write, encoding):
    path = write("usuário,item\r\nJosé,5 €\r\nZoë,œuf\r\n".encode(encoding))
    assert read(path, left="USUÁRIO").pairs == [("José", "5 €"), ("Zoë", "œuf")]


def test_one_stray_byte_spoils_no_other_letter(write):
    assert read(write("José,1\n".encode() + b"Jos\xe9,2\n")).pairs == [("José", "1"), ("José", "2")]


def test_a_named_encoding_is_kept_to(write):
    path = write("Нити,1\n".encode("cp1251"))
    assert read(path, encoding="cp1251").pairs == [("Нити", "1")]
    with pytest.raises(InputError, match=r"edges\.txt is not valid utf-8"):
        read(path, encoding="utf-8")


def test_ids_stay_as_typed(write):
    ids = ["0120735", "120735", "1e5", "100000", "1" * 20, "1" * 19 + "2", "#7", "0x1", "a", "A"]
    result = read(write("user,item\n" + "".join(f"{id_},{id_}\n" for id_ in ids)))
    assert result.pairs == [(id_, id_) for id_ in ids]


@pytest.mark.parametrize(
    "text",
    [
        "ann,pear\nbob,plum\ncat,fig\n",
        "user1,item1\nuser2,item2\nuser3,item1\n",
        "NA,5\n1,6\n2,7\n",
        "1,5\n#N/A,6\n#REF!,7\n",
        "#N/A,5\n1,6\n2,7\n",
        "#jazz,ann\n#rock,bob\n#jazz,cat\n",
        "A2X,B00,5.0\nA3Y,B01,4.0\nAZZ,B00,1.0\n",
        "from,doc\nto,doc\nthe,memo\n",
    ],
)
def test_a_first_row_of_data_is_not_taken_for_a_header(write, text):
    result = read(write(text), max_rejected=1)
    rows = sorted(result.rows + [row for row, _ in result.reasons])
    assert (rows, "no header" in result.description) == ([1, 2, 3], True)


@pytest.mark.parametrize(
    "text",
    [
        "ann\tpear\t3,5\nbob\tplum\t4,5\n",
        "ann;pear;x;3,5\nbob;plum;y;4,5\n",
        "user item tags\nann pear a|b\nbob plum c|d\n",
        "CustomerID,StockCode,Country\nann,pear,UK\nbob,plum,UK\n",
        "person,sku\nann,pear\nbob,plum\n",
        "user_id:token\titem_id:token\nann\tpear\nbob\tplum\n",
        "ann pear {'weight': 1, 'c': 2}\nbob plum {'weight': 3, 'c': 4}\n",
        "ann pear {}\nbob plum {'weight': 3, 'c': 4}\n",
        "#made,by,hand\nann,pear\n#note\nbob,plum\n",
    ],
)
def test_tables_without_numbers_to_go_by(write, text):
    result = read(write(text))
    assert (result.pairs, result.rejected) == ([("ann", "pear"), ("bob", "plum")], [])


def test_numbers_with_spaces_in_them_do_not_hide_the_delimiter(write):
    assert read(write("phone,item\n+44 20 7,1\n+44 20 8,1\n")).pairs[0] == ("+44 20 7", "1")


def test_a_column_may_turn_to_text_late(write):
    numbers = "".join(f"{number},{number}\n" for number in range(500_000))
    [split] = plan(write(numbers + "abc,7\n7.0,7\n")).splits
    batches = [edges for edges, _ in split.read()]
    assert len(batches) > 1
    assert (sum(map(len, batches)), batches[-1].left[-1]) == (500_002, 7)
    assert batches[-1].row[-1] == 500_002


def test_quotes_and_line_numbers(write):
    text = (
        'user,note,item\n1,"a, b",10\n2,"two\n\n# lines ""x""",20\n3,5" nail,30\n'
        '4,"never closed,40\n5,"say \\"hi\\", ok",50\n6,too few\n7,a,70,too many\n,x,80\n'
        'user,note,item\n9,"",90\n8,"",80\n7,"",70\n'
    )
    result = read(write(text), right="item")
    assert [right for _, right in result.pairs] == ["10", "20", "30", "50", "90", "80", "70"]
    assert result.rows == [2, 3, 6, 8, 13, 14, 15]
    assert result.reasons == [
        (7, "unclosed quote"),
        (9, "too few fields"),
        (10, "too many fields"),
        (11, "empty left id"),
        (12, "repeated header"),
    ]
    assert result.rejected[1]["raw"] == b"6,too few"


def test_between_tabs_a_stray_quote_is_a_letter(write):
    result = read(write('1\t"Heroes\t5\n2\t12" mix\t6\n3\t"Air\t7\n4\tx\t8\n'))
    assert result.pairs == [("1", '"Heroes'), ("2", '12" mix'), ("3", '"Air'), ("4", "x")]


def test_names_from_konect_and_from_a_comment(write):
    konect = write("% bip signed\n% 2 2 2\n1 1 1 1700000000\n1 1 -1  1.7000001e+09\n")
    result = read(konect, time="time", change="weight")
    assert (result.times, result.changes) == ([1700000000e6, 1700000100e6], [1, -1])
    snap = write("# A graph\n# FromNodeId\tToNodeId\n1\t10\n2\t20\n")
    assert read(snap, left="ToNodeId", right="FromNodeId").pairs == [("10", "1"), ("20", "2")]


def test_ratings_as_recommender_data_sets_give_them(write):
    path = write("userId,movieId,rating,timestamp\n1,296,5.0,1147880044\n1,306,3.5,1147868817\n")
    result = read(path, time="timestamp")
    assert result.times[0] == micros("2006-05-17T15:34:04")
    assert result.description.splitlines() == [
        f"Input: {path}: text separated by commas, header on line 1",
        "Columns: left = 'userId', right = 'movieId', time = 'timestamp' "
        "(`left` and `right` choose others: 'rating')",
        "Such as: left = '1', right = '296'",
        "Times: Unix seconds (1147880044 is 2006-05-17T15:34:04Z)",
    ]


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("user,item\n1,2\n", {"header": False}, ("user", "item")),
        ("1,2\n3,4\n", {"header": True}, ("3", "4")),
        ("1,2\n3,4\n", {"skip_rows": 1}, ("3", "4")),
        ("a b\n1,2\n3,4\n", {"skip_rows": 1, "header": True}, ("3", "4")),
        ("a,b~c\nd,e~f\n", {"delimiter": "~"}, ("a,b", "c")),
        ("a,b c\nd,e f\n", {"delimiter": "space"}, ("a,b", "c")),
        ("# 1,2\n3,4\n", {"comment": "none", "header": False}, ("# 1", "2")),
        ("!1,2\n3,4\n", {"comment": "!"}, ("3", "4")),
        ('{"a,1\n{"b,2\n', {"input_format": "csv"}, ('{"a', "1")),
        ("2,1\n5,6\n", {"left": "1", "right": "2", "header": True}, ("6", "5")),
        ("a,b,c\n1,2,3\n", {"left": "b"}, ("2", "1")),
    ],
)
def test_every_guess_has_an_override(write, text, options, first):
    assert read(write(text), **options).pairs[0] == first


@pytest.mark.parametrize(
    ("text", "options", "error", "complaint"),
    [
        ("", {}, InputError, "no rows in"),
        ("a~b\nc~d\n", {}, InputError, "one column.*`delimiter`"),
        ("1,2\n3,4\n", {"left": "user"}, UsageError, "2 columns and no header"),
        ("1,2\n3,4\n", {"time": 3}, UsageError, "no column 3 for `time`"),
        ("a,b\n1,2\n", {"left": "user"}, UsageError, "'a', 'b'.*separated by commas"),
        ('1,"a"\n2,"b"\n3,"c', {}, InputError, r"edges\.txt is cut.*line 3"),
        ("a,b\n,1\n,2\n3,4\n", {}, InputError, r"2 of 3 rows.*edges\.txt:2: ',1'.*`left`"),
        ("a,b,c\n1,2,x\n3,4,y\n", {"time": "c"}, InputError, "unreadable time.*`time_format"),
        ("<!DOCTYPE html>\n<p>a, b", {}, InputError, "HTML"),
        (bytes(range(256)), {}, InputError, "neither text"),
    ],
)
def test_refusals_name_the_cause(write, text, options, error, complaint):
    with pytest.raises(error, match=complaint):
        read(write(text), **options)


def test_bad_rows_at_the_start_do_not_fail_a_sound_file(write):
    path = write("user,item\n" + ",1\n" * 60_000 + "1,1\n" * 60_001)
    assert sum(len(rejected) for _, rejected in plan(path).splits[0].read()) == 60_000
    assert len(read(write("a,b\n,1\n,2\n3,4\n"), max_rejected=1).rejected) == 2


def test_a_header_alone_is_no_edge(write):
    assert read(write("user,item,shop,t,c\n")).pairs == []


def test_ids_that_a_spreadsheet_rounded_are_pointed_out(write):
    assert "'9.78031E+12'" in read(write("user,isbn\n1,9.78031E+12\n")).description


def test_limits(write):
    with pytest.raises(InputError, match="over 50,000 columns"):
        read(write("1," * 50_001))
    result = read(write(f"{'x' * MAX_ID_BYTES},1\n{'x' * (MAX_ID_BYTES + 1)},1\n1,1\n"))
    assert result.reasons == [(2, "left id over 64 KiB")]
    with pytest.raises(InputError, match=r"Line 2 of .* is longer than 16 MiB"):
        read(write("1,2\n3," + "x" * MAX_LINE_BYTES + "\n"))


def test_stray_quotes_between_tabs_swallow_no_row(write):
    items = ['"Heroes', "jam", '12"', "tea"]
    result = read(write("user\titem\tn\n" + "".join(f"ann\t{item}\t1\n" for item in items)))
    assert result.pairs == [("ann", item) for item in items]


@pytest.mark.parametrize("header", ["", "user item at\n"])
def test_a_space_does_not_cut_a_date_from_its_time_of_day(write, header):
    result = read(write(f"{header}1 10 2024-01-31 08:00\n2 20 2024-01-31 09:30\n"), time=3)
    assert result.times == [micros("2024-01-31T08:00"), micros("2024-01-31T09:30")]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ("graph [\n  edge [\n    source 0\n    target 1\n  ]\n]\n", "GML"),
        ('<?xml version="1.0"?>\n<graphml xmlns="">', "GraphML"),
        ("# made\n0 2\n18 {}\n19 {}\n", "multiline adjacency"),
        ("1:\n14,3,2005-09-06\n82,5,2005-05-13\n", "in blocks"),
        ("digraph G {\n  a -> b;\n}\n", "DOT"),
        ("c a graph\np edge 2 1\ne 1 2\n", "DIMACS"),
        ('{"nodes": [{"id": 1}], "links": [{"s": 1, "t": 2}, {"s": 1, "t": 3}]}', "inside 'links'"),
        ('{"u": {"0": 1, "1": 2}, "i": {"0": 3, "1": 4}}', "one JSON document"),
    ],
)
def test_a_graph_in_another_form_is_not_taken_for_a_table(write, text, kind):
    with pytest.raises(InputError, match=kind):
        read(write(text))


def test_a_folder_of_different_tables_is_not_read_as_one(write, tmp_path):
    write("movieId,title\n1,Up\n", "ml/movies.csv")
    write("userId,movieId\n7,1\n", "ml/ratings.csv")
    with pytest.raises(UsageError, match=r"ratings\.csv has no column 'title'"):
        read(tmp_path / "ml")
    assert read(tmp_path / "ml", left=1, right=2).pairs == [("1", "Up"), ("7", "1")]


def test_columns_taken_by_their_order_are_shown_with_those_passed_over(write):
    path = write("shop,user,item\n1,2,3\n")
    assert read(path).description.endswith("others: 'item')\nSuch as: left = '1', right = '2'")
    assert read(path, left="user", right="item").description.endswith("right = 'item'")


@pytest.mark.parametrize(
    "text",
    [
        "ann,tea,customer,title\nbob,jam,guest,food\ncat,fig,guest,food\n",
        "ann,book\nbob,plum\ncat,fig\n",
        "admin,home\nu1,p1\nu2,p1\n",
    ],
)
def test_a_header_that_could_be_an_edge_is_pointed_out(write, text):
    path, first = write(text), text.partition("\n")[0].split(",")
    assert [f"{first[0]!r}, {first[1]!r}" in doubt for doubt in read(path).doubts] == [True]
    assert read(path, header=False).pairs[0] == tuple(first[:2])
    assert read(path, header=True).doubts == read(path, left=first[0]).doubts == []


def test_a_header_that_could_be_an_edge_is_pointed_out_in_a_later_file(write):
    paths = write("bob,plum\ncat,fig\n", "a.csv"), write("ann,book\nbob,fig\n", "b.csv")
    assert "b.csv" in " ".join(read(*paths).doubts)


@pytest.mark.parametrize(
    "text",
    ["user,item\nann,tea\n", "who,what\n1,tea\n2,jam\n", "a,b,at\nu1,p1,2024-01-31\n"],
)
def test_a_header_that_is_unlike_the_rows_raises_no_doubt(write, text):
    result = read(write(text))
    assert ("header on line 1" in result.description, result.doubts) == (True, [])
