"""Several right columns as one: for each row, a list of ids such as `device:a41`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.lists import as_lists, flatten
from fleet_beam.io.rows.values import as_dictionary, as_mask, as_numbers, folded, usual_text


def labelled_ids(
    columns: Mapping[str, pa.Array], nulls: frozenset[str], fold_case: bool
) -> pa.ListArray:
    """The ids in these columns, which are by role. The list is null where a row has none."""
    texts, indices, rows = list[pa.Array](), [], []
    for role, column in columns.items():
        items, counts = flatten(column)
        encoded = as_dictionary(items)
        text = usual_text(encoded.dictionary).fill_null("")
        is_id = pc.invert(pc.is_in(text, pa.array(["", *nulls])))
        present = as_mask(is_id.take(encoded.indices))
        text = folded(text) if fold_case else text
        if label := role.partition(":")[2]:
            text = pc.binary_join_element_wise(label, text, ":")
        indices.append(as_numbers(encoded.indices)[present].astype(np.int32) + sum(map(len, texts)))
        rows.append(np.repeat(np.arange(len(counts)), counts)[present])
        texts.append(text)
    row = np.concatenate(rows)
    counts = np.bincount(row, minlength=len(counts))
    index = np.concatenate(indices)[np.argsort(row, kind="stable")]
    ids = pa.DictionaryArray.from_arrays(index, pa.concat_arrays(texts), safe=False)
    return as_lists(ids, counts, counts == 0)
