"""The three commands. Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import dynalloc as da

from . import folder, report
from .arguments import as_flags
from .request import Request, number, prepare


def plan(out: str | None, as_json: bool, quiet: bool, **options: Any) -> None:
    """Read the files, solve, and print and save the plan."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        request = prepare(**options)
    if out is not None:
        folder.check_folder(out, request.files)
    notes = [as_flags(str(warning.message)) for warning in caught]
    for note in notes:
        print(f"dynalloc: warning: {note}", file=sys.stderr)
    if not as_json:
        print(report.describe(request), end="\n\n", flush=True)
    with _progress(quiet) as progress:
        solved, unfinished = _solve(request, progress)
        notes += [str(unfinished)] if unfinished else []
    try:
        if out is not None:
            folder.write_folder(solved, out)
    finally:  # a full disk should not cost the user the answer too
        if as_json:
            print(report.to_json(report.plan_record(request, solved, notes)))
        else:
            print(report.holdings(solved, 1, solved.problem.wealth), report.outlook(solved), sep="\n\n")
    if out is not None and not as_json:
        print(f"\nWrote {', '.join(folder.FILES)} to {out}.")
    if unfinished:
        raise unfinished


def allocate(path: str, period: int, wealth: str, as_json: bool) -> None:
    """Print what a saved plan holds at the start of `period`."""
    place = Path(path).expanduser()
    state = da.load(place / folder.PLAN if place.is_dir() else place), period, number("wealth", wealth)
    print(report.to_json(report.holdings_record(*state)) if as_json else report.holdings(*state))


def reproduce(out: str, only: list[str] | None, refresh: bool, cell_timeout: float = 600) -> None:
    """Run the notebooks and write their figures."""
    from ..reproduce import reproduce as run

    run(out, only=only, refresh=refresh, cell_timeout=cell_timeout)


def _solve(request: Request, progress: Callable[[str], None]) -> tuple[da.Plan, da.ConvergenceError | None]:
    """`request.solve`, with the remedy for a failure in terms of the flags."""
    try:
        return request.solve(progress)
    except da.InfeasibleError as error:
        if not error.attainable:
            raise
        caps = np.sqrt(error.attainable) * 1.001  # so that rounding to four digits cannot lower them
        if request.volatility is None:
            remedy = "--max-std " + ",".join(f"{cap:.4g}" for cap in caps)
        else:
            remedy = f"--volatility {max(caps / np.sqrt(np.arange(1, len(caps) + 1))) / request.problem.wealth:.4g}"
        periods = f"period{'s' * (len(error.periods) > 1)} {', '.join(map(str, error.periods))}"
        raise da.InfeasibleError(f"no plan can meet the caps in {periods}. Raise them: {remedy} can be met.") from error
    except da.ConvergenceError as error:
        gap = error.plan and error.plan.gap
        remedy = f" --tolerance {1.1 * gap:.2g} allows that gap." if gap and 0 < gap < 0.9 else ""
        raise da.ConvergenceError(f"{as_flags(str(error)).rstrip('.')}.{remedy}", error.plan) from error


@contextmanager
def _progress(quiet: bool, interval: float = 2.0) -> Iterator[Callable[[str], None]]:
    """Give a callback for the solver's lines, and show the latest now and then: a quick solve shows none."""
    lines = ["starting (the first solve after installing also compiles the solver)"]
    start, done = time.monotonic(), threading.Event()

    def show() -> None:
        shown, ticks = 0, 0
        while not (quiet or done.wait(interval)):
            ticks += 1
            if len(lines) > shown or ticks % 5 == 0:
                shown = len(lines)
                print(f"[{time.monotonic() - start:.0f} s] {lines[-1]}", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield lines.append
    finally:
        done.set()
        thread.join()
