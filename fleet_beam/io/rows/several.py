"""Several right columns as one: for each row, a list of ids such as `device:a41`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.lists import as_lists, as_text_lists, lengths
from fleet_beam.io.rows.values import as_mask, folded
from fleet_core.text import INTEGER_WITH_POINT, text_bytes


def labelled_ids(
    columns: Mapping[str, pa.Array], nulls: frozenset[str], fold_case: bool
) -> pa.ListArray:
    """The ids in these columns, which are by role. The list is null where a row has none."""
    parts, rows = [], []
    for role, column in columns.items():
        lists = as_text_lists(column)
        encoded = lists.flatten().dictionary_encode()
        text = pc.utf8_trim_whitespace(encoded.dictionary)
        if ord(".") in text_bytes(text)[0]:
            text = pc.replace_substring_regex(text, INTEGER_WITH_POINT, r"\1")
        is_id = pc.invert(pc.is_in(text, pa.array(["", *nulls])))
        present = as_mask(is_id.take(encoded.indices))
        text = folded(text) if fold_case else text
        if label := role.partition(":")[2]:
            text = pc.binary_join_element_wise(label, text, ":")
        parts.append(pa.DictionaryArray.from_arrays(encoded.indices.filter(present), text))
        rows.append(np.repeat(np.arange(len(lists)), lengths(lists))[present])
    row = np.concatenate(rows)
    counts = np.bincount(row, minlength=len(lists))
    ids = pa.concat_arrays(parts).take(np.argsort(row, kind="stable"))
    return as_lists(ids, counts, counts == 0)
