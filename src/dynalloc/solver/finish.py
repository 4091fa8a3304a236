"""Turn a sweep into a plan, in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np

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
    return Plan(model.problem, goal, policy, float(objective * model.worth), *moments, **details)


def _first_period(sweep: Sweep) -> tuple[Array, Array]:
    """Return the first period's nodes and amounts, with the cells in which the policy bends halved again and again.

    The gap depends on the starting wealth alone, so nothing else makes this period accurate at other wealths.
    """
    stage, market = sweep.stages[0], sweep.model.markets[0]
    nodes, amounts = stage.nodes, stage.amounts
    room = min(2e6 / node_cost(market), 400)
    cells = np.arange(len(nodes) - 1)
    while 0 < len(cells) <= room:
        room -= max(len(cells), 20)
        middle = (nodes[cells] + nodes[cells + 1]) / 2
        found, (slopes, defects) = np.empty((len(cells), amounts.shape[1])), np.empty((2, len(cells)))
        scratch = Work.sized_for(market), found, slopes, defects
        solve_nodes(market, sweep.rewards.at(0), stage.future, middle, nodes, amounts, EXACT, *scratch)
        error = np.abs(found - (amounts[cells] + amounts[cells + 1]) / 2).sum(axis=1) / (1 + np.abs(found).sum(axis=1))
        bent = (error > 1e-6) & (defects < np.inf) & (nodes[cells] < middle) & (middle < nodes[cells + 1])
        bent[np.argsort(-error)[8:]] = False
        at = cells[bent] + 1
        nodes, amounts = np.insert(nodes, at, middle[bent]), np.insert(amounts, at, found[bent], axis=0)
        at = at + np.arange(len(at))
        cells = np.column_stack([at - 1, at]).ravel()
    return nodes, amounts
