"""One period of the pass that finds how the optimum responds to the rewards' parameters.

A change in a parameter shifts the prices W'(z_k) by some δ_k. The amounts then move by H⁻¹G, with H the stage's
negated Hessian on its free variables and G = Σ_k p_k δ_k excess_k. The Hessian of the optimal value in the parameters
is the sum of G'H⁻¹G over periods and nodes, weighted by the chain's mass. The shifts of J' are carried back in time.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..inputs import Array
from .primitives import Market, Reward, add, ceiling, dot, factorise, gram, kernel, kink, locate, outcomes, substitute
from .stage import Work


@kernel
def respond(
    market: Market,
    reward: Reward,
    mean: float,
    edges: Array,
    next_bends: Array,
    next_shifts: Array,
    nodes: Array,
    amounts: Array,
    mass: Array,
    work: Work,
    loads: Array,
    block: Array,
    bends: Array,
    shifts: Array,
    rows: Array,
) -> tuple[int, float]:
    """Write −J'' to `bends`, the shifts of J' to `shifts`, and rows whose Gram matrix is this period's term to `rows`.

    The columns of `shifts` are the later periods' parameters, then as many of this period's as there is room for: its
    level if it has a penalty, else its weight and its curvature about `mean`. Return the number of rows and the
    penalty's mean curvature. `loads` (next nodes × variables) is scratch space that starts and ends as zeros.
    """
    z, flow, free = work.z, work.price, work.free
    later, last, written, sharpness = next_shifts.shape[1], len(next_bends) - 1, 0, 0.0
    for i in range(len(nodes)):
        x, v = nodes[i], amounts[i]
        outcomes(market, x, v, z)
        count, spare = int(np.intp(0)), 1.0
        for k in range(len(z)):
            flow[k] = market.base[k]  # becomes p_k dz_k/dx
        for j in range(len(v)):
            if market.lower[j] < v[j] < ceiling(market, j, x):
                work.chosen[count], free[count] = j, count
                count += 1
            elif v[j] > 0:  # at its largest share, which grows with wealth
                add(flow, market.upper[j], market.excess[j])
                spare -= market.upper[j]
        trades = max(count - 1, 0)
        pivot = market.excess[work.chosen[trades]]
        if count:
            add(flow, spare, pivot)

        # J'' is interpolated like the shifts, not taken from the cell: that keeps the sum semidefinite on any grid.
        locate(edges, z, work.cells)
        for k in range(len(z)):
            c = min(max(work.cells[k], 1), last)
            share = min(max((z[k] - edges[c]) / (edges[c + 1] - edges[c]), 0.0), 1.0)
            own = kink(reward, z[k])[1] if reward.penalty > 0 else 0.0
            sharpness += mass[i] * market.odds[k] * own
            ahead = (1 - share) * next_bends[c - 1] + share * next_bends[c]
            work.bend[k] = market.odds[k] * (2 * reward.curvature + own + ahead)
        gram(market.excess, work.chosen, count, work.bend, work.move, work.hessian)
        factorise(work.hessian, free, trades, 0.0, work.factor)
        for k in range(len(z)):
            work.move[k] = work.bend[k] * flow[k]
        for a in range(trades):
            work.trade[a] = dot(work.move, pivot) - dot(work.move, market.excess[work.chosen[a]])
        substitute(work.factor, trades, work.trade)
        for a in range(trades):
            add(flow, work.trade[a], market.excess[work.chosen[a]])
            add(flow, -work.trade[a], pivot)

        # block holds G, a row for each trade, and then the shifts of J'.
        for a in range(trades + 1):
            for column in range(block.shape[1]):
                block[a, column] = 0.0
        bends[i], first, final, load = 0.0, last, 0, work.pull
        for k in range(len(z)):
            p = market.odds[k]
            bends[i] += work.bend[k] * flow[k] * flow[k]
            c = min(max(work.cells[k], 1), last)
            share = min(max((z[k] - edges[c]) / (edges[c + 1] - edges[c]), 0.0), 1.0)
            first, final = min(first, c - 1), max(final, c)
            for a in range(trades):
                load[a] = p * (market.excess[work.chosen[a], k] - pivot[k])
            load[trades] = p * flow[k]
            own = kink(reward, z[k])[1] if reward.penalty > 0 else 1.0
            for a in range(trades + 1):
                loads[c - 1, a] += (1 - share) * load[a]
                loads[c, a] += share * load[a]
                block[a, later] += own * load[a]
                block[a, later + 1] -= 2 * (z[k] - mean) * load[a]
        for c in range(first, final + 1):
            for a in range(trades + 1):
                if loads[c, a] != 0:
                    add(block[a], loads[c, a], next_shifts[c])
                    loads[c, a] = 0.0

        for a in range(trades):
            for b in range(a):
                add(block[a], -work.factor[a, b], block[b])
            for column in range(rows.shape[1]):
                block[a, column] *= work.factor[a, a]
                rows[written, column] = sqrt(mass[i]) * block[a, column]
            written += 1
        for column in range(shifts.shape[1]):
            shifts[i, column] = block[trades, column]
    return written, sharpness
