"""Share a period's nodes among the cores. The split depends on the problem alone, so threads never change a result."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_WORTH_A_THREAD = 150_000  # arithmetic operations, roughly
_LONGEST_TASK = 50_000_000  # Ctrl-C is seen between tasks

_lock = threading.Lock()
_blas: dict[str, Any] = {"users": 0, "limit": None}


def thread_count() -> int:
    """Return the number of threads to use: DYNALLOC_THREADS if set, else the number of cores, at most 4."""
    if setting := os.environ.get("DYNALLOC_THREADS"):
        if not setting.isdigit() or int(setting) < 1:
            raise ValueError(f"DYNALLOC_THREADS must be a whole number, 1 or more, not {setting!r}")
        return int(setting)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)


def split(count: int, cost: float) -> list[slice]:
    """Return slices of `count` nodes, each of which takes about `cost` operations."""
    total = count * cost
    parts = 1 if total < _WORTH_A_THREAD else 2 if total < 20 * _WORTH_A_THREAD else 4
    parts = min(count, max(parts, int(total / _LONGEST_TASK)))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


class Workers:
    """The calling thread and some helpers."""

    def __init__(self, pool: ThreadPoolExecutor, helpers: int) -> None:
        self._pool, self._helpers = pool, helpers

    def map(self, function: Callable[[Any], T], tasks: Sequence[Any]) -> list[T]:
        """Return `function` of each task, in order."""
        if len(tasks) == 1 or not self._helpers:
            return [function(task) for task in tasks]
        waiting, results = list(range(len(tasks))), {}

        def drain() -> None:
            try:
                while True:
                    try:
                        index = waiting.pop()
                    except IndexError:
                        return
                    results[index] = function(tasks[index])
            finally:
                waiting.clear()  # after an error or Ctrl-C, the others start nothing new

        helpers = [self._pool.submit(drain) for _ in range(min(self._helpers, len(tasks) - 1))]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [results[index] for index in range(len(tasks))]


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (so that SciPy's own BLAS is loaded, and found)

    return ThreadpoolController()


@contextmanager
def workers() -> Iterator[Workers]:
    """Provide threads for one solve. BLAS keeps to one thread for as long as any solve runs."""
    helpers = thread_count() - 1
    with _lock:
        if not _blas["users"]:
            _blas["limit"] = _controller().limit(limits=1, user_api="blas")
        _blas["users"] += 1
    try:
        with ThreadPoolExecutor(max(helpers, 1)) as pool:
            yield Workers(pool, helpers)
    finally:
        with _lock:
            _blas["users"] -= 1
            if not _blas["users"]:
                _blas["limit"].restore_original_limits()
