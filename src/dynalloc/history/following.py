"""Follow what `fit` returns through real rows, beside what it promised."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import DynallocError
from ..model.inputs import Array, check_type
from ..model.measures import mean_and_variance
from ..model.objectives import Objective
from ..model.problem import Problem
from ..plans.distribution import Atoms, advance
from ..plans.paths import follow, sample_paths
from ..plans.plan import Plan
from ..plans.rules import as_rule

Fit = Callable[[Any, Any], Any]

_BINS = 200  # the wealths that carry a baseline's distribution from one period to the next
_PATHS = 200  # drawn from each fit's own scenarios, for the kurtosis that the ratio's interval needs


def check_fit(fit: Fit, goal: Objective) -> None:
    """Raise `ValueError` unless `fit` is a function and `goal` an objective."""
    check_type("fit", fit, Callable, "a function of (history, goal)")
    check_type("goal", goal, Objective, "an objective such as VarianceCaps(...)")


@contextmanager
def blamed(place: str) -> Iterator[None]:
    """Add `place` to an error that arises within: at the start of its message if that is plain text, else in a note."""
    try:
        yield
    except Exception as error:
        if isinstance(error, DynallocError | ValueError) and error.args == (str(error),):
            error.args = (f"{place}: {error}",)
        else:
            error.add_note(f"{place}.")
        raise


class Fitted:
    """A policy and the problem that it was made for.

    Args:
        result: what `fit` returned: a `Plan`, a baseline or a pair (problem, policy).
        horizon: the one that the problem must have, if an earlier fit has settled it.
    """

    def __init__(self, result: Any, horizon: int | None = None) -> None:
        pair = isinstance(result, tuple) and len(result) == 2
        problem, policy = result if pair else (getattr(result, "problem", None), result)
        if not isinstance(problem, Problem):
            raise ValueError(
                "fit must return a Plan, a baseline that holds its problem, or a pair (problem, policy), "
                f"not {type(result).__name__}"
            )
        if horizon not in (None, problem.horizon):
            raise ValueError(f"fit returns a horizon of {problem.horizon}, but its first was {horizon}")
        self.problem = problem
        self._plan = policy if isinstance(policy, Plan) and policy.problem is problem else None
        self._rule = as_rule(problem, policy) if self._plan is None else self._plan._amounts

    def promise(self) -> tuple[Array, Array]:
        """Return the mean and variance of wealth, each (T,), on the problem's own scenarios.

        A plan knows them. Another policy is followed with neighbouring wealths merged at their mean, which leaves the
        means exact if it is linear in wealth.
        """
        if self._plan is not None:
            return self._plan.mean, self._plan.variance
        atoms = Atoms(np.array([self.problem.wealth]), np.ones(1))
        moments = []
        for t in range(self.problem.horizon):
            wealth, mass = advance(self.problem, self._rule, t + 1, atoms).after
            mean, variance = mean_and_variance(wealth, mass)
            moments.append((mean, variance))

            # Narrow bins near the mean and wide ones in the tails, which over many periods reach very far.
            scaled = np.arcsinh((wealth - mean) / (variance**0.5 or 1))
            bins = ((scaled - scaled[0]) * (_BINS / (np.ptp(scaled) or 1))).astype(np.intp)
            first = np.flatnonzero(np.diff(bins, prepend=-1))
            total, mass = np.add.reduceat([mass * wealth, mass], first, axis=1)
            atoms = Atoms(total / mass, mass)
        means, variances = np.transpose(moments)
        return means, variances

    def moments(self, seed: int) -> Array:
        """Return the second and fourth central moments of wealth, (2, T), on its own scenarios, drawn by `seed`."""
        wealth = sample_paths(self.problem, self._rule, _PATHS, seed)[:, 1:]
        squares = (wealth - wealth.mean(axis=0)) ** 2
        return np.mean([squares, squares**2], axis=1)

    def follow(self, gross: Array, cost: float = 0.0) -> tuple[Array, Array]:
        """Return wealth from time 0 to T, (paths, T + 1), and the amount traded in each period, (paths, T).

        Args:
            gross: the returns, (paths, T, n + 1).
            cost: of each unit traded.
        """
        return follow(self.problem, self._rule, len(gross), gross.swapaxes(0, 1), cost)
