"""Any source as a Ray dataset."""

import functools
import itertools
import pickle
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import ray.data
from ray.data.block import BlockMetadata

from mindrecord import _native
from mindrecord._reading import PathLike
from mindrecord.errors import DataError
from mindrecord.ray._arrow import to_table

# Rows that are read to estimate the size of all.
_SAMPLES = 16
_TABLE_BYTES = 32 << 20


def _tables(pickled: bytes, rows: range, step: int) -> Iterator[pa.Table]:
    data = pickle.loads(pickled)
    for start in range(0, len(rows), step):
        yield to_table(data.take(rows[start : start + step]), data.schema)


class _Source(ray.data.Datasource):  # type: ignore[misc]
    def __init__(self, data: _native.Dataset) -> None:
        super().__init__()
        self._pickled, self._rows = pickle.dumps(data), len(data)
        samples = []
        for row in range(0, len(data), len(data) // _SAMPLES + 1):
            try:
                samples.append(to_table(data.take([row]), data.schema))
            except (DataError, OSError):
                # The task that has the row will report it.
                continue
        self._schema = (samples[0] if samples else to_table(data.take([]), data.schema)).schema
        self._row_bytes: int = 1 + sum(sample.nbytes for sample in samples) // max(len(samples), 1)

    def get_name(self) -> str:
        return "MindRecord"

    def estimate_inmemory_data_size(self) -> int:
        return self._rows * self._row_bytes

    def get_read_tasks(
        self, parallelism: int, per_task_row_limit: int | None = None, **_: Any
    ) -> list[ray.data.ReadTask]:
        tasks = max(1, min(parallelism, self._rows))
        ranges = itertools.starmap(range, itertools.pairwise(self._rows * task // tasks for task in range(tasks + 1)))
        return [
            ray.data.ReadTask(
                functools.partial(
                    _tables, self._pickled, rows[:per_task_row_limit], _TABLE_BYTES // self._row_bytes + 1
                ),
                BlockMetadata(num_rows=len(rows), size_bytes=len(rows) * self._row_bytes, exec_stats=None),
                self._schema,
                per_task_row_limit,
            )
            for rows in ranges
        ]


def read(
    source: _native.Dataset | PathLike | Iterable[PathLike],
    format: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    override_num_blocks: int | None = None,
    **options: Any,
) -> ray.data.Dataset:
    """A Ray dataset of a view, or of whatever `mindrecord.open` takes with these options.

    Each task reads a range of rows, and only `columns` if they are given. `count()` reads nothing.
    All nodes must see the files under the same paths.
    """
    if isinstance(source, _native.Dataset) and (format or options):
        raise TypeError("read() takes a format and options only with paths")
    data = source if isinstance(source, _native.Dataset) else _native.open(source, format, **options)
    chosen = data if columns is None else data.select(columns)
    return ray.data.read_datasource(_Source(chosen), override_num_blocks=override_num_blocks)
