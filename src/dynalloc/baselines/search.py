"""Score a family of policies whose means and variances are known in closed form, and climb to its best member."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..model.inputs import Array, Named, check_type
from ..model.limits import MaxVariance, MinMean
from ..model.objectives import ChanceConstraints, Objective, cantelli_deviations, split
from ..model.problem import Problem
from ..plans.tables import labelled, period_table

_STEP = 1e-5  # of central differences, relative
HIGHEST = 1e100  # an objective is followed up to this wealth, since its square must not overflow
ON_MOMENTS = MaxVariance | MinMean  # the limits that a mean and a variance decide


def check_arguments(problem: Problem, objective: Objective) -> None:
    """Raise `ValueError` unless `problem` is a problem and `objective` an objective that fits it."""
    check_type("problem", problem, Problem, "a Problem")
    check_type("objective", objective, Objective, "one of dynalloc's objectives")
    objective.check(problem)


def by_period(rows: Array, names: Sequence[Any]) -> pd.DataFrame:
    """Label `rows`, which has one for each period and a column for each of the entities `names`."""
    return period_table(labelled(rows + 0.0, names))


def cap_scale(caps: Array, money: float) -> Array:
    """Return the unit in which each variance is measured: its entry of `caps`, or more if that is tiny for `money`."""
    return np.maximum(caps, 1e-8 * money**2)


def moment_room(problem: Problem, goal: Objective) -> Callable[[Array, Array], Array]:
    """Return a function that says how much room means and variances leave under the limits of `goal` on them.

    It takes two arrays of shape (..., T). It gives (..., m), with a number for each limit in each period that has it,
    which is negative if the limit is broken. A chance constraint has the room (E[x] − k sd(x) − target) / money.
    """
    objective = split(goal)[0]
    horizon = problem.horizon
    limits = [(each, np.isfinite(each.levels(horizon))) for each in goal.all_limits() if isinstance(each, ON_MOMENTS)]

    def room(mean: Array, variance: Array) -> Array:
        parts = [mean[..., :0]]
        if isinstance(objective, ChanceConstraints):
            deviations = cantelli_deviations(objective.each("probability", horizon))
            safe = mean - deviations * np.sqrt(variance) - objective.each("target", horizon)
            parts.append(safe[..., deviations > 0] / problem.money - 2e-8)  # the target must be passed, not just met
        for limit, periods in limits:
            values = variance if isinstance(limit, MaxVariance) else mean
            parts.append(-limit.excess(values, problem.money)[..., periods])
        return np.concatenate(parts, axis=-1)

    return room


class Score(ABC):
    """An objective and its limits, as functions of a policy's parameters: a `point`, (p,)."""

    @abstractmethod
    def room(self, point: Array) -> Array:
        """Return a number for each limit that is negative if `point` breaks it."""

    def broken(self, point: Array) -> float:
        """Return by how much `point` breaks the worst limit, beyond round-off."""
        return max(-float(self.room(point).min(initial=0)) - 1e-8, 0.0)


class MomentScore(Score):
    """Scores a family of policies from their moments alone.

    Args:
        problem, goal: what is scored. The objective must be a `Moments`.
        moments: maps m points, (m, p), to their means, variances and borrowing costs, (3, m, T).
    """

    def __init__(self, problem: Problem, goal: Objective, moments: Callable[[Array], Array]) -> None:
        self.goal = goal
        self.objective: Any = split(goal)[0]
        self.moments = moments
        self.money = problem.money
        self.horizon = problem.horizon
        self._room = moment_room(problem, goal)
        # A climb asks for the value, the limits and the slopes of both at one point. So the last point is remembered.
        self._at = lru_cache(1)(lambda *point: moments(np.array([point]))[:, 0])
        self._slopes = lru_cache(1)(self._differences)

    def value(self, point: Array) -> float:
        """Return the objective at `point`, less the borrowing costs."""
        mean, variance, cost = self._at(*point)
        return float((self._terms(mean, variance) - cost).sum())

    def gradient(self, point: Array) -> Array:
        """Return the slopes of `value` at `point`, (p,), by the chain rule. It calls the objective four times a period.

        With f the objective's term for each period, they are Σ (∂f/∂mean · mean′ + ∂f/∂variance · variance′ − cost′).
        """
        mean, variance, _ = self._at(*point)
        shift = _STEP * (np.abs(mean) + self.money)
        more = _STEP * (variance + 1e-12 * self.money**2)
        less = np.minimum(more, variance)
        by_mean = (self._terms(mean + shift, variance) - self._terms(mean - shift, variance)) / (2 * shift)
        by_variance = (self._terms(mean, variance + more) - self._terms(mean, variance - less)) / (more + less)
        mean_slope, variance_slope, cost_slope = self._slopes(*point)[0]
        return mean_slope @ by_mean + variance_slope @ by_variance - cost_slope.sum(axis=1)

    def room(self, point: Array) -> Array:
        return self._room(*self._at(*point)[:2])

    def limits(self) -> Named:
        """Return the limits as a constraint for `climb`."""
        return {"type": "ineq", "fun": self.room, "jac": lambda point: self._slopes(*point)[1].T}

    def _differences(self, *point: float) -> tuple[Array, Array]:
        """Return the slopes of the moments, (3, p, T), and of the room, (p, limits), by central differences."""
        steps = _STEP * np.maximum(np.abs(point), 1)
        above, below = np.split(self.moments(point + np.vstack([np.diag(steps), -np.diag(steps)])), 2, axis=1)
        width = 2 * steps[:, None]
        return (above - below) / width, (self._room(*above[:2]) - self._room(*below[:2])) / width

    def _terms(self, mean: Array, variance: Array) -> Array:
        """Return what each period contributes, (T,)."""
        try:
            return np.array(list(map(self.objective.moment_value, range(1, self.horizon + 1), mean, variance)))
        except OverflowError:
            return np.full(self.horizon, -np.inf)


def linear_limit(rows: Array, offset: Array) -> Named:
    """Return `rows @ x + offset ≥ 0` as a constraint for `climb`."""
    return {"type": "ineq", "fun": lambda x: rows @ x + offset, "jac": lambda _: rows}


def climb(
    value: Callable[[Array], float],
    gradient: Callable[[Array], Array] | None,
    start: Array,
    bounds: Sequence[tuple[float, float]],
    constraints: Sequence[Any],
) -> Array:
    """Return a local maximum near `start`, by sequential quadratic programming.

    Args:
        value: the function to maximise, of a point, (p,).
        gradient: its slopes, or `None` to have them estimated.
        start: (p,).
        bounds: the least and greatest value of each parameter.
        constraints: in the form that `scipy.optimize.minimize` takes.
    """
    from scipy.optimize import minimize  # here, so that importing the package stays quick

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        point = start
        for _ in range(2):  # the second run starts with the scale and the curvature that suit the end of the first
            size = abs(value(point))
            scale = (np.abs(gradient(point)).max() + 1e-2 * size if gradient else size) or 1.0
            found = minimize(
                lambda x, scale=scale: min(-value(x) / scale, 1e100),
                point,
                jac=gradient and (lambda x, scale=scale: -gradient(x) / scale),  # type: ignore[misc]
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options={"ftol": 1e-13 if gradient else 1e-9, "maxiter": 1000 if gradient else 60},
            )
            point = found.x if np.isfinite(found.x).all() else point
    return point
