"""Score a family of policies whose means and variances are known in closed form, and climb to its best member."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..model.inputs import Array
from ..model.limits import MaxVariance, MinMean
from ..model.objectives import ChanceConstraints, Moments, Objective, VarianceCaps, cantelli_deviations, split
from ..model.problem import Problem

_STEP = 1e-5
ROUND_OFF = 1e-12  # in one period's return on a stake of one
HIGHEST = 1e100  # an objective is followed up to this wealth, since its square must not overflow


def check_arguments(problem: Problem, objective: Objective) -> None:
    """Raise `ValueError` unless these are a problem and an objective that fits it."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(objective, Objective):
        raise ValueError(f"objective must be one of dynalloc's objectives, not {type(objective).__name__}")
    objective.check(problem)


def by_period(rows: Array, names: Sequence[Any]) -> pd.DataFrame:
    """Label a table that has a row for each period."""
    periods = pd.RangeIndex(1, len(rows) + 1, name="period")
    return pd.DataFrame(rows + 0.0, index=periods, columns=pd.Index(names, tupleize_cols=False))


def labelled(held: Array, names: pd.Index) -> pd.Series | pd.DataFrame:
    """Label the amounts for one wealth, or for several."""
    return pd.Series(held, index=names, name="amount") if held.ndim == 1 else pd.DataFrame(held, columns=names)


def cap_scale(caps: Array, money: float) -> Array:
    """Return the unit in which each variance is measured: its cap, unless that is next to nothing."""
    return np.maximum(caps, 1e-8 * money**2)


def moment_room(problem: Problem, goal: Objective) -> Callable[[Array, Array], Array]:
    """Return a function of rows of T means and variances: a number for each limit on them, negative if it is broken."""
    (objective, limits), horizon, money = split(goal), problem.horizon, problem.money
    limits = (MaxVariance(objective.max_variance), *limits) if isinstance(objective, VarianceCaps) else limits
    binding = [(each, np.isfinite(each.levels(horizon))) for each in limits if isinstance(each, MaxVariance | MinMean)]

    def room(mean: Array, variance: Array) -> Array:
        parts = [np.empty((len(mean), 0))]
        if isinstance(objective, ChanceConstraints):
            deviations = cantelli_deviations(objective.each("probability", horizon))
            safe = mean - deviations * np.sqrt(variance) - objective.each("target", horizon)
            parts.append(safe[:, deviations > 0] / money - 2e-8)  # the target must be passed, not just met
        for limit, periods in binding:
            parts.append(-limit.excess(variance if isinstance(limit, MaxVariance) else mean, money)[:, periods])
        return np.concatenate(parts, axis=1)

    return room


class MomentScore:
    """The objective and its limits as functions of a policy's parameters.

    `moments` maps rows of parameters to an array of shape (3, rows, T): means, variances and borrowing costs.
    """

    def __init__(self, problem: Problem, goal: Objective, moments: Callable[[Array], Array]) -> None:
        objective = split(goal)[0]
        assert isinstance(objective, Moments)
        self.goal, self.objective, self.moments = goal, objective, moments
        self.money, self.horizon = problem.money, problem.horizon
        self._room = moment_room(problem, goal)
        # A climb asks for the value, the limits and the slopes of both at one point.
        self._at = lru_cache(1)(lambda point: moments(np.array([point])))
        self._around = lru_cache(1)(self._either_side)

    def value(self, point: Array) -> float:
        mean, variance, cost = self._at(tuple(point.tolist()))[:, 0]
        return float((self._terms(mean, variance) - cost).sum())

    def gradient(self, point: Array) -> Array:
        """Differentiate by the chain rule, which calls the objective only four times a period."""
        mean, variance, _ = self._at(tuple(point.tolist()))[:, 0]
        shift, more = _STEP * (np.abs(mean) + self.money), _STEP * (variance + 1e-12 * self.money**2)
        less = np.minimum(more, variance)
        by_mean = (self._terms(mean + shift, variance) - self._terms(mean - shift, variance)) / (2 * shift)
        by_variance = (self._terms(mean, variance + more) - self._terms(mean, variance - less)) / (more + less)
        slopes = _slopes(point, *self._around(tuple(point.tolist())))
        return slopes[0] @ by_mean + slopes[1] @ by_variance - slopes[2].sum(axis=1)

    def room(self, point: Array) -> Array:
        """Return a number for each limit that is negative if `point` breaks it."""
        return self._room(*self._at(tuple(point.tolist()))[:2])[0]

    def broken(self, point: Array) -> float:
        """Return by how much `point` breaks the worst limit, beyond round-off."""
        return max(-float(self.room(point).min(initial=0)) - 1e-8, 0.0)

    def limits(self) -> dict[str, Any]:
        """Return the limits as a constraint for `climb`."""
        return {"type": "ineq", "fun": self.room, "jac": self._room_slopes}

    def _room_slopes(self, point: Array) -> Array:
        return _slopes(point, *(self._room(*side[:2]) for side in self._around(tuple(point.tolist())))).T

    def _either_side(self, point: tuple[float, ...]) -> tuple[Array, Array]:
        steps = np.diag(_steps(np.array(point)))
        both = self.moments(point + np.vstack([steps, -steps]))
        return both[:, : len(point)], both[:, len(point) :]

    def _terms(self, mean: Array, variance: Array) -> Array:
        try:
            return np.array(list(map(self.objective.moment_value, range(1, self.horizon + 1), mean, variance)))
        except OverflowError:
            return np.full(self.horizon, -np.inf)


def linear_limit(rows: Array, offset: Array) -> dict[str, Any]:
    """Return `rows @ x + offset ≥ 0` as a constraint for `climb`."""
    return {"type": "ineq", "fun": lambda x: rows @ x + offset, "jac": lambda _: rows}


def climb(
    value: Callable[[Array], float],
    gradient: Callable[[Array], Array] | None,
    start: Array,
    bounds: Sequence[tuple[float, float]],
    constraints: Sequence[Any],
) -> Array:
    """Return a local maximum near `start`, by sequential quadratic programming."""
    from scipy.optimize import minimize  # here, so that importing the package stays quick

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        point = start
        for _ in range(2):  # the second run starts with the scale and the curvature that suit the end of the first
            scale = float(np.abs(gradient(point)).max() + 1e-2 * abs(value(point)) if gradient else abs(value(point)))
            scale = scale or 1.0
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


def _steps(point: Array) -> Array:
    return _STEP * np.maximum(np.abs(point), 1)


def _slopes(point: Array, above: Array, below: Array) -> Array:
    """Return central differences from the values one step either side, with a row for each parameter."""
    return (above - below) / (2 * _steps(point)[:, None])
