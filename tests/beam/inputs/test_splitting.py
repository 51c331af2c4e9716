import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from fleet_beam.io.scanning.splitting import holds, split_at


@given(st.lists(st.text("a,_é", max_size=6), max_size=6), st.integers(0, 2))
def test_a_slice_of_texts_is_searched_and_cut_as_python_does(texts, start):
    column, texts = pa.array(texts, pa.string())[start:], texts[start:]
    assert split_at(column, ",").to_pylist() == [text.split(",") for text in texts]
    for wanted in ("a", "__", "é,"):
        assert holds(column, wanted) == (wanted in "".join(texts))
