"""Mix what several passes found. Where the best levels or prices lie at a kink, no one pass is good enough.

On either side of a kink the bound's plane tilts, and the policy overshoots a limit or leaves it unused. But a mix of
planes is a bound, and a mix of policies that are nearly best at the same prices is nearly best too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...model.inputs import Array
from ..kernels.sweep import Grids, Sweep
from ..passes.bound import Plane
from ..passes.state import Outcome, State

_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


def mix_planes(passes: list[tuple[Plane, Array]]) -> tuple[float, Array, Array]:
    """Return the least bound that a mix of the passes' planes proves, that mix of their prices, and the levels at which
    the planes leave most room.

    A linear program only chooses the shares, so its tolerances play no part in the proof.
    """
    (last, prices), tilts = passes[-1], np.array([plane.tilt for plane, _ in passes])
    if len(passes) == 1:
        return np.inf, prices, last.levels
    heights = np.array([plane.height + plane.tilt @ (last.levels - plane.levels) for plane, _ in passes])
    used = tilts.any(axis=0)
    ranges = [(None, None), *(last.reach - last.levels).T[used]]
    rows = np.column_stack([np.ones(len(tilts)), -tilts[:, used]])
    found = linprog(-np.eye(len(ranges))[0], rows, heights - last.height, bounds=ranges, options=_EXACTLY)
    if not found.success:
        return np.inf, prices, last.levels
    levels = last.levels.copy()
    levels[used] += found.x[1:]
    shares = np.abs(found.ineqlin.marginals) / np.abs(found.ineqlin.marginals).sum()
    mixed = last._replace(height=float(shares @ heights), tilt=shares @ tilts)
    return mixed.highest(), np.tensordot(shares, [prices for _, prices in passes], 1), levels


class Blend(Outcome):
    """The policy that holds, at each wealth, the mean of what the `states` hold there."""

    def __init__(self, states: list[State], shares: Array) -> None:
        self.states = [state for state, share in zip(states, shares, strict=True) if share]
        self.shares = shares[shares > 0]
        model, tables = states[0].model, [state.sweep.table for state in self.states]
        parts = [
            blend(
                [
                    (each.nodes[each.starts[t] : each.starts[t + 1]], each.amounts[each.starts[t] : each.starts[t + 1]])
                    for each in tables
                ],
                self.shares,
            )
            for t in range(model.horizon)
        ]
        nodes = [*(x for x, _ in parts), reduce(np.union1d, (each.nodes[each.starts[-2] :] for each in tables))]
        grids = Grids(np.concatenate(nodes), np.array([len(x) for x in nodes]))
        table = grids.holding(np.vstack([v for _, v in parts]))
        super().__init__(model, Sweep(model.markets, states[0].sweep.workers, grids, table))
        self.assured -= float(self.shares @ [state.objective - state.assured for state in self.states])


def blend(rules: Sequence[tuple[Array, Array]], shares: Array) -> tuple[Array, Array]:
    """Return the mean of rules that are each given by nodes and amounts, over the range of wealth that all cover."""
    nodes = np.unique(np.concatenate([x for x, _ in rules]))
    nodes = nodes[(nodes >= max(x[0] for x, _ in rules)) & (nodes <= min(x[-1] for x, _ in rules))]
    nodes = nodes[np.append(True, np.diff(nodes) > 1e-12 * np.abs(nodes[1:]))]
    each = [[np.interp(nodes, x, column) for column in v.T] for x, v in rules]
    return nodes, np.ascontiguousarray(np.tensordot(shares, each, 1).T)


class Mix(NamedTuple):
    shares: Array
    objective: float
    prices: Array  # of the limits, at which no state does better than the mix


def mix_policies(states: list[State], limits: Array, ceiling: Array, tried: Blend | None = None) -> Mix:
    """Return the best mix, if the objective and the risks are linear in the shares and pass through `tried`.

    A limit may be exceeded at the price `ceiling`.
    """
    model, count = states[0].model, len(states)
    limited, scale = model.limited, np.maximum(model.scale, 1e-12)[model.limited]

    def column(outcome: Outcome) -> Array:
        return np.append(outcome.assured + outcome.penalty, (outcome.risks[limited] - limits) / scale)

    columns = np.array([column(state) for state in states])
    if tried is not None:
        columns += column(tried) - tried.shares @ [column(state) for state in tried.states]
    top = columns[:, 0].max()
    cost, rows = np.append(top - columns[:, 0], ceiling * scale), np.hstack([columns[:, 1:].T, -np.eye(len(scale))])
    found = linprog(cost, rows, 0 * scale, [1.0 * (np.arange(len(cost)) < count)], [1], options=_EXACTLY)
    if not found.success:
        return Mix(np.eye(count)[-1], -np.inf, states[-1].prices[limited])
    shares = found.x[:count].clip(0)
    return Mix(shares / shares.sum(), float(top - found.fun), np.abs(found.ineqlin.marginals) / scale)
