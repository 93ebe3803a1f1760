"""Between our columns and the Arrow tables that are Ray's blocks."""

import json
from collections.abc import Mapping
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
    # Ray's tensors hold only numbers, no gaps, and no fixed dimension of 0.
    if not field.get("nullable") and field["type"] not in ("string", "bytes") and 0 not in shape:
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


def fields_of(schema: pa.Schema, first: pa.Table | None = None) -> dict[str, dict[str, Any]]:
    """The field that each column was read as, if its type is still that. Others are nullable if `first` has nulls."""

    def field_of(column: pa.Field) -> dict[str, Any]:
        inferred = _infer(column.name, column.type)
        known: dict[str, Any] = json.loads((column.metadata or {}).get(_FIELD_KEY, "{}"))
        if known.get("type") == inferred["type"] and len(known.get("shape", [])) == len(inferred["shape"]):
            return known | (
                {"classes": {int(key): name for key, name in known["classes"].items()}} if "classes" in known else {}
            )
        return inferred | {"nullable": first is not None and first[column.name].null_count > 0}

    return {column.name: field_of(column) for column in schema}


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
