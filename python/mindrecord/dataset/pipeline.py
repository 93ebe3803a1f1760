"""What every dataset can do: iterate, describe itself, and be the input of an operation."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mindrecord._reading import PathLike
from mindrecord.columns import Array
from mindrecord.dataset import _arguments, _saving, config
from mindrecord.dataset._workers import ordered_map
from mindrecord.errors import ArgumentError, SchemaError

Row = Sequence[Array]


class Tensor(np.ndarray[Any, Any]):
    """A NumPy array that also answers to MindSpore's `asnumpy`."""

    def asnumpy(self) -> Array:
        return np.asarray(self)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(super().__getitem__(index)).view(Tensor)

    def __repr__(self) -> str:
        return repr(self.asnumpy())

    def __str__(self) -> str:
        return str(self.asnumpy())


def as_row(result: Any, names: Sequence[str]) -> Row:
    """What a user's function has given, as one array for each name."""
    values = result if isinstance(result, tuple) else (result,)
    if len(values) != len(names):
        raise SchemaError(
            f"there are {len(values)} values for the columns {list(names)}; return a tuple with one for each"
        )
    row = [np.asarray(value.asnumpy() if hasattr(value, "asnumpy") else value) for value in values]
    for name, value, array in zip(names, values, row, strict=True):
        if array.dtype == object and not isinstance(value, dict):
            raise SchemaError(f"the column {name!r} got a {type(value).__name__}, which is no array of numbers or text")
    return [value if isinstance(value, dict) else array for value, array in zip(values, row, strict=True)]  # type: ignore[misc]


def _stacked(name: str, values: Sequence[Any]) -> Any:
    if isinstance(values[0], dict):
        return {key: _stacked(f"{name}.{key}", [value[key] for value in values]) for key in values[0]}
    arrays = list(map(np.asarray, values))
    if len(forms := {(_type_of(array).name, array.shape) for array in arrays}) > 1:
        raise SchemaError(f"the column {name!r} has {sorted(forms)} in one batch; give it one type and shape with map")
    return np.stack(arrays)


def _type_of(value: Any) -> np.dtype[Any]:
    """Without the length of a string."""
    dtype = np.asarray(value).dtype
    return np.dtype(dtype.kind) if dtype.kind in "SU" else dtype


class _Epochs:
    """An iterator that goes on to the next epoch after each end."""

    def __init__(self, start: Callable[[], Iterator[Any]], num_epochs: int) -> None:
        self._start = start
        self._left = num_epochs if num_epochs == -1 else _arguments.count("num_epochs", num_epochs, 1)
        self._rows: Iterator[Any] | None = None

    def __iter__(self) -> "_Epochs":
        return self

    def __next__(self) -> Any:
        if self._rows is None:
            if self._left == 0:
                raise RuntimeError("the iterator has given all its epochs; raise num_epochs")
            self._rows, self._left = self._start(), self._left - 1
        try:
            return next(self._rows)
        except StopIteration:
            self._rows = None
            raise


class Dataset:
    """The base of all datasets. Each pass over one is a new epoch, with a new order if it shuffles."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = _arguments.names(names)
        self._epoch = 0

    def _rows(self, epoch: int) -> Iterator[Row]:
        raise NotImplementedError

    def get_dataset_size(self) -> int:
        """The number of rows, or of batches, in an epoch; of an endless one, in one round."""
        raise NotImplementedError

    def _is_endless(self) -> bool:
        return False

    def get_class_indexing(self) -> dict[str, Any]:
        """The number of each class, by name."""
        return {}

    def num_classes(self) -> int | None:
        """The number of classes, where the format lists them."""
        return None

    def get_col_names(self) -> list[str]:
        """The names of the columns, in order."""
        return list(self._names)

    def get_batch_size(self) -> int:
        """The rows in a batch."""
        return 1

    def get_repeat_count(self) -> int:
        """How often the rows are repeated."""
        return 1

    def __len__(self) -> int:
        return self.get_dataset_size()

    def __iter__(self) -> Iterator[list[Array]]:
        return self.create_tuple_iterator(num_epochs=1)

    def _visible(self) -> list[str]:
        return [name for name in self._names if not name.startswith("_meta-")]

    def _next_epoch(self, columns: Sequence[str], output_numpy: bool) -> Iterator[list[Array]]:
        chosen, self._epoch = _arguments.positions(columns, self._names), self._epoch + 1
        for row in self._rows(self._epoch - 1):
            yield [row[i] if output_numpy or isinstance(row[i], dict) else row[i].view(Tensor) for i in chosen]

    def create_tuple_iterator(
        self,
        columns: Sequence[str] | None = None,
        num_epochs: int = -1,
        output_numpy: bool = False,
        do_copy: bool = False,
    ) -> Iterator[list[Array]]:
        """Rows as lists of arrays. After an epoch has ended, iterating again gives the next."""

        def start() -> Iterator[list[Array]]:
            rows = self._next_epoch(columns or self._visible(), output_numpy)
            return ([array.copy() for array in row] for row in rows) if do_copy else rows

        return _Epochs(start, num_epochs)

    def create_dict_iterator(
        self, num_epochs: int = -1, output_numpy: bool = False, do_copy: bool = False
    ) -> Iterator[dict[str, Array]]:
        """Rows as dicts of arrays. After an epoch has ended, iterating again gives the next."""
        names = self._visible()
        return _Epochs(
            lambda: (
                dict(zip(names, row, strict=True))
                for row in self.create_tuple_iterator(names, 1, output_numpy, do_copy)
            ),
            num_epochs,
        )

    def _first_rows(self, count: int) -> list[Row]:
        return list(itertools.islice(self._rows(0), count))

    def output_shapes(self, estimate: bool = False) -> list[list[int | None]]:
        """The shapes in the first row. With `estimate`, a dimension that differs among the first rows is `None`."""
        columns = zip(*(list(map(np.shape, row)) for row in self._first_rows(3 if estimate else 1)), strict=True)
        return [[dims[0] if len(set(dims)) == 1 else None for dims in zip(*shapes, strict=False)] for shapes in columns]

    def output_types(self) -> list[np.dtype[Any]]:
        """The types in the first row."""
        return [_type_of(array) for row in self._first_rows(1) for array in row]

    def batch(
        self, batch_size: int, drop_remainder: bool = False, num_parallel_workers: int | None = None, **kwargs: Any
    ) -> "Dataset":
        """Stack each `batch_size` rows into one."""
        _arguments.refuse(**kwargs)
        size = _arguments.count("batch_size", batch_size, 1)

        def stack(rows: list[Row]) -> Row:
            return list(map(_stacked, self._names, zip(*rows, strict=True)))

        def batches(epoch: int) -> Iterator[Row]:
            rows = self._rows(epoch)
            groups = iter(lambda: list(itertools.islice(rows, size)), [])
            return ordered_map(
                stack,
                (group for group in groups if len(group) == size or not drop_remainder),
                num_parallel_workers,
                False,
            )

        return _Operation(
            self, batches, lambda rows: rows // size if drop_remainder else -(-rows // size), batch_size=size
        )

    def map(
        self,
        operations: Callable[..., Any] | Sequence[Callable[..., Any]],
        input_columns: str | Sequence[str] | None = None,
        output_columns: str | Sequence[str] | None = None,
        num_parallel_workers: int | None = None,
        python_multiprocessing: bool = False,
        **kwargs: Any,
    ) -> "Dataset":
        """Apply Python functions in turn to the input columns, by default the first.

        As many outputs as inputs take their places; otherwise the outputs come first.
        """
        _arguments.refuse(**kwargs)
        functions = [operations] if callable(operations) else list(operations)
        inputs = _arguments.positions(input_columns or self._names[:1], self._names)
        outputs = _arguments.names(output_columns or [self._names[i] for i in inputs])

        def place(new: Sequence[Any], old: Sequence[Any]) -> list[Any]:
            if len(new) == len(inputs):
                return [new[inputs.index(i)] if i in inputs else value for i, value in enumerate(old)]
            return [*new, *(value for i, value in enumerate(old) if i not in inputs)]

        def apply(row: Row) -> Row:
            # Copies, since a function may change its arguments, and they may be the user's own arrays.
            values: Any = tuple(row[i].copy() for i in inputs)
            for function in functions:
                values = function(*values) if isinstance(values, tuple) else function(values)
            return place(as_row(values, outputs), row)

        def rows(epoch: int) -> Iterator[Row]:
            return ordered_map(apply, self._rows(epoch), num_parallel_workers, python_multiprocessing)

        return _Operation(self, rows, names=place(outputs, self._names))

    def shuffle(self, buffer_size: int) -> "Dataset":
        """Mix the rows through a buffer of this many."""
        size, seed = _arguments.count("buffer_size", buffer_size, 2), config._new_seed(False)

        def rows(epoch: int) -> Iterator[Row]:
            generator, source = random.Random(f"{seed} {epoch}"), self._rows(epoch)
            buffer = list(itertools.islice(source, size))
            for row in source:
                i = generator.randrange(size)
                yield buffer[i]
                buffer[i] = row
            generator.shuffle(buffer)
            yield from buffer

        return _Operation(self, rows)

    def repeat(self, count: int | None = None) -> "Dataset":
        """The rows `count` times over, or without end."""
        times = -1 if count in (None, -1) else _arguments.count("count", count, 1)

        def rows(epoch: int) -> Iterator[Row]:
            for turn in itertools.count() if times == -1 else range(times):
                row = None
                for row in self._rows((epoch * 1_000_003 + turn) % 2**64):
                    yield row
                if row is None:
                    return

        return _Operation(self, rows, lambda size: size * abs(times), repeat_count=times)

    def take(self, count: int = -1) -> "Dataset":
        """The first `count` rows, or all."""
        most = None if count == -1 else _arguments.count("count", count, 1)
        return _Operation(
            self,
            lambda epoch: itertools.islice(self._rows(epoch), most),
            lambda size: most if most and size and self._is_endless() else min(size, most or size),
            ends=most is not None,
        )

    def skip(self, count: int) -> "Dataset":
        """All rows but the first `count`."""
        skipped = _arguments.count("count", count)
        return _Operation(
            self,
            lambda epoch: itertools.islice(self._rows(epoch), skipped, None),
            lambda size: size if self._is_endless() else max(size - skipped, 0),
        )

    def project(self, columns: str | Sequence[str]) -> "Dataset":
        """Only these columns, in this order."""
        chosen = _arguments.positions(columns, self._names)
        return _Operation(
            self, lambda epoch: ([row[i] for i in chosen] for row in self._rows(epoch)), names=_arguments.names(columns)
        )

    def rename(self, input_columns: str | Sequence[str], output_columns: str | Sequence[str]) -> "Dataset":
        """Give columns other names."""
        old, new = _arguments.positions(input_columns, self._names), _arguments.names(output_columns)
        if len(old) != len(new):
            raise ArgumentError(f"there are {len(new)} new names for {len(old)} columns")
        return _Operation(
            self, self._rows, names=[new[old.index(i)] if i in old else name for i, name in enumerate(self._names)]
        )

    def save(self, file_name: PathLike, num_files: int = 1, file_type: str = "mindrecord") -> None:
        """Write one epoch as MindRecord."""
        if file_type != "mindrecord" or self._is_endless():
            raise ArgumentError("only a dataset that ends can be saved, and only as 'mindrecord'")
        _saving.save(self._visible(), self._next_epoch(self._visible(), True), file_name, num_files)


class _Operation(Dataset):
    """A dataset whose rows come from another's."""

    def __init__(
        self,
        source: Dataset,
        rows: Callable[[int], Iterator[Row]],
        size: Callable[[int], int] = int,
        *,
        names: Sequence[str] | None = None,
        batch_size: int | None = None,
        repeat_count: int | None = None,
        ends: bool = False,
    ) -> None:
        super().__init__(names or source._names)
        self._source, self._make_rows, self._size, self._ends = source, rows, size, ends
        self._batch_size, self._repeat_count = batch_size, repeat_count

    def _rows(self, epoch: int) -> Iterator[Row]:
        return self._make_rows(epoch)

    def get_dataset_size(self) -> int:
        return self._size(self._source.get_dataset_size())

    def _is_endless(self) -> bool:
        return self._repeat_count == -1 or (self._source._is_endless() and not self._ends)

    def get_class_indexing(self) -> dict[str, Any]:
        return self._source.get_class_indexing()

    def num_classes(self) -> int | None:
        return self._source.num_classes()

    def get_batch_size(self) -> int:
        return self._batch_size or self._source.get_batch_size()

    def get_repeat_count(self) -> int:
        return self._repeat_count or self._source.get_repeat_count()
