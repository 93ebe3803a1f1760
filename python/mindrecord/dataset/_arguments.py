"""Checks on arguments."""

from collections.abc import Sequence
from typing import Any

from mindrecord.errors import ArgumentError


def refuse(**arguments: Any) -> None:
    """Raise for each argument of MindSpore's that was given and would have no effect here."""
    for name, value in arguments.items():
        if value is not None:
            raise ArgumentError(f"{name} is not supported")


def count(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if value < least:
        raise ArgumentError(f"{name} must be at least {least}, not {value}")
    return int(value)


def cap(num_samples: int | None) -> int | None:
    """0 means no cap."""
    return None if num_samples is None else count("num_samples", num_samples) or None


def names(columns: str | Sequence[str]) -> list[str]:
    listed = [columns] if isinstance(columns, str) else list(columns)
    if not listed or len(set(listed)) < len(listed):
        raise ArgumentError(f"the columns must be at least one, each with a name of its own, and are {listed}")
    return listed


def positions(columns: str | Sequence[str], among: Sequence[str]) -> list[int]:
    if unknown := [name for name in names(columns) if name not in among]:
        raise ArgumentError(f"there is no column {unknown[0]!r}; the columns are {list(among)}")
    return [among.index(name) for name in names(columns)]


def shards(num_shards: int | None, shard_id: int | None) -> tuple[int, int]:
    if num_shards is None and shard_id is None:
        return 1, 0
    if num_shards is None or shard_id is None or not count("shard_id", shard_id) < count("num_shards", num_shards, 1):
        raise ArgumentError(
            f"num_shards and shard_id come together, the second below the first: {num_shards}, {shard_id}"
        )
    return num_shards, shard_id
