"""The pass that finds how the optimum responds to changes in the rewards.

A change shifts the prices W′(z_k) by some δ_k. The amounts then move by H⁻¹G, with H the node's negated Hessian in its
free trades and G = Σ_k p_k δ_k excess_k. The optimal value's Hessian in such changes is the sum of G′H⁻¹G over periods
and nodes, weighted by the chain's mass. The shifts of the value function's slope are carried back in time.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from .backward import Table
from .basis import enter, factorise, gram, inside, is_basic, substitute
from .compiling import kernel, routine
from .layout import (
    LOWER,
    MOST,
    UPPER,
    Indices,
    Market,
    Markets,
    Work,
    add,
    dot,
    locate,
    market_in,
    outcomes,
    slope_through,
    work_for,
)


class Changes(NamedTuple):
    """The changes, each to one period's reward, with the last period's first."""

    shapes: Array  # rows of changes in the reward's slope, by node
    shape: Indices  # each change's row
    counts: Indices  # (T + 1,) the number of changes in each period or later
    bends: Array  # −W″ by node. It starts as the reward's, and the pass adds the value function's.
    shifts: Array  # (2, nodes of a grid, changes) the shifts of the value function's slope, in even and odd periods


@kernel
def respond(
    markets: Markets, periods: tuple[int, int, int, int], table: Table, mass: Array, changes: Changes, rows: Array
) -> int:
    """Write rows whose Gram matrix is these nodes' term of the Hessian, and return their number.

    `periods` is as in `solve_nodes`.
    """
    first, end, part, parts = periods
    starts, written = table.starts, 0
    for t in range(end - 1, first - 1, -1):
        market, count, ahead = market_in(markets, t), starts[t + 1] - starts[t], slice(starts[t + 1], starts[t + 2])
        nodes, bends, work = table.nodes[ahead], changes.bends[ahead], work_for(market)
        edges, z, share = slope_through(nodes, nodes, 0.0).edges, work.z, work.z
        later, width, variables = changes.counts[t + 1], changes.counts[t], len(work.low)
        loads, block = np.zeros((len(nodes), variables)), np.zeros((variables, width))
        traded = np.zeros((variables, len(z)))
        for i in range(starts[t] + count * part // parts, starts[t] + count * (part + 1) // parts):
            outcomes(market, table.nodes[i], table.amounts[i], z)
            locate(edges, z, work.cells)
            # W″ is interpolated like the shifts, not taken from the cell: that keeps the sum semidefinite on any grid.
            for k in range(len(z)):
                c = work.cells[k] = min(max(work.cells[k], 1), len(nodes) - 1)
                share[k] = min(max((z[k] - nodes[c - 1]) / (nodes[c] - nodes[c - 1]), 0.0), 1.0)
                work.bend[k] = market.odds[k] * ((1 - share[k]) * bends[c - 1] + share[k] * bends[c])
            size = _trades(market, table.nodes[i], table.amounts[i], work, traded)

            # `block` gets G, a row for each trade, and then the shifts of the value function's slope.
            lowest, highest = len(nodes), 0
            for k in range(len(z)):
                c = work.cells[k]
                lowest, highest = min(lowest, c - 1), max(highest, c)
                changes.bends[i] += work.bend[k] * traded[size, k] ** 2
                for a in range(size + 1):
                    loads[c - 1, a] += (1 - share[k]) * market.odds[k] * traded[a, k]
                    loads[c, a] += share[k] * market.odds[k] * traded[a, k]
            for c in range(lowest, highest + 1):
                for a in range(size + 1):
                    if loads[c, a] != 0:
                        add(block[a], loads[c, a], changes.shifts[1 - t % 2, c, :later])
                        for column in range(later, width):
                            block[a, column] += loads[c, a] * changes.shapes[changes.shape[column], starts[t + 1] + c]
                        loads[c, a] = 0.0

            for a in range(size):
                for b in range(a):
                    add(block[a], -work.factor[a, b], block[b])
                for column in range(width):
                    block[a, column] *= work.factor[a, a]
                add(rows[written], sqrt(mass[i]), block[a])
                written += 1
            for column in range(width):
                changes.shifts[t % 2, i - starts[t], column] = block[size, column]
                for a in range(size + 1):
                    block[a, column] = 0.0
    return written


@routine
def _trades(market: Market, x: float, v: Array, work: Work, traded: Array) -> int:
    """Return the number of free trades and factorise their Hessian. Write their returns to `traded`, and then dz/dx."""
    held, rules = work.step, market.rules
    for j in range(len(v)):
        held[j] = v[j]
    enter(market, x, held, work)
    count = size = int(np.intp(0))
    for j in range(len(v)):
        work.pull[j] = 0.0  # dv/dx before any free trade
        if is_basic(j, work) or inside(held, j, work):
            work.chosen[count] = j
            count += 1
            if not is_basic(j, work):
                work.free[size] = j
                size += 1
        elif held[j] != rules[MOST, j]:
            work.pull[j] = rules[LOWER if held[j] == work.low[j] else UPPER, j]
    gram(market, count, work)
    factorise(int(np.intp(0)), size, 0.0, work)

    for i in range(len(work.basic)):
        work.pull[work.basic[i]] = work.rows[i, -1] - dot(work.pull, work.rows[i])
    flow = traded[size]
    outcomes(market, 1.0, work.pull, flow)
    for k in range(len(flow)):
        flow[k] -= market.inflow
        work.move[k] = work.bend[k] * flow[k]
    for a in range(size):
        for k in range(len(flow)):
            traded[a, k] = market.excess[work.free[a], k]
        for i in range(len(work.basic)):
            add(traded[a], -work.rows[i, work.free[a]], market.excess[work.basic[i]])
        work.trade[a] = -dot(work.move, traded[a])
    substitute(size, work)
    for a in range(size):
        add(flow, work.trade[a], traded[a])
    return size
