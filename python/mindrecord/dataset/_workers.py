"""A user's Python function on several workers, with the results in order."""

import multiprocessing
import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

from mindrecord.dataset import _arguments

_function: Callable[[Any], Any]


def _adopt(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function


def _call(seeded: tuple[int, Any]) -> Any:
    # By the item, so that forked workers neither all draw the same nor depend on which gets it.
    seed, item = seeded
    np.random.seed(seed % 2**32)
    random.seed(seed)
    return _function(item)


def ordered_map(
    function: Callable[[Any], Any], items: Iterable[Any], workers: int | None, processes: bool
) -> Iterator[Any]:
    if workers is None or _arguments.count("num_parallel_workers", workers, 1) == 1:
        # Not `map`, which would take a function's stray StopIteration for the end.
        yield from (function(item) for item in items)
        return
    pool: Executor = ThreadPoolExecutor(workers)
    if processes:
        # Forked, so that the function need not be pickled.
        pool, function = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _adopt, (function,)), _call
        items = enumerate(items, int(np.random.randint(2**32)))
    pending: deque[Future[Any]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
