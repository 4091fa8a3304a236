"""What the paper's formulas assume of a problem, and the moments they use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from ..model.holdings import over_reference
from ..model.inputs import Array, check_period, numbers
from ..model.objectives import Quadratic
from ..model.problem import Problem

Rule = Callable[[int, ArrayLike], Array]


@dataclass(frozen=True)
class Period:
    """One period. Scenario k has probability p[k], reference return e[k] and excess returns P[k]."""

    a: float
    b: float
    cost: float  # of borrowing: infinite for a strict budget
    p: Array  # (K,)
    e: Array  # (K,)
    P: Array  # (K, n)
    m: Array  # E[P]
    q: Array  # E[eP]
    inverse: Array  # of E[PP']


def periods(problem: Problem, objective: Quadratic, *, borrows: bool) -> list[Period]:
    """Return periods 1 to T, or raise `ValueError` if the paper's formulas do not cover the problem.

    `borrows` says whether the caller's formulas are for a `borrow_cost` or for a strict budget.
    """
    if not isinstance(objective, Quadratic):
        raise ValueError(
            f"the paper's policies are for Quadratic(a, b), not {type(objective).__name__}. For a mean-variance plan, "
            "Proposition 1 gives b = plan.multipliers and a = weights + 2 * b * plan.mean"
        )
    objective.check(problem)
    if problem.long_only:
        raise ValueError("the paper's policies may hold negative amounts: build the Problem with long_only=False")
    if problem.max_amount or problem.by_shares:
        raise ValueError("the paper's formulas have no limits on holdings: leave out shares, max_weight and max_amount")
    if problem.inflow.any():
        raise ValueError("the paper's model has no inflow")
    if borrows and problem.borrow_cost is None:
        raise ValueError("section 3.3 needs a Problem with a borrow_cost; for a strict budget use paper.general_case")
    if not borrows and problem.borrow_cost is not None:
        raise ValueError("sections 3.1 and 3.2 keep a strict budget; with a borrow_cost use paper.borrowing")
    if objective.at("b", problem.horizon) == 0:
        raise ValueError("the paper's formulas divide by b in the last period, so it must be positive")
    result = []
    for t, scenarios in enumerate(problem.scenarios, 1):
        p = scenarios.probabilities
        e = scenarios.gross[:, -1]
        P = over_reference(scenarios.gross)
        M = P.T @ (p[:, None] * P)
        if np.linalg.matrix_rank(M, hermitian=True) < len(M):
            raise ValueError(f"E[PP'] is singular in period {t}, against Assumption 1: some entity is a mix of others")
        inverse = np.asarray(np.linalg.inv(M), float)
        cost = np.inf if problem.borrow_cost is None else problem.borrow_cost[t - 1]
        result.append(Period(objective.at("a", t), objective.at("b", t), cost, p, e, P, p @ P, (p * e) @ P, inverse))
    return result


def as_policy(entities: Callable[[int, Array], Array], horizon: int) -> Rule:
    """Make a policy, with the reference's amount, of `entities(t, x)`: t is from 0 and x a column of wealths."""

    def policy(period: int, wealth: ArrayLike) -> Array:
        x = numbers("wealth", wealth)
        column = x.reshape(-1, 1)
        u = entities(check_period(period, horizon) - 1, column)
        return np.hstack([u, column - u.sum(axis=1, keepdims=True)]).reshape(*x.shape, u.shape[1] + 1)

    return policy


def joined(x: Array, y: Array) -> PPoly:
    """Return the function that joins the points (x, y) by straight lines, and goes straight on beyond the ends."""
    rate = (np.diff(y.T) / np.diff(x)).T
    return PPoly(np.array([rate, y[:-1]]), x)
