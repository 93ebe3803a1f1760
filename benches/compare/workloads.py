"""The four kinds of dataset. `benches/engine/workloads.rs` has the same."""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np

BATCH = 256
ROWS = {"images": 8_000, "small": 200_000, "tokens": 200_000, "table": 1_000_000}
_LABEL, _NAME, _DATA = {"label": {"type": "int32"}}, {"name": {"type": "string"}}, {"data": {"type": "bytes"}}
SCHEMAS: dict[str, dict[str, Any]] = {
    "images": _NAME | _LABEL | _DATA,
    "small": _LABEL | _DATA,
    "tokens": _LABEL | {"tokens": {"type": "int32", "shape": [512]}},
    "table": _LABEL | _NAME | {"score": {"type": "float64"}, "id": {"type": "int64"}},
}


def rows(workload: str, count: int | None = None) -> Iterator[dict[str, Any]]:
    rng = random.Random(0)
    noise, tokens = rng.randbytes(16 << 20), np.random.default_rng(0).integers(0, 50_000, 1 << 20, np.int32)

    def piece(of: Any, length: int) -> Any:
        start = rng.randrange(len(of) - length)
        return of[start : start + length]

    makers = {
        "label": lambda n: int(rng.random() * 1000),
        "name": lambda n: f"item_{n:08}",
        "score": lambda n: rng.random(),
        "id": lambda n: n,
        "tokens": lambda n: piece(tokens, 512),
        "data": lambda n: piece(noise, 3072 if workload == "small" else rng.randrange(60_000, 160_000)),
    }
    chosen = [(name, makers[name]) for name in SCHEMAS[workload]]
    return ({name: make(n) for name, make in chosen} for n in range(count or ROWS[workload]))


def shuffled_batches(count: int) -> Iterator[list[int]]:
    order = np.random.default_rng(1).permutation(count)
    return (order[start : start + BATCH].tolist() for start in range(0, count, BATCH))
