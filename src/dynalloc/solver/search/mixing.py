"""Mix what several passes found. Where the best centre, level or price lies at a kink, no one pass is good enough.

On either side of the kink the bound's plane tilts, and the policy breaks a limit or leaves it unused. But a mix of
planes is a bound, and a mix of policies that are nearly best at the same prices is nearly best too.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...model.inputs import Array
from ..kernels.sweep import Grids, Sweep
from ..passes.bound import Plane
from ..passes.state import Outcome, State

_PENALTY = 4  # times the highest price tried
_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


def mix_planes(planes: list[Plane]) -> Plane:
    """Return the mix of the passes' planes that proves the least bound, taken about the levels that they favour.

    The shares are the duals of the linear program

        maximise h over h and the levels q within reach, with h ≤ height + tilt · (q − levels) for every plane.

    The mixed plane is then added up afresh, so the program's tolerances play no part in the proof.
    """
    last = planes[-1]
    tilts = np.array([plane.tilt for plane in planes])
    heights = np.array([plane.height + plane.tilt @ (last.levels - plane.levels) for plane in planes])
    used = tilts.any(axis=0)
    ranges = [(None, None), *(last.reach - last.levels).T[used]]
    rows = np.column_stack([np.ones(len(tilts)), -tilts[:, used]])
    found = linprog(-np.eye(len(ranges))[0], rows, heights - last.height, bounds=ranges, options=_EXACTLY)
    if not found.success:
        return last
    shares = np.abs(found.ineqlin.marginals)
    shares /= shares.sum()
    prices = np.tensordot(shares, [plane.prices for plane in planes], 1)
    tilt = shares @ tilts
    move = np.zeros(len(tilt))
    move[used] = found.x[1:]
    return Plane(shares @ heights + tilt @ move, tilt, last.levels + move, last.reach, prices)


class PolicyMix(NamedTuple):
    shares: Array  # of each pass
    objective: float  # if it is linear in the shares
    prices: Array  # of the limits, at which no pass does better than the mix


def mix_policies(states: list[State], aim: Array) -> PolicyMix:
    """Return the best mix of the passes' policies, if the objective and the risks are linear in the shares s:

        maximise Σ s · objective,  with Σ s · risk ≤ aim and Σ s = 1.

    So that there always is one, a limit may be exceeded, at a price well above those tried.
    """
    model = states[0].model
    limited = model.limited
    scale = np.maximum(model.scale[limited], 1e-12)
    penalty = np.minimum(model.ceiling, _PENALTY * np.max([state.prices for state in states], axis=0))[limited]
    objectives = np.array([state.assured + state.penalty for state in states])
    excesses = np.array([(state.risks[limited] - aim) / scale for state in states])

    cost = np.append(objectives.max() - objectives, penalty * scale)
    rows = np.hstack([excesses.T, -np.eye(len(scale))])
    is_share = np.arange(len(cost)) < len(states)
    found = linprog(cost, rows, 0 * scale, [is_share], [1], options=_EXACTLY)
    if not found.success:
        return PolicyMix(np.eye(len(states))[-1], -np.inf, states[-1].prices[limited])
    shares = found.x[: len(states)].clip(0)
    return PolicyMix(shares / shares.sum(), objectives.max() - found.fun, np.abs(found.ineqlin.marginals) / scale)


def blend(states: list[State], shares: Array) -> Outcome:
    """Return the outcome of holding, at each wealth, the mean of what these sharp passes' policies hold there."""
    model = states[0].model
    policy = states[0].policy
    nodes = []
    amounts = []
    for t in range(model.horizon):
        rules = [state.policy.rule(t) for state in states]
        union = reduce(np.union1d, (x for x, _ in rules))
        union = union[(union >= max(x[0] for x, _ in rules)) & (union <= min(x[-1] for x, _ in rules))]
        held = [[np.interp(union, x, column) for column in v.T] for x, v in rules]
        nodes.append(union)
        amounts.append(np.tensordot(shares, held, 1).T)
    nodes.append(policy.rule(model.horizon)[0])  # final wealth
    grids = Grids(np.concatenate(nodes), np.array([len(x) for x in nodes]))
    table = grids.holding(np.vstack(amounts).copy())
    mixed = Outcome(model, Sweep(model.markets, policy.workers, table, policy.atoms.wealth[0]))
    mixed.doubt = max(state.doubt for state in states)
    return mixed
