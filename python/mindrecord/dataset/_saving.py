"""`Dataset.save`: rows of arrays in the types that MindSpore chooses for them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from mindrecord import _native
from mindrecord._reading import PathLike
from mindrecord.columns import Array
from mindrecord.errors import ArgumentError


def _field(name: str, array: Array) -> dict[str, Any]:
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "SU":
        if array.ndim and (kind, array.shape) != ("S", (1,)):
            raise ArgumentError(
                f"the column {name!r} has several strings in a row, which only mindrecord.Writer stores"
            )
        return {"type": "bytes" if kind == "S" else "string", "shape": []}
    dtype = (
        ("float64" if size == 8 else "float32")
        if kind == "f"
        else "int64"
        if size >= (4 if kind == "u" else 8)
        else "int32"
    )
    return {"type": dtype, "shape": [-1, *array.shape[1:]] if array.ndim else []}


def _value(array: Array, field: dict[str, Any]) -> Any:
    if field["type"] == "bytes":
        # NumPy has no string of length 0, and would pad an empty one.
        return array.tobytes() if array.nbytes > 1 else array.item()
    return array.astype("int32") if array.dtype == bool else array


def save(names: Sequence[str], rows: Iterator[Sequence[Array]], path: PathLike, shards: int) -> None:
    first = next(rows, None)
    if first is None:
        raise ArgumentError("there are no rows to take a schema from")
    schema = {name: _field(name, array) for name, array in zip(names, first, strict=True)}
    with _native.Writer(
        path, dict(sorted(schema.items())), shards=shards, index="all", description="mindrecord"
    ) as writer:
        writer.write_rows(
            dict(zip(names, map(_value, row, schema.values()), strict=True)) for row in itertools.chain([first], rows)
        )
