"""Run a series of independent tasks, here or on an executor, and say how far it has got."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from time import monotonic
from typing import TypeVar

Progress = Callable[[str], object]
Result = TypeVar("Result")

_PAUSE = 0.5  # the fewest seconds between two printed lines


def reporter(progress: bool | Progress | None) -> Progress:
    """Return what to call with each line of progress. `True` prints to standard error, now and then."""
    if callable(progress):
        return progress
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False, None or a function of one line of text, not {progress!r}")
    due = 0.0

    def report(line: str) -> None:
        nonlocal due
        if progress and monotonic() >= due:
            due = monotonic() + _PAUSE
            print(line, file=sys.stderr, flush=True)

    return report


def in_order(tasks: Iterable[Callable[[], Result]], executor: Executor | None) -> Iterator[Result]:
    """Yield each task's result in turn. After an error, the tasks that have not started are cancelled."""
    if executor is None:
        yield from (task() for task in tasks)
        return
    if not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or None, not {executor!r}")
    futures = [executor.submit(task) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def counted(results: Iterable[Result], total: int, noun: str, report: Progress) -> Iterator[Result]:
    """Yield `results`, and report each as in "window 3 of 48"."""
    for count, result in enumerate(results, 1):
        report(f"{noun} {count} of {total}")
        yield result
