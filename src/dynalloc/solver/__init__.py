"""The solver: a dynamic program over wealth. docs/method.md explains it."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from time import monotonic
from typing import TYPE_CHECKING

from ..errors import ConvergenceError
from ..inputs import number
from ..objectives import Chance, ChanceConstraints, Concave, Limited, MeanCVaR, Objective, PowerUtility, Utility
from ..plan import Plan
from ..problem import Problem
from ..storage import NO_CODE, is_whole
from .clock import OutOfTime, limited

if TYPE_CHECKING:
    from .search import Progress
    from .sweep import Sweep


def solve(
    problem: Problem,
    objective: Objective,
    *,
    tolerance: float = 1e-4,
    progress: bool | Progress | None = None,
    time_limit: float | None = None,
) -> Plan:
    """Return the policy that maximises `objective`.

    Args:
        tolerance: the relative error allowed in the objective: the gap where there is a bound, else an estimate.
        progress: `True` to print progress to standard error, or a function to call with each line of it.
        time_limit: the seconds after which the search stops, at the end of the step in hand.

    Raises:
        InfeasibleError: no policy meets the limits.
        UnboundedError: there is no finite optimum.
        ConvergenceError: the tolerance was not met, or time ran out. The error carries the best plan.
    """
    try:
        return solve_from(None, problem, objective, tolerance, limited(_reporter(progress), time_limit))[0]
    except OutOfTime as signal:
        raise ConvergenceError(f"{signal} before there was a plan: allow more time") from None


def check_request(problem: Problem, objective: Objective, tolerance: float) -> None:
    """Raise `ValueError` unless the three make a request that can be solved."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(objective, Concave | Utility | Chance | ChanceConstraints | Limited | PowerUtility):
        raise ValueError(f"objective must be one such as VarianceCaps(...) or Utility(...), not {objective!r}")
    if not is_whole(objective):
        raise ValueError(NO_CODE)
    if not 0 < number("tolerance", tolerance) < 1:
        raise ValueError(f"tolerance must be above 0 and below 1, not {tolerance!r}")
    objective.check(problem)
    unsupported = {
        "subject_to": isinstance(objective, Limited),
        "PowerUtility": isinstance(objective, PowerUtility),
        "shares": problem.shares,
        "max_amount": problem.max_amount,
        "max_weight with shorting or borrowing": problem.max_weight is not None and not problem.compact,
        "withdrawals": (problem.inflow < 0).any(),
        "a mapping in MeanCVaR": isinstance(objective, MeanCVaR)
        and any(isinstance(value, Mapping) for value in vars(objective).values()),
    }
    if not isinstance(objective, Chance) and (used := [name for name, present in unsupported.items() if present]):
        raise ValueError(f"solve does not support {' or '.join(used)}")


def solve_from(
    warm: Sweep | None, problem: Problem, objective: Objective, tolerance: float, progress: bool | Progress | None
) -> tuple[Plan, Sweep | None]:
    """Solve, starting from the sweep that solved the same problem under a like objective. Return the new sweep too."""
    check_request(problem, objective, tolerance)
    report = _reporter(progress)
    # Imported here, so that reading files and following a saved plan do not wait for the compiler to load.
    from .compiling import compile_kernels
    from .threads import workers

    compile_kernels()
    if isinstance(objective, Chance):
        from .chance import solve_chance

        return solve_chance(problem, objective, tolerance, report), None
    with workers() as pool:
        if isinstance(objective, Concave):
            from .driver import solve_concave

            return solve_concave(problem, objective, tolerance, report, pool, warm)
        if isinstance(objective, Utility):
            from .utility import solve_utility

            return solve_utility(problem, objective, tolerance, report, pool, warm)
        from .safety import solve_constraints

        assert isinstance(objective, ChanceConstraints)
        return solve_constraints(problem, objective, tolerance, report, pool)


def _reporter(progress: bool | Progress | None) -> Progress:
    if callable(progress):
        return progress
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False, None or a function of one line of text, not {progress!r}")
    due = 0.0

    def report(line: str) -> None:
        nonlocal due
        if progress and monotonic() >= due:
            due = monotonic() + 0.5
            print(line, file=sys.stderr, flush=True)

    return report
