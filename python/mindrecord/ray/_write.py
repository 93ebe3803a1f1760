"""A Ray dataset as one MindRecord set."""

import contextlib
import fcntl
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import ray.data
from ray.data.block import BlockAccessor

from mindrecord import _native
from mindrecord._reading import PathLike
from mindrecord.errors import ArgumentError, SchemaError, StorageError
from mindrecord.ray._arrow import Fields, check_classes, fields_of, to_columns

_ROWS_AT_A_TIME = 1024


class _Sink(ray.data.Datasink):  # type: ignore[misc]
    """Each attempt at a task writes a part of its own. Ray reports only the attempt that counts."""

    def __init__(
        self, folder: Path, schema: Fields, is_inferred: bool, rows_per_shard: int | None, options: dict[str, Any]
    ) -> None:
        self._folder, self._schema, self._rows_per_shard, self._options = folder, schema, rows_per_shard, options
        self._is_inferred = is_inferred
        self.parts: list[Path] = []

    def get_name(self) -> str:
        return "MindRecord"

    @property
    def min_rows_per_write(self) -> int | None:
        return self._rows_per_shard

    def write(self, blocks: Iterable[Any], ctx: Any) -> tuple[int, Path, int]:
        if not self._folder.is_dir():
            raise StorageError(f"{self._folder}: this node does not see the folder; write to one that all nodes share")
        part = self._folder / uuid.uuid4().hex / "part"
        with _native.Writer(part, self._schema, **self._options) as writer:
            try:
                for block in blocks:
                    self._write_table(BlockAccessor.for_block(block).to_arrow(), writer)
            except SchemaError as error:
                message = str(error).replace(str(part), f"the rows of task {ctx.task_idx}")
                raise SchemaError(f"{message}; `write` takes the fields as schema=") from None
            return ctx.task_idx, part, writer.rows

    def _write_table(self, table: pa.Table, writer: _native.Writer) -> None:
        if self._is_inferred:
            check_classes(table.schema, self._schema)
        for batch in table.to_batches(_ROWS_AT_A_TIME):
            if batch.num_rows:
                writer.write_batch(to_columns(batch))

    def on_write_complete(self, write_result: Any) -> None:
        self.parts = [part for _, part, rows in sorted(write_result.write_returns) if rows]


@contextlib.contextmanager
def _staging(output: Path) -> Iterator[Path]:
    """A folder for the parts, which goes at the end, or at the next write if this driver dies."""
    root = output.with_name(f".mindrecord-parts-{output.name}")
    leaving = output.with_name(f".mindrecord-leaving-{output.name}")
    root.mkdir(parents=True, exist_ok=True)
    with open(root / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(f"{output}: another writer is working on this set") from None
        try:
            for earlier in filter(Path.is_dir, [*root.iterdir(), leaving]):
                shutil.rmtree(earlier, ignore_errors=True)
            folder = root / uuid.uuid4().hex
            folder.mkdir()
            yield folder
        finally:
            # Renamed first, so that a task that is still running finds no folder to add to.
            shutil.rmtree(root.rename(leaving), ignore_errors=True)


def _infer_schema(dataset: ray.data.Dataset) -> Fields:
    known = dataset.schema(fetch_if_missing=False)
    if (
        known is not None
        and isinstance(known.base_schema, pa.Schema)
        and all(field.metadata for field in known.base_schema)
    ):
        return fields_of([known.base_schema.empty_table()])
    blocks = dataset.limit(_ROWS_AT_A_TIME).iter_batches(batch_size=None, batch_format="pyarrow")
    if first := [block for block in blocks if block.num_rows]:
        return fields_of(first)
    raise ArgumentError("there are no rows to take a schema from; pass schema=")


def write(
    dataset: ray.data.Dataset,
    path: PathLike,
    *,
    schema: Fields | None = None,
    rows_per_shard: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Write a shard in each task, and publish them as one set, in the dataset's order. Returns its `files` and `rows`.

    `path` is in a folder that all nodes share. `schema` is a `Writer`'s; by default it is that of the source, or
    comes from the first rows. A task takes whole blocks until it has `rows_per_shard` rows. The other options
    are a `Writer`'s: `index`, `description`, `page_size`, `header_size`, `compact` and `key`.
    """
    if "://" in str(path):
        raise ArgumentError(f"{path}: tasks write to a shared folder; upload the set from there with `convert`")
    if unknown := options.keys() - {"index", "description", "page_size", "header_size", "compact", "key"}:
        raise TypeError(f"write() got an unexpected keyword argument {unknown.pop()!r}")
    output, options = Path(path).absolute(), options | {"key": options.get("key") or _native._default_key()}
    is_inferred, schema = not schema, schema or _infer_schema(dataset)
    # Whatever a writer would refuse is refused before any task runs.
    _native.Writer(output, schema, overwrite=overwrite, **options).abort()
    with _staging(output) as folder:
        sink = _Sink(folder, schema, is_inferred, rows_per_shard, options)
        ordered = ray.data.Dataset.copy(dataset, _deep_copy=True)
        ordered.context.execution_options.preserve_order = True
        ordered.write_datasink(sink)
        if not sink.parts:
            sink.parts = _native.Writer(folder / "empty", schema, **options).commit()["files"]
        return _native.join(sink.parts, output, overwrite=overwrite, key=options["key"])
