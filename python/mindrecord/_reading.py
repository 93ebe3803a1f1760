"""What the MindSpore-style classes share: opening files as MindSpore does, and reading row by row."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mindrecord import _native

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

# Small, since a row may be a decoded picture.
_ROWS_AT_A_TIME = 32


def open_stored(files: Paths) -> _native.Dataset:
    """One path opens its set, and a list exactly its files, repeats included."""
    if isinstance(files, str | os.PathLike) or len(set(files)) == len(files):
        return _native.open(files, "mindrecord", stored_fields=True)
    return _native.concat([open_stored([file]) for file in files])


def declared_type(field: Mapping[str, Any]) -> str:
    return str(field.get("metadata", {}).get("declared", field["type"]))


def read_ahead(data: _native.Dataset, threads: int | None = None) -> Iterator[dict[str, Any]]:
    batches = data.batches(_ROWS_AT_A_TIME, threads=threads)
    while (rows := batches._next_rows()) is not None:
        yield from rows
