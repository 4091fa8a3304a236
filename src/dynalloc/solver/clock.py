"""How a solve is stopped when its time runs out."""

from __future__ import annotations

from time import monotonic

from ..model.inputs import number
from ..support.tasks import Progress

__all__ = ["OutOfTime", "Progress", "with_deadline"]


class OutOfTime(Exception):  # noqa: N818  (a signal within the solver, which no caller sees)
    """Raised by `progress` once the time limit has passed. A search catches it, and raises `ConvergenceError`."""


def with_deadline(progress: Progress, time_limit: float | None) -> Progress:
    """Return `progress`, made to raise `OutOfTime` at every call once `time_limit` seconds have passed from now."""
    if time_limit is None:
        return progress
    if isinstance(time_limit, bool) or (seconds := number("time_limit", time_limit)) <= 0:
        raise ValueError(f"time_limit must be a number of seconds above 0, or None, not {time_limit!r}")
    deadline = monotonic() + seconds

    def report(line: str) -> None:
        progress(line)
        if monotonic() >= deadline:
            raise OutOfTime(f"the time limit of {seconds:g} s ran out")

    return report
