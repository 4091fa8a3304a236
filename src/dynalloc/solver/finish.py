"""Turn a sweep into a plan, in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cautions import cautions
from ..inputs import Array
from ..objectives import Objective
from ..plan import Plan
from .stage import EXACT, Work, solve_nodes
from .sweep import Sweep, node_cost


def make_plan(sweep: Sweep, goal: Objective, objective: float, **details: Any) -> Plan:
    """Return the plan that follows the sweep's policy. `objective` is in the model's units."""
    model = sweep.model
    nodes, amounts = _first_period(sweep)
    later = sweep.stages[1:]
    policy = model.policy([nodes, *(s.nodes for s in later)], [amounts, *(s.amounts for s in later)])
    moments = sweep.mean * model.money, sweep.variance * model.money**2, sweep.borrowing * model.money
    ends = ((wealth * model.money, mass) for wealth, mass, _ in sweep.distributions())
    details["notes"] = (*details.get("notes", ()), *cautions(model.problem, policy, ends))
    return Plan(model.problem, goal, policy, float(objective * model.worth), *moments, **details)


def _first_period(sweep: Sweep) -> tuple[Array, Array]:
    """Return the first period's nodes and amounts, with the cells in which the policy bends cut up again and again.

    The gap depends on the starting wealth alone, so nothing else makes this period accurate at other wealths.
    """
    stage, market = sweep.stages[0], sweep.model.markets[0]
    nodes, amounts = stage.nodes, stage.amounts
    room, work = min(2e6 / node_cost(market), 600), Work.sized_for(market)
    cells, shares = np.arange(len(nodes) - 1), np.array([0.5])
    for _ in range(6):
        if not 0 < len(cells) * len(shares) <= room:
            break
        left, share = np.repeat(cells, len(shares)), np.tile(shares, len(cells))
        new = nodes[left] + share * (nodes[left + 1] - nodes[left])
        found, (slopes, defects) = np.empty((len(new), amounts.shape[1])), np.empty((2, len(new)))
        solve_nodes(market, sweep.rewards.at(0), stage.future, new, nodes, amounts, EXACT, work, found, slopes, defects)
        good = defects < np.inf
        nodes, first = np.unique(np.append(nodes, new[good]), return_index=True)
        amounts = np.vstack([amounts, found[good]])[first]

        # A node that is off the line through its neighbours has a bend on one side or the other.
        width = np.diff(nodes)
        bend = np.abs(np.diff(np.diff(amounts, axis=0) / width[:, None], axis=0)).sum(axis=1)
        error = bend * np.minimum(width[1:], width[:-1]) / (1 + np.abs(amounts[1:-1]).sum(axis=1))
        worst = np.argsort(-error)[:8]
        worst = worst[error[worst] > 2e-6]
        cells, shares, room = np.union1d(worst, worst + 1), np.arange(1, 8) / 8, room - len(new)
    return nodes, amounts
