"""Three ways to move amounts inside a problem's limits. They differ on purpose.

- `make_feasible` clips and scales. It knows only the signs, `max_weight` and the budget.
- `within_limits` goes on to the nearest amounts that keep every limit. A plan's allocations pass through it, so a
  change there changes what users' saved plans hold.
- `mix_amounts` cuts a mix back along a line, which is quick enough for every path of a search.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..model.inputs import ROUND_OFF, Array
from ..model.problem import Problem


def make_feasible(held: Array, wealth: Array, long_only: bool, strict: bool, max_weight: Array | None) -> Array:
    """Return the amounts moved inside the simplest limits, with the rest of wealth in the reference: (..., n + 1).

    Args:
        held: the amounts u in entities 1..n, (..., n).
        wealth: x, (...).
        long_only: clip u to between 0 and `max_weight` · x.
        strict: where Σu > x, scale u down if it is long only, and otherwise take the same amount off each entity.
        max_weight: (n,), or `None` for no ceiling.
    """
    x = wealth[..., None]
    if long_only:
        held = np.clip(held, 0, np.inf if max_weight is None else max_weight * x)
    if strict:
        total = held.sum(axis=-1, keepdims=True)
        if long_only:
            held = held * np.divide(x, total, out=np.ones_like(total), where=total > x)
        else:
            held = held - np.maximum(total - x, 0) / held.shape[-1]
    rest = x - held.sum(axis=-1, keepdims=True)
    return np.concatenate([held, np.maximum(rest, 0) if strict else rest], axis=-1) + 0.0  # no negative zeros


def clip_amounts(problem: Problem, held: Array, wealth: ArrayLike, weighted: bool = True) -> Array:
    """Return `make_feasible` under the rules of `problem`. Unless `weighted`, its `max_weight` is left out."""
    max_weight = problem.max_weight if weighted and problem.compact else None
    return make_feasible(held, np.asarray(wealth), problem.long_only, problem.borrow_cost is None, max_weight)


def within_limits(problem: Problem, period: int, held: Array, wealth: Array) -> Array:
    """Return the amounts moved inside all the limits, with the rest of wealth in the reference: (..., n + 1).

    Where the limits are shares of wealth, a negative wealth holds nothing, and the reference has the debt.

    Args:
        problem, period: whose limits apply. Periods run from 1 to T.
        held: the amounts in entities 1..n, (..., n).
        wealth: (...).
    """
    holdings = problem.holdings[period - 1]
    x = np.asarray(np.maximum(wealth, 0) if problem.by_shares else wealth)
    held = clip_amounts(problem, np.minimum(held, holdings.most[:-1]), x)
    if problem.shares or (problem.by_shares and not problem.compact):  # limits that clipping does not know
        held[x == 0] = 0
        broken = holdings.excess(held, x) > ROUND_OFF * np.abs(held).sum(axis=-1)
        for i in map(tuple, np.argwhere(broken)):
            nearest = np.minimum(holdings.nearest(held[i], x[i]), holdings.most)[:-1]
            held[i] = clip_amounts(problem, nearest, x[i], weighted=False)
    held[..., -1] += wealth - x
    return held


def is_linear(problem: Problem) -> bool:
    """Whether shares that `problem` allows can be held at every wealth that they lead to."""
    return not problem.max_amount and (problem.solvent or not problem.withdrawals)


def mix_amounts(problem: Problem, period: int, shares: Array, wealth: Array) -> Array:
    """Return what a mix holds at each wealth: (..., n + 1).

    An entity at its `max_amount` takes no more. The reference takes the rest, or as far as limits on shares forbid
    that, the period's `mix` does. A debt holds nothing where the problem is long only.

    Args:
        problem, period: whose limits apply. Periods run from 1 to T.
        shares: of wealth, (n + 1,). They keep the limits on shares.
        wealth: (...).
    """
    held = np.multiply.outer(wealth, shares)
    if is_linear(problem):
        return held
    holdings = problem.holdings[period - 1]
    owned = np.asarray(np.maximum(wealth, 0) if problem.compact else wealth)
    held = clip_amounts(problem, np.minimum(held, holdings.most)[..., :-1], owned, weighted=False)
    if problem.max_amount and problem.shares:  # go from amounts that surely keep the limits towards these
        safe = holdings.topped_up(shares, owned)
        held = safe + np.minimum(holdings.room(safe, held - safe, owned), 1)[..., None] * (held - safe)
    held[..., -1] += wealth - owned
    return held
