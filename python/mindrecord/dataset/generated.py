"""Datasets over the user's own Python objects."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mindrecord._reading import PathLike
from mindrecord.dataset import _arguments, samplers
from mindrecord.dataset._workers import ordered_map
from mindrecord.dataset.pipeline import Row, as_row
from mindrecord.dataset.samplers import Draw, Sampler, Shuffle
from mindrecord.dataset.source import Sampled
from mindrecord.dataset.tfrecord import Schema
from mindrecord.errors import ArgumentError, SchemaError


class GeneratorDataset(Sampled):
    """Rows from a generator function, an iterable, or an object with `__getitem__` and `__len__`.

    Only the last kind can be shuffled, which is the default for it, or sampled or sharded.
    """

    def __init__(
        self,
        source: Any,
        column_names: str | Sequence[str] | None = None,
        column_types: Sequence[Any] | None = None,
        schema: Schema | PathLike | None = None,
        num_samples: int | None = None,
        num_parallel_workers: int = 1,
        shuffle: bool | Shuffle | None = None,
        sampler: Sampler | Iterable[int] | None = None,
        num_shards: int | None = None,
        shard_id: int | None = None,
        python_multiprocessing: bool = True,
        max_rowsize: None = None,
        batch_sampler: None = None,
        collate_fn: None = None,
    ) -> None:
        _arguments.refuse(max_rowsize=max_rowsize, batch_sampler=batch_sampler, collate_fn=collate_fn)
        if schema is not None:
            columns = (schema if isinstance(schema, Schema) else Schema(schema)).columns
            column_names, column_types = [column["name"] for column in columns], [column["type"] for column in columns]
        if column_names is None:
            raise ArgumentError("give column_names or a schema")
        super().__init__(
            _arguments.names(column_names), samplers.choose(sampler, num_samples, shuffle, num_shards, shard_id)
        )
        self._source, self._workers, self._processes = (
            source,
            _arguments.count("num_parallel_workers", num_parallel_workers, 1),
            python_multiprocessing,
        )
        self._types = [str(dtype).lower() for dtype in column_types or ()]
        self._has_random_access = hasattr(source, "__getitem__") and hasattr(source, "__len__")
        if not self._has_random_access and (
            shuffle not in (None, False) or sampler is not None or num_shards or num_parallel_workers > 1
        ):
            raise ArgumentError(
                "shuffling, sampling, sharding and several workers need a source with __getitem__ and __len__"
            )
        if not (self._has_random_access or isinstance(source, Iterable) or callable(source)):
            raise ArgumentError("a source is a function, an iterable, or has both __getitem__ and __len__")
        if isinstance(source, Iterator) and not hasattr(source, "__len__") and iter(source) is source:
            # A generator object can be run only once, so its rows are kept for later epochs.
            self._source = _Replayed(source)

    def _draw(self, epoch: int) -> Draw:
        return Draw(len(self._source), self._seed, epoch)

    def _row(self, item: Any) -> Row:
        if isinstance(item, Mapping) and len(self._names) > 1:
            item = tuple(item[name] for name in self._names)
        elif (isinstance(item, list | np.ndarray) and len(self._names) > 1) or (
            isinstance(item, list) and len(item) == 1
        ):
            item = tuple(item)
        # Copied, since a source may fill the same buffer again.
        row = [array.copy() for array in as_row(item, self._names)]
        for name, array, dtype in zip(self._names, row, self._types, strict=False):
            if dtype != ("string" if array.dtype.kind == "U" else array.dtype.name):
                raise SchemaError(f"the column {name!r} is {array.dtype}, and was declared {dtype}")
        return row

    def _items(self) -> Iterator[Any]:
        return itertools.islice(
            self._source if isinstance(self._source, Iterable) else self._source(), self.sampler.num_samples
        )

    def _rows(self, epoch: int) -> Iterator[Row]:
        if not self._has_random_access:
            return map(self._row, self._items())
        return ordered_map(
            lambda i: self._row(self._source[i]), self._chosen(epoch).tolist(), self._workers, self._processes
        )

    def get_dataset_size(self) -> int:
        if self._size is None and not self._has_random_access:
            length = len(self._source) if hasattr(self._source, "__len__") else sum(1 for _ in self._items())
            self._size = min(length, self.sampler.num_samples or length)
        return super().get_dataset_size()


class _Replayed:
    def __init__(self, items: Iterator[Any]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[Any]:
        self._items, items = itertools.tee(self._items)
        return items


class _Slices:
    def __init__(self, columns: Sequence[Any]) -> None:
        if len(lengths := {len(column) for column in columns}) != 1:
            raise ArgumentError(f"the columns must have one length, and have {sorted(lengths)}")
        self._columns = columns

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return tuple(column[index] for column in self._columns)


class NumpySlicesDataset(GeneratorDataset):
    """Row `i` is element `i` of a list or array, or of each one in a tuple or dict."""

    def __init__(
        self,
        data: Any,
        column_names: str | Sequence[str] | None = None,
        num_samples: int | None = None,
        num_parallel_workers: int = 1,
        shuffle: bool | Shuffle | None = None,
        sampler: Sampler | Iterable[int] | None = None,
        num_shards: int | None = None,
        shard_id: int | None = None,
    ) -> None:
        columns = (
            list(data.values()) if isinstance(data, Mapping) else list(data) if isinstance(data, tuple) else [data]
        )
        names = _arguments.names(
            column_names or (list(data) if isinstance(data, Mapping) else [f"column_{i}" for i in range(len(columns))])
        )
        if len(names) != len(columns):
            raise ArgumentError(f"there are {len(names)} column_names for {len(columns)} columns")
        # By position, also for a pandas column with an index of its own.
        source = _Slices([column.to_numpy() if hasattr(column, "to_numpy") else column for column in columns])
        super().__init__(
            source, names, None, None, num_samples, num_parallel_workers, shuffle, sampler, num_shards, shard_id, False
        )
