"""What to maximise. Every objective is a sum over periods, and each argument is one number or T of them.

A `Concave` objective describes itself to the solver as `Terms`. A `Moments` objective describes itself as a function of
each period's mean and variance.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import Array, number, numbers, per_period
from .problem import Problem

MomentFunction = Callable[[float, float], float]

_SIGNED = ("a", "target")
_PROBABILITIES = ("confidence", "probability")
_NOT_NUMBERS = ("function", "start", "method", "order")


@dataclass(frozen=True)
class Terms:
    """The solver's general objective. With x a period's wealth, the period contributes

        weight E[x] − curvature E[(x − m)²] − penalty E[((level − x)^+)^order] + level_weight · level

    subject to Var[x] ≤ cap. Here m is E[x] if `centred`, else zero. Where `level_weight` is positive, the solver
    chooses the level too, which turns the last two terms into the mean of a lower tail.
    """

    weight: ArrayLike
    curvature: ArrayLike = 0.0
    centred: bool = True
    cap: ArrayLike = np.inf
    penalty: ArrayLike = 0.0
    level: ArrayLike = 0.0
    order: int = 2
    level_weight: ArrayLike = 0.0


def mean_and_variance(wealth: Array, mass: Array) -> tuple[float, float]:
    """Return the first two moments of a discrete distribution. A constant has a variance of exactly zero."""
    likeliest = wealth[np.argmax(mass)]
    shift = mass @ (wealth - likeliest)
    return float(likeliest + shift), float(mass @ (wealth - likeliest - shift) ** 2)


@dataclass(frozen=True)
class Objective(ABC):
    """Base class of the objectives."""

    def __post_init__(self) -> None:
        for name in self._numeric():
            least = None if name in _SIGNED else 0
            value = numbers(name, getattr(self, name), least=least, infinite=name == "max_variance")
            if value.ndim > 1:
                raise ValueError(f"{name} needs one number, or one for each period, but has shape {value.shape}")
            if name in _PROBABILITIES and (value >= 1).any():
                raise ValueError(f"{name} must be at least 0 and below 1, but is {value.max():g}")
            object.__setattr__(self, name, tuple(value.tolist()) if value.ndim else float(value))

    def check(self, problem: Problem) -> None:
        """Raise `ValueError` if this objective does not fit `problem`."""
        for name in self._numeric():
            per_period(name, getattr(self, name), problem.horizon)

    @abstractmethod
    def period_value(self, period: int, wealth: Array, mass: Array) -> float:
        """Return what `period` (1..T) contributes, before borrowing costs, if `wealth` has probabilities `mass`."""

    def at(self, name: str, period: int) -> Any:
        """Return the argument `name` in `period` (1..T)."""
        value = getattr(self, name)
        return value[period - 1] if isinstance(value, tuple) else value

    def _numeric(self) -> list[str]:
        return [field.name for field in fields(self) if field.name not in _NOT_NUMBERS]


class Concave(Objective):
    """An objective that is concave in the policy, so that its optimum can be proved."""

    @abstractmethod
    def terms(self) -> Terms:
        """Return this objective in the solver's general form."""


class Moments(Objective):
    """An objective that sees only each period's mean and variance."""

    @abstractmethod
    def moment_value(self, period: int, mean: float, variance: float) -> float:
        """Return what `period` (1..T) contributes."""

    def period_value(self, period: int, wealth: Array, mass: Array) -> float:
        return self.moment_value(period, *mean_and_variance(wealth, mass))


@dataclass(frozen=True)
class Quadratic(Concave, Moments):
    """Problem (8): maximise Σ E[a x − b x²]."""

    a: ArrayLike
    b: ArrayLike

    def terms(self) -> Terms:
        return Terms(self.a, curvature=self.b, centred=False)

    def moment_value(self, period: int, mean: float, variance: float) -> float:
        return self.at("a", period) * mean - self.at("b", period) * (variance + mean**2)


@dataclass(frozen=True)
class MeanVariance(Concave, Moments):
    """Problem (7): maximise Σ w E[x] − y Var[x], with y the `risk_aversion`."""

    risk_aversion: ArrayLike
    weights: ArrayLike = 1.0

    def terms(self) -> Terms:
        return Terms(self.weights, curvature=self.risk_aversion)

    def moment_value(self, period: int, mean: float, variance: float) -> float:
        return self.at("weights", period) * mean - self.at("risk_aversion", period) * variance


@dataclass(frozen=True)
class VarianceCaps(Concave, Moments):
    """Problem (5)-(6): maximise Σ w E[x] subject to Var[x] ≤ `max_variance` in every period. `inf` is no cap."""

    max_variance: ArrayLike
    weights: ArrayLike = 1.0

    def terms(self) -> Terms:
        return Terms(self.weights, cap=self.max_variance)

    def moment_value(self, period: int, mean: float, variance: float) -> float:
        return self.at("weights", period) * mean


@dataclass(frozen=True)
class Shortfall(Concave):
    """Maximise Σ w E[x] − penalty · E[((target − x)^+)^order], a lower partial moment of order 1 or 2."""

    target: ArrayLike
    penalty: ArrayLike
    order: int = 2
    weights: ArrayLike = 1.0

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}")
        super().__post_init__()

    def terms(self) -> Terms:
        return Terms(self.weights, penalty=self.penalty, level=self.target, order=int(self.order))

    def period_value(self, period: int, wealth: Array, mass: Array) -> float:
        short = np.maximum(self.at("target", period) - wealth, 0) ** self.order
        return float(self.at("weights", period) * (mass @ wealth) - self.at("penalty", period) * (mass @ short))


@dataclass(frozen=True)
class MeanCVaR(Concave):
    """Maximise Σ w E[x] + risk_aversion · (the mean of the worst 1 − confidence of x)."""

    risk_aversion: ArrayLike
    confidence: ArrayLike = 0.95
    weights: ArrayLike = 1.0

    def terms(self) -> Terms:
        aversion, tail = np.asarray(self.risk_aversion, float), 1 - np.asarray(self.confidence, float)
        whole = np.where(tail == 1, aversion, 0)  # the worst 100% is the mean
        rest = aversion - whole
        return Terms(np.asarray(self.weights, float) + whole, penalty=rest / tail, order=1, level_weight=rest)

    def period_value(self, period: int, wealth: Array, mass: Array) -> float:
        order, tail = np.argsort(wealth), 1 - self.at("confidence", period)
        worst = np.diff(np.minimum(np.cumsum(mass[order]), tail), prepend=0) @ wealth[order] / tail
        return float(self.at("weights", period) * (mass @ wealth) + self.at("risk_aversion", period) * worst)


@dataclass(frozen=True)
class Utility(Moments):
    """Maximise Σ w · function(E[x], Var[x]), for one function or T that rise in the mean and fall in the variance.

    The search climbs from the optimum of `start`, if given. It finds the global optimum when each function is concave
    in the mean and the standard deviation, and otherwise a local one.
    """

    function: MomentFunction | Sequence[MomentFunction]
    weights: ArrayLike = 1.0
    start: MeanVariance | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            if not isinstance(self.function, Sequence) or not all(map(callable, self.function)):
                raise ValueError("function must be a callable of (mean, variance), or one for each period")
            object.__setattr__(self, "function", tuple(self.function))
        if self.start is not None and not isinstance(self.start, MeanVariance):
            raise ValueError(f"start must be a MeanVariance or None, not {self.start!r}")
        super().__post_init__()

    def check(self, problem: Problem) -> None:
        if isinstance(self.function, tuple) and len(self.function) != problem.horizon:
            count = len(self.function)
            raise ValueError(f"function needs one callable, or one for each of {problem.horizon} periods, not {count}")
        if self.start is not None:
            self.start.check(problem)
        super().check(problem)

    def moment_value(self, period: int, mean: float, variance: float) -> float:
        weight = self.at("weights", period)
        return weight * float(self.at("function", period)(mean, variance)) if weight else 0.0


@dataclass(frozen=True)
class _MeanAndQuantile:
    """The function of `value_at_risk`: a class rather than a closure, so that it can go to another process."""

    risk_aversion: float
    deviations: float

    def __call__(self, mean: float, variance: float) -> float:
        return mean + self.risk_aversion * (mean - self.deviations * max(variance, 0.0) ** 0.5)


def cantelli_deviations(probability: ArrayLike) -> Array:
    """Return k such that P[x > E[x] − k sd(x)] ≥ `probability`, whatever the distribution of a random x."""
    p = np.asarray(probability, float)
    return np.sqrt(p / (1 - p))


def value_at_risk(
    risk_aversion: float, confidence: float = 0.95, weights: ArrayLike = 1.0, distribution: str = "normal"
) -> Utility:
    """Return the utility Σ w (E[x] + risk_aversion · q), where q = E[x] − k sd(x) is the value at risk, as a wealth.

    Wealth stays above q with probability `confidence` if it is "normal", and with at least that probability for "any"
    distribution, by Cantelli's bound.
    """
    if distribution not in ("normal", "any"):
        raise ValueError(f"distribution must be 'normal' or 'any', not {distribution!r}")
    least = 0.5 if distribution == "normal" else 0.0  # below a half, the normal quantile rises with the variance
    if (level := number("confidence", confidence, least=least)) >= 1:
        raise ValueError(f"confidence must be below 1, but is {level:g}")
    k = NormalDist().inv_cdf(level) if distribution == "normal" else float(cantelli_deviations(level))
    return Utility(_MeanAndQuantile(number("risk_aversion", risk_aversion, least=0), k), weights)


@dataclass(frozen=True)
class Chance(Objective):
    """Maximise Σ w P[x > target]. Needs a long-only problem with a strict budget.

    With s = (E[x] − target)^+, the method "chebyshev" maximises the lower bound (1 − Var[x]/s²)^+ in the probability's
    place, and "cantelli" s²/(Var[x] + s²). "direct" is a dynamic program on the probability itself.
    """

    target: ArrayLike
    weights: ArrayLike = 1.0
    method: str = "direct"

    def __post_init__(self) -> None:
        if self.method not in ("direct", "chebyshev", "cantelli"):
            raise ValueError(f"method must be 'direct', 'chebyshev' or 'cantelli', not {self.method!r}")
        super().__post_init__()

    def check(self, problem: Problem) -> None:
        if not problem.compact:
            option = "borrow_cost" if problem.borrow_cost is not None else "shorting (long_only=False)"
            raise ValueError(f"Chance is not supported with {option}: the best value may never be attained")
        super().check(problem)

    def period_value(self, period: int, wealth: Array, mass: Array) -> float:
        return float(self.at("weights", period) * (mass @ (wealth > self.at("target", period))))


@dataclass(frozen=True)
class ChanceConstraints(Moments):
    """Maximise Σ w E[x] subject to P[x > target] ≥ probability in every period. A probability of 0 is no constraint.

    Each constraint is imposed through Cantelli's bound, as E[x] − sqrt(p/(1 − p)) sd(x) > target, which is convex and
    safe for every distribution.
    """

    target: ArrayLike
    probability: ArrayLike
    weights: ArrayLike = 1.0

    def moment_value(self, period: int, mean: float, variance: float) -> float:
        return self.at("weights", period) * mean
