"""A rule for what to hold at any wealth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.holdings import ROUND_OFF
from ..model.inputs import Array
from ..model.problem import Problem


@dataclass(frozen=True, eq=False)
class Policy:
    """Amounts that are linear in wealth between nodes and beyond the end nodes.

    For period t, `nodes[t - 1]` holds two or more wealths in rising order, and `amounts[t - 1]` a row of n + 1 amounts
    for each. A node that is repeated, away from the ends, is a jump: at that wealth the later row applies.
    """

    nodes: tuple[Array, ...]
    amounts: tuple[Array, ...]

    def __call__(self, period: int, wealth: ArrayLike) -> Array:
        """Return the amounts for `period` (1..T), with one more axis than `wealth`."""
        nodes, amounts, x = self.nodes[period - 1], self.amounts[period - 1], np.asarray(wealth, float)
        cell = np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, len(nodes) - 2)
        slope = (amounts[cell + 1] - amounts[cell]) / (nodes[cell + 1] - nodes[cell])[..., None]
        nearer = cell + (x - nodes[cell] > nodes[cell + 1] - x)  # exact at nodes, however wide the cell
        return amounts[nearer] + (x - nodes[nearer])[..., None] * slope


def within_limits(problem: Problem, period: int, held: Array, wealth: Array) -> Array:
    """Move the amounts in entities 1..n inside all of `period`'s limits, and add the reference's.

    Where those are shares of wealth, a negative wealth holds nothing, and the reference has the debt.
    """
    holdings, x = problem.holdings[period - 1], np.asarray(np.maximum(wealth, 0) if problem.by_shares else wealth)
    if problem.max_amount:
        held = np.minimum(held, holdings.most[:-1])
    weight = problem.max_weight if problem.compact else None
    held = make_feasible(held, x, problem.long_only, problem.borrow_cost is None, weight)
    if problem.shares or (problem.by_shares and not problem.compact):
        rows, sums = held.reshape(-1, held.shape[-1]), x.ravel()
        rows[sums == 0] = 0
        for i in np.flatnonzero(holdings.excess(rows, sums) > ROUND_OFF * np.abs(rows).sum(axis=1)):
            nearest = np.minimum(holdings.nearest(rows[i], sums[i]), holdings.most)[:-1]
            rows[i] = make_feasible(nearest, np.array(sums[i]), problem.long_only, problem.borrow_cost is None, None)
        held = rows.reshape(held.shape)
    held[..., -1] += wealth - x
    return held


def make_feasible(held: Array, wealth: Array, long_only: bool, strict: bool, max_weight: Array | None) -> Array:
    """Move the amounts in entities 1..n inside the simplest limits, and add the reference's: the rest of `wealth`."""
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
