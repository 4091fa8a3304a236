"""Every objective as a list of terms: a measure of risk, with a fixed price or with a limit whose price is sought."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.inputs import Array, Values, per_period
from ...model.limits import Limit, MaxShortfall, MaxVariance, MinCVaR, MinMean
from ...model.objectives import (
    ChanceConstraints,
    Concave,
    Objective,
    PowerUtility,
    Utility,
    _MeanAndQuantile,
    cantelli_deviations,
    split,
)
from .risks import Deviation, Mean, MeanShortfall, Power, Risk, Square, SquaredShortfall, Tail, Variance
from .utility import MomentUtility

_STRICTLY = (
    1e-10  # a chance constraint is on wealth above its target, so it must hold with this share of money to spare
)


class Term(NamedTuple):
    """The objective loses price · risk in each period, or else the risk may not exceed `limit`.

    The price and the limit are in the user's units, and `unit` is the measure's own unit in those.
    """

    risk: Risk
    unit: Values
    price: Values = 0.0
    limit: Values = np.inf
    given: Limit | None = None  # the user's limit, if it came from `subject_to`


def terms_of(goal: Objective, money: float, mean: Array, std: Array) -> list[Term]:
    """Return the terms, with those from `subject_to` last. `mean` and `std` guess at wealth, in units of `money`."""
    objective, limits = split(goal)
    own = [term for term in _own(objective, money, mean, std) if np.any(term.price) or np.isfinite(term.limit).any()]
    return own + [_limit(limit, money, std) for limit in limits]


def _own(goal: Objective, money: float, mean: Array, std: Array) -> Iterator[Term]:
    horizon = len(mean)
    if isinstance(goal, Concave):
        yield from _concave(goal, money, std)
        return
    weights = goal.each("weights", horizon)
    if isinstance(goal, PowerUtility):
        aversion = goal.each("risk_aversion", horizon)
        yield Term(Power(aversion, np.log(money)), money ** (1 - aversion), weights)
    elif isinstance(goal, ChanceConstraints):
        probability = goal.each("probability", horizon)
        target = goal.each("target", horizon) + _STRICTLY * money
        yield Term(Mean(), money, weights)
        yield Term(Deviation(cantelli_deviations(probability)), money, limit=np.where(probability > 0, -target, np.inf))
    elif isinstance(goal, Utility) and isinstance(goal.function, _MeanAndQuantile):
        yield Term(Mean(), money, weights)
        yield Term(Deviation(np.full(horizon, goal.function.deviations)), money, weights * goal.function.risk_aversion)
    else:
        assert isinstance(goal, Utility)
        risk = MomentUtility(goal, money, mean, std)
        yield Term(risk, risk.unit, np.sign(weights))


def _concave(goal: Concave, money: float, std: Array) -> Iterator[Term]:
    horizon = len(std)
    if mappings := [name for name, value in vars(goal).items() if isinstance(value, Mapping)]:
        goal = replace(goal, **{name: goal.each(name, horizon) for name in mappings})
    terms = goal.terms()
    names = "weight", "curvature", "cap", "penalty", "level", "level_weight"
    weight, curvature, cap, penalty, level, chosen = (per_period(name, getattr(terms, name), horizon) for name in names)
    yield Term(Mean(), money, weight)
    yield Term(Variance() if terms.centred else Square(), money**2, curvature)
    yield Term(Variance(), money**2, limit=cap)
    yield Term(_shortfall(level / money, terms.order), money**terms.order, np.where(chosen > 0, 0, penalty))
    yield Term(Tail(np.divide(chosen, penalty, out=np.ones(horizon), where=chosen > 0), std), money, chosen)


def _limit(limit: Limit, money: float, std: Array) -> Term:
    horizon = len(std)
    if isinstance(limit, MaxShortfall):
        risk: Risk = _shortfall(limit.each("target", horizon) / money, limit.order)
    elif isinstance(limit, MinCVaR) and (confidence := limit.each("confidence", horizon)).any():
        risk = Tail(1 - confidence, std)
    elif isinstance(limit, MaxVariance | MinMean | MinCVaR):
        risk = Variance() if isinstance(limit, MaxVariance) else Mean()
    else:
        raise ValueError(f"solve does not know the limit {limit!r}")
    return Term(risk, money**risk.degree, limit=limit.SENSE * limit.levels(horizon), given=limit)


def _shortfall(target: Array, order: int) -> Risk:
    return MeanShortfall(target) if order == 1 else SquaredShortfall(target)
