"""Turn the best policy into a plan, in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.inputs import Array
from ..model.objectives import ChanceConstraints, MeanVariance, Utility, VarianceCaps, split
from ..plans.cautions import cautions
from ..plans.plan import Plan
from ..plans.policy import Policy
from .form.risks import Deviation, Variance
from .kernels.backward import solve_nodes
from .kernels.forward import first_rays
from .kernels.layout import Table, ValueTable
from .kernels.sweep import EXACT, Sweep, node_cost
from .passes.mesh import ZERO
from .passes.state import Outcome, State
from .search.record import Record

_BINDS = 0.02  # a limit binds if it has a price, and the risk is within this share of its size
_PRICED = 0.05  # limits that together cost less than this share of the gap allowed have no price
_NIL = 1e-28  # the variance that round-off gives a constant
_BENT = 2e-6  # the relative error in the first period's amounts, between nodes, that is worth more nodes
_FIRST_NODES, _FIRST_WORK = 600, 2e6  # the most nodes for that, and the most operations


def make_plan(record: Record) -> Plan:
    """Return the plan that follows the best policy, with the bound and the prices that proved it."""
    best, proof, model = record.best, record.bounding, record.model
    assert best is not None and proof is not None
    sweep, money, (own, limits) = best.sweep, model.money, split(model.goal)
    details: dict[str, Any] = {"error": max(record.bound - best.objective, 0) * model.worth}
    if model.proved:
        details = {"bound": max(record.bound, best.objective) * model.worth, "gap": record.gap}

    given = model.given
    binds = (best.risks >= model.limit - _BINDS * model.scale) & (
        record.prices * model.scale > _PRICED * record.allowed(best) / max(model.limited.sum(), 1)
    )
    prices = record.prices * (binds | ~model.limited)
    prices = np.where((given == 0) & (model.degree == 2), np.inf, prices) * model.worth / model.unit
    if limits:
        values = [[limit.measure(t + 1, *_in_money(sweep, t, money)) for t in range(model.horizon)] for limit in limits]
        details |= {"limit_values": np.array(values), "limit_prices": prices[len(prices) - len(limits) :]}
    if isinstance(own, MeanVariance | VarianceCaps | Utility):
        details["multipliers"] = _price_of_variance(
            proof, prices, len(prices) - len(limits) * isinstance(own, VarianceCaps)
        )
    if isinstance(own, ChanceConstraints):
        lead = np.maximum(sweep.mean - own.each("target", model.horizon) / money, 0) ** 2
        details["probability"] = np.divide(lead, lead + sweep.variance, out=np.zeros(len(lead)), where=lead > 0)
    notes = []
    if (excess := ((best.risks - given) * model.unit)[best.risks > given + _NIL]).size:
        what = (
            "limits leave no room at all, so they are exceeded"
            if limits or "probability" in details
            else "caps leave no room at all, so the variance exceeds them"
        )
        notes.append(f"Some {what} by up to {excess.max():.1e}.")
    if not record.done and record.allowed(best) < record.bound - best.objective < np.inf:
        gap = (record.bound - best.objective) * model.worth
        notes.append(f"The objective may be {gap:.2g} short. Compare that with the gain over holding the reference.")
    policy, ends = _policy(best), [_in_money(sweep, t, money) for t in range(model.horizon)]
    notes += cautions(model.problem, policy, ends)
    moments = sweep.mean * money, sweep.variance * money**2, sweep.borrowing * money
    return Plan(
        model.problem, model.goal, policy, best.objective * model.worth, *moments, notes=tuple(notes), **details
    )


def _in_money(sweep: Sweep, t: int, money: float) -> tuple[Array, Array]:
    wealth, mass = sweep.distribution(t)
    return wealth * money, mass


def _price_of_variance(state: State, prices: Array, count: int) -> Array:
    """Return the paper's y: what the first `count` terms charge for a unit of variance."""
    total = np.zeros(state.model.horizon)
    for (risk, setting), price, unit in list(zip(state.settings, prices, state.model.unit, strict=True))[:count]:
        if isinstance(risk, Variance):
            total += price
        elif isinstance(risk, Deviation):
            total += price * unit / state.model.money**2 * risk.expand(*setting.theta).b / (2 * setting.theta[1])
    return total


def _policy(outcome: Outcome) -> Policy:
    """Return the policy through the nodes, with one more at each end to carry its ray."""
    model, table, rays = outcome.model, outcome.sweep.table, outcome.sweep.atoms.rays
    all_nodes, all_amounts = [], []
    for t, portfolios in enumerate(model.portfolios):
        part = slice(table.starts[t], table.starts[t + 1])
        x, v = table.nodes[part], table.amounts[part]
        if t == 0 and isinstance(outcome, State):
            x, v = _first_period(outcome)
        ray = rays[t] if t else first_rays(model.markets, x, v)
        span = max(x[-1] - x[0], 1.0)
        below = x[0] if model.markets.solvent else span
        x = np.concatenate([[x[0] - below], x, [x[-1] + span]])
        held = np.vstack([v[0] + below * ray[0], v, v[-1] + span * ray[1]])[:, : model.markets.basic[0]]
        held = held if portfolios is None else held @ portfolios.T
        all_nodes.append(x * model.money)
        all_amounts.append(np.column_stack([held, x - held.sum(axis=1)]) * model.money)
    return Policy(tuple(all_nodes), tuple(all_amounts))


def _first_period(state: State) -> tuple[Array, Array]:
    """Return nodes and amounts for the first period, which the search solves at the starting wealth alone.

    It starts from a coarse grid, and cuts up the cells in which the policy bends.
    """
    model, table = state.model, state.sweep.table
    room = min(_FIRST_WORK / node_cost(model.markets), _FIRST_NODES)
    nodes, amounts = table.nodes[:1], table.amounts[:1]
    new = nodes[0] + max(model.std[0], 0.03) * np.sinh(np.linspace(-6, 6, 2 * int(min(max(room / 4, 8), 24))))
    new = np.append(ZERO, new[new > ZERO]) if model.markets.solvent else new
    for _ in range(6):
        amounts = np.vstack([amounts, _solve_at(state, new, nodes, amounts)])
        nodes, first = np.unique(np.append(nodes, new), return_index=True)
        amounts = amounts[first]
        # A node that is off the line through its neighbours has a bend on one side or the other.
        width = np.diff(nodes)
        bend = np.abs(np.diff(np.diff(amounts, axis=0) / width[:, None], axis=0)).sum(axis=1)
        error = bend * np.minimum(width[1:], width[:-1]) / (1 + np.abs(amounts[1:-1]).sum(axis=1))
        worst = np.argsort(-error)[:8]
        cells, room = np.union1d(worst[error[worst] > _BENT], worst[error[worst] > _BENT] + 1), room - len(new)
        new = (nodes[cells, None] + width[cells, None] * np.arange(1, 8) / 8).ravel()
        if not 0 < len(new) <= room:
            break
    return nodes, amounts


def _solve_at(state: State, new: Array, nodes: Array, amounts: Array) -> Array:
    """Return the first period's optimal amounts at the wealths `new`, starting from the policy through `nodes`."""
    starts, found = np.array([0, len(new)]), np.empty((len(new), amounts.shape[1]))
    table, values = Table(new, starts, found), ValueTable(new, starts, 0 * new, 0 * new)
    known = Table(nodes, np.array([0, len(nodes)]), amounts)
    solve_nodes(state.model.markets, (0, 1, 0, 1), table, values, state.values, known, state.curvature, EXACT)
    return found
