"""Between our columns and the Arrow tables that are Ray's blocks."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from ray.data.extensions import ArrowTensorArray, ArrowVariableShapedTensorArray

from mindrecord.columns import Ragged
from mindrecord.errors import SchemaError

Fields = Mapping[str, Mapping[str, Any]]

# Holds a column's field, so that shapes and class names come back when it is written.
_FIELD_KEY = b"mindrecord"
_REMEDY = "pass schema= to say what it holds"


def _element_type(field: Mapping[str, Any]) -> pa.DataType:
    large = {"string": pa.large_string(), "bytes": pa.large_binary()}
    return large.get(field["type"]) or pa.from_numpy_dtype(np.dtype(field["type"]))


def _to_arrow(column: Any, field: Mapping[str, Any]) -> pa.Array:
    shape, element = field.get("shape", []), _element_type(field)
    if isinstance(column, Ragged) and not shape and column.missing is None:
        return pa.Array.from_buffers(
            element, len(column), [None, pa.py_buffer(column.offsets), pa.py_buffer(column.values)]
        )
    if not shape:
        return pa.array(column if isinstance(column, np.ndarray) else list(column), element)
    # Ray's tensors hold only numbers, no gaps, no fixed dimension of 0, and at least a row.
    if len(column) and not field.get("nullable") and field["type"] not in ("string", "bytes") and 0 not in shape:
        ragged = isinstance(column, Ragged)
        return (
            ArrowVariableShapedTensorArray.from_numpy(list(column)) if ragged else ArrowTensorArray.from_numpy(column)
        )
    for _ in shape:
        element = pa.large_list(element)

    def as_lists(row: Any) -> Any:
        return None if np.ma.is_masked(row) else row.tolist() if isinstance(row, np.ndarray) else row

    return pa.array([as_lists(row) for row in column], element)


def to_table(columns: Mapping[str, Any], fields: Fields) -> pa.Table:
    arrays = [_to_arrow(columns[name], field) for name, field in fields.items()]
    described = zip(fields.items(), arrays, strict=True)
    schema = pa.schema(
        pa.field(name, array.type, metadata={_FIELD_KEY: json.dumps(field)}) for (name, field), array in described
    )
    return pa.Table.from_arrays(arrays, schema=schema)


def _infer(name: str, dtype: pa.DataType) -> dict[str, Any]:
    shape: list[int] = []
    if isinstance(dtype, pa.BaseExtensionType) and hasattr(dtype, "shape"):
        axes = getattr(dtype, "permutation", None) or range(len(dtype.shape))
        shape, dtype = [-1 if dtype.shape[axis] is None else dtype.shape[axis] for axis in axes], dtype.value_type
    while pa.types.is_list(dtype) or pa.types.is_large_list(dtype) or pa.types.is_fixed_size_list(dtype):
        shape, dtype = [*shape, getattr(dtype, "list_size", -1)], dtype.value_type
    if pa.types.is_dictionary(dtype):
        dtype = dtype.value_type
    if pa.types.is_string(dtype) or pa.types.is_large_string(dtype):
        return {"type": "string", "shape": shape}
    if pa.types.is_binary(dtype) or pa.types.is_large_binary(dtype) or pa.types.is_fixed_size_binary(dtype):
        return {"type": "bytes", "shape": shape}
    if pa.types.is_integer(dtype) or pa.types.is_floating(dtype) or pa.types.is_boolean(dtype):
        return {"type": np.dtype(dtype.to_pandas_dtype()).name, "shape": shape}
    raise SchemaError(f"field {name!r}: no field holds Arrow's {dtype}; convert the column, or {_REMEDY}")


def _as_read(column: pa.Field) -> dict[str, Any] | None:
    """The field that a column was read as, if its type is still that."""
    known: dict[str, Any] = json.loads((column.metadata or {}).get(_FIELD_KEY, "{}"))
    if not known or pa.types.is_null(column.type):
        return None
    inferred = _infer(column.name, column.type)
    if known["type"] != inferred["type"] or len(known.get("shape", [])) != len(inferred["shape"]):
        return None
    if "classes" in known:
        known["classes"] = {int(number): name for number, name in known["classes"].items()}
    return known


def _field_of(name: str, blocks: Sequence[pa.Table]) -> dict[str, Any]:
    having = [block for block in blocks if name in block.column_names]
    columns = [block.schema.field(name) for block in having]
    typed = [column for column in columns if not _is_untyped(column.type)] or columns
    field, *others = (_as_read(column) or _infer(name, column.type) for column in typed)
    for other in others:
        if len(shape := field.get("shape", [])) == len(other.get("shape", [])) > 0:
            field["shape"] = [a if a == b else -1 for a, b in zip(shape, other["shape"], strict=True)]
        if (field["type"], other["type"]) == ("int64", "float64"):
            field["type"] = "float64"
        field["nullable"] = field.get("nullable") or other.get("nullable", False)
    return field | {"nullable": field.get("nullable") or any(block[name].null_count for block in having)}


def _is_untyped(dtype: pa.DataType) -> bool:
    """Whether it comes from nothing but missing values and empty lists."""
    return _is_untyped(dtype.value_type) if pa.types.is_list(dtype) else bool(pa.types.is_null(dtype))


def fields_of(blocks: Sequence[pa.Table]) -> dict[str, dict[str, Any]]:
    """Fields that hold the rows of all these blocks."""
    return {name: _field_of(name, blocks) for name in blocks[0].column_names}


def check_classes(block: pa.Schema, fields: Fields) -> None:
    """After a `union`, one number may stand for several classes."""
    for column in filter(lambda column: "classes" in fields.get(column.name, ()), block):
        if (_as_read(column) or {}).get("classes") not in (None, fields[column.name]["classes"]):
            raise SchemaError(f"field {column.name!r}: the blocks differ in the names of their classes")


def to_columns(batch: pa.RecordBatch) -> dict[str, Any]:
    """What `Writer.write_batch` takes."""

    def values(array: pa.Array) -> Any:
        is_number = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
        is_tensor = isinstance(array.type, pa.BaseExtensionType) and hasattr(array.type, "shape")
        if isinstance(array, pa.FixedShapeTensorArray):
            return array.to_numpy_ndarray()
        return (
            array.to_numpy(zero_copy_only=False)
            if (is_number or is_tensor) and not array.null_count
            else array.to_pylist()
        )

    return dict(zip(batch.schema.names, map(values, batch.columns), strict=True))
