"""Run a series of independent tasks, here or on an executor, and say how far it has got."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from operator import call
from time import monotonic
from typing import TypeVar

Progress = Callable[[str], object]  # takes one line of text
ProgressOption = bool | Progress | None  # `True` prints to standard error, and `False` or `None` is silent
Result = TypeVar("Result")


def reporter(progress: ProgressOption, pause: float = 0.5) -> Progress:
    """Return what to call with each line of progress.

    Args:
        progress: a function, which gets every line; `True`, to print to standard error; or `False` or `None`.
        pause: a line is not printed if it comes within this many seconds of the last one that was.
    """
    if callable(progress):
        return progress
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False, None or a function of one line of text, not {progress!r}")
    due = 0.0

    def report(line: str) -> None:
        nonlocal due
        if progress and monotonic() >= due:
            due = monotonic() + pause
            print(line, file=sys.stderr, flush=True)

    return report


def cores() -> int:
    """Return the number of cores that this process may use, at most 4."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)


def in_order(tasks: Iterable[Callable[[], Result]], executor: Executor | None) -> Iterator[Result]:
    """Yield each task's result in turn. After an error, the tasks that have not started are cancelled.

    Args:
        tasks: functions of no arguments. For a pool of processes, they must be picklable.
        executor: runs them side by side. With `None`, each runs in this thread when its result is asked for.
    """
    if executor is None:
        yield from (task() for task in tasks)  # `map` would take a task's StopIteration for the end
    elif hasattr(executor, "submit"):
        yield from Executor.map(executor, call, tasks)  # the base class's, which needs nothing but `submit`
    else:
        raise ValueError(f"executor must be a concurrent.futures.Executor or None, not {executor!r}")


def counted(results: Iterable[Result], total: int, noun: str, report: Progress) -> Iterator[Result]:
    """Yield `results`, and call `report` for each, with a line such as "window 3 of 48": `noun`, count and `total`."""
    for count, result in enumerate(results, 1):
        report(f"{noun} {count} of {total}")
        yield result
