"""How a solve is stopped when its time runs out."""


class OutOfTime(Exception):  # noqa: N818  (a signal within the solver, which no caller sees)
    """Raised by `progress` once the time limit has passed. A search catches it, and raises `ConvergenceError`."""
