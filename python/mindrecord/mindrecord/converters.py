"""MindSpore's six converters, with their schemas and file names.

Pixels are stored as PNG where MindSpore stores a lossy JPEG. The same decoders read both.
"""

import gzip
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mindrecord import _native
from mindrecord._reading import PathLike, read_ahead
from mindrecord.errors import ArgumentError, DataError, DataWarning
from mindrecord.mindrecord.files import SUCCESS, MSRStatus

Row = dict[str, Any]


def _write(path: PathLike, schema: Mapping[str, Any], rows: Iterable[Row], count: int, **options: Any) -> None:
    with _native.Writer(path, dict(sorted(schema.items())), expected_rows=count, **options) as writer:
        writer.write_rows(rows)


class _Converter:
    def run(self) -> MSRStatus:
        raise NotImplementedError

    def transform(self) -> MSRStatus:
        """Convert the data."""
        return self.run()


class _CifarToMR:
    _format: str
    _labels: tuple[str, ...]

    def __init__(self, source: PathLike, destination: PathLike) -> None:
        self._splits = {usage: _native.open(source, self._format, usage=usage) for usage in ("train", "test")}
        self._destination = os.fspath(destination)

    def transform(self, fields: Sequence[str] | None = None) -> MSRStatus:
        """Write `destination` and `destination_test`, indexing `fields` or else all the integers."""
        schema = {"id": "int64", "data": "bytes"} | dict.fromkeys(self._labels, "int64")
        for (usage, data), suffix in zip(self._splits.items(), ("", "_test"), strict=True):
            rows = ({"id": i, "data": row.pop("image"), **row} for i, row in enumerate(read_ahead(data.encode("png"))))
            _write(
                self._destination + suffix, schema, rows, len(data), index=fields or "all", description=f"img_{usage}"
            )
        return SUCCESS

    run = transform


class Cifar10ToMR(_CifarToMR):
    """Converts a folder of CIFAR-10, pickled or binary, to `id`, `label` and `data`."""

    _format, _labels = "cifar10", ("label",)


class Cifar100ToMR(_CifarToMR):
    """Converts a folder of CIFAR-100, pickled or binary, to `id`, `fine_label`, `coarse_label` and `data`."""

    _format, _labels = "cifar100", ("fine_label", "coarse_label")


class MnistToMR(_Converter):
    """Converts a folder of MNIST to `destination_train.mindrecord` and `destination_test.mindrecord`."""

    def __init__(self, source: PathLike, destination: PathLike, partition_number: int = 1) -> None:
        self._splits = {usage: self._open(Path(source), usage) for usage in ("train", "test")}
        self._destination, self._shards = os.fspath(destination), partition_number

    @staticmethod
    def _open(folder: Path, usage: str) -> _native.Dataset:
        try:
            return _native.open(folder, "mnist", usage=usage)
        except DataError as error:
            # MindSpore's converter goes by the lengths of the files, whatever their headers say.
            prefix = "train" if usage == "train" else "t10k"
            try:
                images = gzip.decompress((folder / f"{prefix}-images-idx3-ubyte.gz").read_bytes())[16:]
                labels = np.frombuffer(
                    gzip.decompress((folder / f"{prefix}-labels-idx1-ubyte.gz").read_bytes())[8:], np.uint8
                )
                pixels = np.frombuffer(images, np.uint8).reshape(-1, 28, 28, 1)
                data = _native.from_arrays({"image": pixels, "label": labels[: len(pixels)]})
            except (OSError, EOFError, ValueError):
                raise error from None
            warnings.warn(
                f"{error.path}: the header is wrong; converting the {len(data)} images found",
                DataWarning,
                stacklevel=2,
            )
            return data

    def run(self) -> MSRStatus:
        for usage, data in self._splits.items():
            rows = ({"label": row["label"], "data": row["image"]} for row in read_ahead(data.encode("png")))
            path, schema = f"{self._destination}_{usage}.mindrecord", {"label": "int64", "data": "bytes"}
            _write(path, schema, rows, len(data), shards=self._shards, description="mnist_schema")
        return SUCCESS


class ImageNetToMR(_Converter):
    """Converts the class folders that `map_file` lists, each with its label, to `label`, `image` and `file_name`."""

    def __init__(
        self, map_file: PathLike, image_dir: PathLike, destination: PathLike, partition_number: int = 1
    ) -> None:
        self._data = _native.open(image_dir, "imagefolder", label_map=map_file, file_names=True)
        self._root, self._destination, self._shards = image_dir, destination, partition_number
        listed = Path(map_file).read_text("utf-8-sig", errors="replace").splitlines()
        self._places = {line.split()[0]: place for place, line in enumerate(listed) if line.strip()}

    def run(self) -> MSRStatus:
        names = self._data.select(["file_name"]).take(range(len(self._data)))["file_name"]
        in_map_order = self._data.subset(
            sorted(range(len(names)), key=lambda i: self._places.get(names[i].split("/")[0], 0))
        )
        rows = (row | {"file_name": os.path.join(self._root, row["file_name"])} for row in read_ahead(in_map_order))
        schema, index = {"label": "int32", "image": "bytes", "file_name": "string"}, ["label", "file_name"]
        _write(
            self._destination, schema, rows, len(names), shards=self._shards, index=index, description="imagenet_schema"
        )
        return SUCCESS


class CsvToMR(_Converter):
    """Converts a CSV file with a header. A bool becomes `int32`, and a number column with gaps `float64` with NaN."""

    def __init__(
        self,
        source: PathLike,
        destination: PathLike,
        columns_list: Sequence[str] | None = None,
        partition_number: int = 1,
    ) -> None:
        data = _native.open(source, "csv", header=True)
        self._data = data.select(columns_list) if columns_list else data
        self._destination, self._shards = destination, partition_number

    def run(self) -> MSRStatus:
        def stored_type(field: Mapping[str, Any]) -> str:
            return "float64" if field.get("nullable") else "int32" if field["type"] == "bool" else str(field["type"])

        def stored(column: Any, dtype: str) -> Any:
            if isinstance(column, np.ma.MaskedArray):
                # Through Python's integers, so that one too long for a float is refused rather than rounded.
                return [np.nan if value is None else value + 0 for value in column.tolist()]
            return column.astype(dtype) if dtype == "int32" else column

        schema = {name: stored_type(field) for name, field in self._data.schema.items()}
        # MindSpore indexes in the order of the file.
        index = list(schema) if all(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) for name in schema) else "all"
        options = {
            "shards": self._shards,
            "expected_rows": len(self._data),
            "index": index,
            "description": "csv_schema",
        }
        with _native.Writer(self._destination, dict(sorted(schema.items())), append=False, **options) as writer:
            for batch in self._data.batches(8192):
                writer.write_batch({name: stored(batch[name], dtype) for name, dtype in schema.items()})
        return SUCCESS


_STORED_TYPES = (
    dict.fromkeys(["bool", "int8", "int16", "int32", "uint8", "uint16"], "int32")
    | dict.fromkeys(["int64", "uint32", "uint64"], "int64")
    | {"float16": "float32", "float32": "float32", "float64": "float64", "string": "string"}
)


class TFRecordToMR(_Converter):
    """Converts a TFRecord file, without TensorFlow.

    Each value of `feature_dict` is a `tf.io.FixedLenFeature`, or any object with its `shape` and `dtype`.
    The text features named in `bytes_fields` are stored as bytes.
    """

    def __init__(
        self,
        source: PathLike,
        destination: PathLike,
        feature_dict: Mapping[str, Any],
        bytes_fields: Sequence[str] | None = None,
    ) -> None:
        if unknown := set(bytes_fields or ()) - set(feature_dict):
            raise ArgumentError(f"the bytes_fields {sorted(unknown)} are not in feature_dict")
        self._fields, self._defaults = {}, {}
        for name, feature in feature_dict.items():
            dtype = _STORED_TYPES.get(getattr(feature.dtype, "name", feature.dtype))
            if dtype is None or not hasattr(feature, "shape"):
                raise ArgumentError(f"the feature {name!r} needs a fixed shape, and a type of numbers or text")
            self._fields[name] = {
                "type": "bytes" if name in (bytes_fields or ()) else dtype,
                "shape": list(feature.shape),
            }
            self._defaults[name] = getattr(feature, "default_value", None)
        self._names = {name: re.sub(r"[^0-9A-Za-z_]", "_", name) for name in feature_dict}
        if len(set(self._names.values())) < len(self._names):
            raise ArgumentError("two features have the same name once punctuation has become _")
        schema = {name: field | {"nullable": self._defaults[name] is not None} for name, field in self._fields.items()}
        self._data, self._destination = _native.open(source, "tfrecord", schema=schema), destination

    def _rows(self) -> Iterator[Row]:
        for row in read_ahead(self._data):
            yield {self._names[name]: self._defaults[name] if value is None else value for name, value in row.items()}

    def run(self) -> MSRStatus:
        schema = {self._names[name]: field for name, field in self._fields.items()}
        _write(
            self._destination, schema, self._rows(), len(self._data), index="all", description="TFRecord to MindRecord"
        )
        return SUCCESS
