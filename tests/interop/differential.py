"""Makes one call on `mindspore.dataset` and on `mindrecord.dataset`, and compares all that can be seen."""

import mindspore.dataset as theirs
import numpy as np
from exchange import rows_of

import mindrecord.dataset as ours

# One worker reads files one after another, as we do by default.
theirs.config.set_num_parallel_workers(1)


def comparable(array):
    if array.dtype.kind in "SU":
        return array.dtype.kind, array.shape, array.tolist()
    return array.dtype.name, array.shape, array.tobytes()


def comparable_rows(dataset):
    return [[(name, *comparable(array)) for name, array in row.items()] for row in rows_of(dataset)]


def classes(dataset):
    try:
        return dataset.get_class_indexing()
    except (NotImplementedError, ValueError):
        return "refused"


def observe(dataset):
    seen = {"rows": comparable_rows(dataset), "size": dataset.get_dataset_size(), "classes": classes(dataset)}
    if seen["rows"]:
        seen |= {"names": dataset.get_col_names(), "shapes": dataset.output_shapes(), "types": dataset.output_types()}
        seen["tuple"] = [comparable(array) for array in next(dataset.create_tuple_iterator(output_numpy=True))]
    return seen


def assert_same(make):
    """`make` takes the module."""
    expected, found = observe(make(theirs)), observe(make(ours))
    assert len(found["rows"]) == len(expected["rows"]) == found["size"]
    for number, (our_row, their_row) in enumerate(zip(found.pop("rows"), expected.pop("rows"), strict=True)):
        assert [cell[:3] for cell in our_row] == [cell[:3] for cell in their_row], f"row {number}"
        for our_cell, their_cell in zip(our_row, their_row, strict=True):
            is_same = our_cell == their_cell
            assert is_same, f"row {number}: {str(our_cell)[:200]} is not {str(their_cell)[:200]}"
    assert found == expected


def column(dataset, name):
    return [np.asarray(row[name]).tolist() for row in rows_of(dataset)]
