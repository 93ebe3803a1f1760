"""The forms that values take between the engine and NumPy."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mindrecord.errors import ArgumentError

if TYPE_CHECKING:
    from mindrecord._native import Dataset

Array = NDArray[Any]


class Ragged(Sequence[Any]):
    """A column whose rows differ in size, in one buffer: row `i` is `values[offsets[i]:offsets[i + 1]]`.

    A row of arrays is a view in its shape `shapes[i]`. A row of bytes, for which `shapes` is `None`, is
    `bytes`. A row that `missing` marks is `None`.
    """

    __slots__ = ("missing", "offsets", "shapes", "values")

    def __init__(self, values: Array, offsets: Array, shapes: Array | None, missing: Array | None) -> None:
        self.values = values
        self.offsets = offsets
        self.shapes = shapes
        self.missing = missing

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self[row] for row in rows]
        if self.missing is not None and self.missing[rows]:
            return None
        flat = self.values[self.offsets[rows] : self.offsets[rows + 1]]
        return flat.tobytes() if self.shapes is None else flat.reshape(self.shapes[rows])

    def __iter__(self) -> Iterator[Any]:
        if self.shapes is not None or self.missing is not None:
            return map(self.__getitem__, range(len(self)))
        buffer, offsets = self.values.data, self.offsets.tolist()
        return map(bytes, map(buffer.__getitem__, map(slice, offsets, offsets[1:])))

    def __eq__(self, other: object) -> bool:
        def same(ours: Any, theirs: Any) -> bool:
            return np.array_equal(ours, theirs) if isinstance(ours, np.ndarray) else bool(ours == theirs)

        return isinstance(other, Sequence) and len(self) == len(other) and all(map(same, self, other))

    def __repr__(self) -> str:
        return f"<mindrecord.Ragged of {len(self)} rows of {'bytes' if self.shapes is None else self.values.dtype}>"


class Tuples:
    """A dataset's rows as tuples of arrays, with bytes as `uint8`; see `Dataset.tuples`."""

    def __init__(self, data: "Dataset") -> None:
        self._data = data
        self._types = [
            None if field["type"] in ("string", "bytes") else field["type"] for field in data.schema.values()
        ]

    def __len__(self) -> int:
        return len(self._data)

    def __getitem__(self, index: int) -> tuple[Array, ...]:
        row = self._data[index]
        for name, value in row.items():
            if value is None:
                raise ArgumentError(
                    f"row {index}, field {name!r}: the value is missing; leave such rows out with filter"
                )
        return tuple(map(_as_array, row.values(), self._types))


def _as_array(value: Any, dtype: str | None) -> Array:
    return np.frombuffer(bytearray(value), np.uint8) if isinstance(value, bytes) else np.asarray(value, dtype)


def _masked(values: Array, missing: Array) -> Array:
    by_row = missing.reshape(-1, *[1] * (values.ndim - 1))
    return np.ma.MaskedArray(values, np.broadcast_to(by_row, values.shape).copy())


def _simpler(value: Any) -> Any:
    """A value that the writer does not know, as one that it does."""
    if isinstance(value, np.ma.MaskedArray):
        if np.ma.is_masked(value):
            return None if np.ma.getmaskarray(value).all() else value.tolist()
        return np.asarray(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__") or hasattr(value, "asnumpy"):
        array = value.asnumpy() if hasattr(value, "asnumpy") else np.asarray(value)
        if array.dtype.kind in "biuf" and array.dtype.itemsize <= 8:
            return np.asarray(array)
        if array.dtype.kind in "SUT" or (array.dtype.kind == "O" and array.ndim > 0):
            return array.tolist()
        raise TypeError(f"no field can hold NumPy's {array.dtype}")
    raise TypeError(f"no field can hold a {type(value).__name__}")


def _unchanged_array(name: str, column: Any) -> Array:
    """NumPy would drop a mask, and round large integers that stand among floats."""
    array = np.asarray(column)
    is_rounded = (
        isinstance(column, list | tuple)
        and array.dtype.kind == "f"
        and ((np.array(column, object) != array.astype(object)) & ~np.isnan(array)).any()
    )
    if is_rounded or np.ma.is_masked(column):
        raise ArgumentError(f"the column {name!r} has missing values, or numbers that no one type holds")
    return array


def _fields_as_json(schema: Mapping[str, Any]) -> str:
    def field(name: str, spec: Any) -> dict[str, Any]:
        spec = dict(spec) if isinstance(spec, Mapping) else {"type": spec}
        if unknown := set(spec) - {"type", "shape", "nullable", "classes", "metadata"}:
            raise ArgumentError(f"field {name!r}: the schema has the unknown keys {sorted(unknown)}")
        if isinstance(spec.get("type"), np.dtype | type):
            spec["type"] = {str: "string", bytes: "bytes"}.get(spec["type"]) or np.dtype(spec["type"]).name
        return {"name": name, **spec}

    if not isinstance(schema, Mapping):
        raise ArgumentError('a schema is a dict such as {"label": {"type": "int32"}}')
    return json.dumps([field(name, spec) for name, spec in schema.items()], default=lambda number: number.tolist())


def _schema_from_json(text: str) -> dict[str, dict[str, Any]]:
    fields = json.loads(text)
    for field in fields:
        if not field["shape"]:
            del field["shape"]
        if "classes" in field:
            field["classes"] = {int(number): name for number, name in field["classes"].items()}
    return {field.pop("name"): field for field in fields}
