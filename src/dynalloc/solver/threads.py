"""Share a period's nodes among the cores. The split depends on the problem alone, so threads never change a result."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import LibController, ThreadpoolController

from ..support.tasks import Result, cores
from .clock import in_time

_WORTH_A_THREAD = 150_000  # arithmetic operations, roughly
_LONGEST_TASK = 50_000_000  # a task that has begun cannot be stopped

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_lock = threading.Lock()
_solves = 0  # that are running
_shared: dict[LibController, int] = {}  # the numbers of BLAS threads that the last of them will put back


def thread_count() -> int:
    """Return the number of threads to use: DYNALLOC_THREADS if set, else the number of cores, at most 4."""
    if setting := os.environ.get("DYNALLOC_THREADS"):
        if not setting.isdigit() or int(setting) < 1:
            raise ValueError(f"DYNALLOC_THREADS must be a whole number, 1 or more, not {setting!r}")
        return int(setting)
    return cores()


def split(count: int, cost: float) -> list[slice]:
    """Return slices of `count` nodes, each of which takes about `cost` operations."""
    total = count * cost
    parts = 1 if total < _WORTH_A_THREAD else 2 if total < 20 * _WORTH_A_THREAD else 4
    parts = min(count, max(parts, int(total / _LONGEST_TASK)))
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def share(function: Callable[[Any], Result], tasks: Sequence[Any]) -> list[Result]:
    """Return `function` of each task, in order, on this solve's threads. Raise `OutOfTime` if time runs out first."""
    pool = _pool.get()
    if not pool or len(tasks) == 1:
        return [in_time(function, task) for task in tasks]

    # The helpers start from the first task. This thread takes back those that they have not begun, from the last.
    offers = {pool.submit(function, task): task for task in tasks}
    try:
        own = {offer: in_time(function, task) for offer, task in reversed(offers.items()) if offer.cancel()}
        return [own[offer] if offer in own else in_time(offer.result) for offer in offers]
    finally:
        for offer in offers:  # after an error, the time limit or Ctrl-C, the helpers start nothing new
            offer.cancel()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (so that SciPy's own BLAS is loaded, and found)

    return ThreadpoolController().select(user_api="blas")


def _set_blas(counts: dict[LibController, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    # threadpoolctl 3.8 gives OpenBLAS to the first thread that sets it, and ignores all others until that thread ends
    # or leaves such a block. The thread that puts the count back may be another.
    with _controller().limit():
        pass


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Some libraries have one count for the process, and some have one for each thread."""
    global _solves, _shared
    with _lock:
        before = {library: library.num_threads for library in _controller().lib_controllers if library.num_threads != 1}
        # A count that a running solve has not brought to 1 for this thread too is not the process's.
        _shared = {library: count for library, count in _shared.items() if library not in before} if _solves else before
        _set_blas(dict.fromkeys(before, 1))
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            own = {library: count for library, count in before.items() if library not in _shared}
            _set_blas(own if _solves else own | _shared)


@contextmanager
def workers() -> Iterator[None]:
    """Give one solve its threads, for `share`. BLAS keeps to one thread for as long as any solve runs."""
    helpers = thread_count() - 1
    pool = ThreadPoolExecutor(helpers or 1)
    token = _pool.set(pool if helpers else None)
    try:
        with _one_blas_thread():
            yield
    finally:
        _pool.reset(token)
        pool.shutdown(wait=False)  # a task that outlasted the time limit ends by itself
