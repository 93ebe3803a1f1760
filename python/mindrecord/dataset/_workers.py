"""A user's Python function on several workers, with the results in order."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

_function: Callable[[Any], Any]


def _adopt(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    # Forked workers would otherwise all draw the same augmentations.
    np.random.seed()


def _call(item: Any) -> Any:
    return _function(item)


def ordered_map(
    function: Callable[[Any], Any], items: Iterable[Any], workers: int | None, processes: bool
) -> Iterator[Any]:
    if workers is None or workers == 1:
        yield from map(function, items)
        return
    pool: Executor = ThreadPoolExecutor(workers)
    if processes:
        # Forked, so that the function need not be pickled.
        pool, function = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _adopt, (function,)), _call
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
