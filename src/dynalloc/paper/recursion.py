"""Sections 3.2 and 3.3: allocations from a backward recursion on two coefficients, â and b̂.

The printed text cannot be run without three decisions. The defaults follow the sense of the derivation, and
`literal=True` the letter. Either may score better, so a fair comparison shows both.

1. The allocation is written with x_t, â_{t+1} and b̂_{t+1}. Only x_{t−1} is known, so we shift all three back one
   period, as in (14). `literal=True` shifts the wealth alone.
2. Its brace lacks the 1′ that (14) has, and we restore it. `literal=True` takes the positive part entity by entity.
3. The indicator A_{t+1}, that a later budget binds, depends on returns not yet seen. We take it to be 0.
   `literal=True` evaluates it at today's wealth; as printed it compares a vector with 0, read as "in every entry".

`mended=True` settles 1 and 2 as the default does, makes A the test 1′u ≥ x, puts the hats on a_{t+1} and b_{t+1}, drops
the factor 2 in b̂, and takes the borrowing cost from period t + 1.
"""

from __future__ import annotations

import numpy as np

from ..model.inputs import Array
from ..model.objectives import Quadratic
from ..model.problem import Problem
from .setting import Period, Rule, as_policy, periods


def general_case(problem: Problem, objective: Quadratic, *, mended: bool = False, literal: bool = False) -> Rule:
    """Section 3.2: u = M⁻¹c − (1′M⁻¹c − x)⁺ / n, with M = E[PP′] and c = â/(2b̂) E[P] − E[eP] x."""
    data = periods(problem, objective, borrows=False)
    n = len(problem.names) - 1
    shares = np.full(problem.horizon, 1 / n)

    def entities(t: int, x: Array) -> Array:
        free = _free(data, shares, t, x, mended, literal)
        by_entity = literal and not mended and t < problem.horizon - 1
        return free - np.maximum((free if by_entity else free.sum(axis=1, keepdims=True)) - x, 0) / n

    return as_policy(entities, problem.horizon)


def borrowing(problem: Problem, objective: Quadratic, *, mended: bool = False, literal: bool = False) -> Rule:
    """Section 3.3: u = M⁻¹c, with the borrowing cost in place of 1/n in the recursion."""
    data = periods(problem, objective, borrows=True)
    costs = np.asarray(problem.borrow_cost)
    shares = costs if mended else np.roll(costs, 1)  # as printed, A_{t+1} is multiplied by period t's cost
    return as_policy(lambda t, x: _free(data, shares, t, x, mended, literal), problem.horizon)


def _free(data: list[Period], shares: Array, t: int, x: Array, mended: bool, literal: bool) -> Array:
    """Return M⁻¹c (N, n) in period t + 1, for the wealths x (N, 1). `shares[s]` is the factor on A in period s + 1.

    From â = a and b̂ = b in the last period, the printed recursion is, with the next period's a′, b′ and moments,

        â = a + a′ (E[e] − (1 − share·A) m′M⁻¹q),    b̂ = b + b′ (E[e²] − 2 (1 − share·A) q′M⁻¹q − A).
    """
    first = min(t + 1, len(data) - 1) if literal and not mended else t
    a_hat = np.full_like(x, data[-1].a)
    b_hat = np.full_like(x, data[-1].b)
    for s in range(len(data) - 1, first, -1):
        now = data[s - 1]
        then = data[s]
        A = _binds(then, _c(then, a_hat, b_hat, x, s), x, mended) if literal else np.zeros_like(x)
        kept = 1 - shares[s] * A
        mq = then.m @ then.inverse @ then.q
        qq = then.q @ then.inverse @ then.q
        a_next, b_next, factor = (a_hat, b_hat, 1) if mended else (then.a, then.b, 2)
        a_hat = now.a + a_next * (then.p @ then.e - kept * mq)
        b_hat = now.b + b_next * (then.p @ then.e**2 - factor * kept * qq - A)
    return _c(data[t], a_hat, b_hat, x, first) @ data[t].inverse


def _c(period: Period, a_hat: Array, b_hat: Array, x: Array, t: int) -> Array:
    """Return c = â/(2b̂) m − q x, a row for each wealth."""
    if (b_hat == 0).any():
        raise ValueError(
            f"the recursion gives b̂ = 0 in period {t + 1} and then divides by it. "
            "As printed it looks one period ahead only, so it needs b > 0 in that period or the next"
        )
    return a_hat / (2 * b_hat) * period.m - x * period.q


def _binds(period: Period, c: Array, x: Array, mended: bool) -> Array:
    """Return the indicator A (N, 1): 1′M⁻¹c ≥ x if `mended`, and as printed M⁻¹(c − 1x) ≥ 0 in every entry."""
    if mended:
        return ((c @ period.inverse).sum(axis=1, keepdims=True) >= x).astype(float)
    return np.all((c - x) @ period.inverse >= 0, axis=1, keepdims=True).astype(float)
