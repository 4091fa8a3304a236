"""The records that the kernels take, and the small routines that read them.

Periods count from 0. The nodes of all grids lie in one array: grid t, the wealth at the start of period t, is
`nodes[starts[t]:starts[t + 1]]`. Grid T is final wealth.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.inputs import Array
from .compiling import builder, inlined, routine

Indices = NDArray[np.int64]

LOWER, UPPER, MOST, GAIN, RISING, FALLING = range(6)  # the rows of `Market.rules`


class Markets(NamedTuple):
    """Every period's `Market`. Periods with the same scenarios share their returns."""

    returns: Array  # blocks of (3 + variables) rows: the odds, base, reach and excess
    blocks: Indices  # (T, 2) where each period's block starts, and its number of scenarios
    rules: Array
    rows: Array
    basic: Indices
    inflow: Array
    solvent: bool
    compact: bool


class Market(NamedTuple):
    """One period's returns and constraints.

    The variables are the entities, the reference, debt if it has a cost, and the total of each group that has a limit.
    With amounts v, scenario k ends with the wealth `base[k] x + excess[:, k] · v + inflow`.

    `rules` has a column for each variable. LOWER and UPPER are shares of wealth, and MOST is an amount. GAIN is what a
    unit adds to the objective, which only debt does. RISING and FALLING are feasible at the wealths 1 and −1, and at
    any multiple. The budget and the groups' totals are the equations `rows[:, :-1] · v = rows[:, -1] x`.
    """

    odds: Array  # (K,)
    base: Array  # (K,) the reference's gross return
    reach: Array  # (K,) the largest excess return in size, which sets the scale of round-off
    excess: Array  # (variables, K) gross returns less the reference's
    rules: Array
    rows: Array
    basic: Indices  # the variable for which each row is solved
    inflow: float
    solvent: bool  # wealth cannot turn negative
    compact: bool  # and no amount can exceed it


class Slope(NamedTuple):
    """W′, the worth of one more unit of a period's closing wealth: linear between N nodes, and so on N + 1 cells."""

    edges: Array  # (N + 2,) the nodes, between -inf and inf
    anchor: Array  # (N + 1,) a node of each cell,
    value: Array  # W′ there,
    rate: Array  # and W″ on the cell


class Work(NamedTuple):
    """Scratch space."""

    z: Array  # by scenario: closing wealth,
    move: Array  # its change along the step,
    price: Array  # p_k W′(z_k),
    bend: Array  # −p_k W″(z_k),
    cells: Indices  # and its cell
    low: Array  # by variable: its bounds at this node,
    high: Array
    gradient: Array
    step: Array
    pull: Array  # the quadratic model's gradient,
    hessian: Array  # and its Hessian, filled in for the variables in `chosen`
    chosen: Indices
    free: Indices  # the variables that move, besides the basic ones. `trade` and `factor` follow this order.
    trade: Array
    factor: Array
    rows: Array  # the market's equations, solved for the variables in `basic`
    basic: Indices


@builder
def market_in(markets: Markets, t: int) -> Market:
    first, size, count = markets.blocks[t, 0], markets.blocks[t, 1], markets.rules.shape[2] + 3
    block = markets.returns[first : first + count * size].reshape((count, size))
    rules, rows, inflow = markets.rules[t], markets.rows, markets.inflow[t]
    solvent, compact = markets.solvent, markets.compact
    return Market(block[0], block[1], block[2], block[3:], rules, rows, markets.basic, inflow, solvent, compact)


@builder
def work_for(market: Market) -> Work:
    (n, size), count = market.excess.shape, len(market.basic)
    a, b, c = np.empty((4, size)), np.empty((6, n)), np.empty((2 * n + count, n + 1))
    whole = np.empty(size + 2 * n + count, np.int64)
    for k in range(len(whole)):
        whole[k] = 0
    cells, chosen, free = whole[:size], whole[size : size + n], whole[size + n : size + 2 * n]
    rest = b[5], c[n : 2 * n], c[2 * n :], whole[size + 2 * n :]
    return Work(a[0], a[1], a[2], a[3], cells, b[0], b[1], b[2], b[3], b[4], c[:n], chosen, free, *rest)


@builder
def slope_through(nodes: Array, slopes: Array, curvature: float) -> Slope:
    """Join the nodes. Beyond the ends, W bends by the `curvature` that it is sure to have."""
    count = len(nodes)
    table = np.empty((4, count + 2))
    edges, anchor, value, rate = table[0], table[1], table[2], table[3]
    for c in range(count + 1):
        i = max(c - 1, 0)
        edges[c], anchor[c], value[c] = nodes[i], nodes[i], slopes[i]
        rate[c] = (slopes[c] - slopes[i]) / (nodes[c] - nodes[i]) if 0 < c < count else -2 * curvature
    edges[0], edges[-1] = -np.inf, np.inf
    return Slope(edges, anchor, value, rate)


@routine
def locate(edges: Array, z: Array, cells: Indices) -> None:
    """Update `cells` to those that hold each z. Most have moved a cell or two at most, which takes no branch."""
    one, last = np.uintp(1), np.uintp(len(edges) - 2)  # an unsigned index needs no test for being negative
    for k in range(len(z)):
        cell, point = min(np.uintp(cells[k]), last), min(z[k], 1e308)
        cell += np.uintp(point >= edges[cell + one])
        cell += np.uintp(point >= edges[cell + one])
        cell -= np.uintp(point < edges[cell])
        if not edges[cell] <= point < edges[cell + one]:
            cell, span = np.uintp(0), last + one
            while span > one:
                half = span >> one
                cell += half * np.uintp(point >= edges[cell + half])
                span -= half
        cells[k] = cell


@inlined
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined
def add(target: Array, factor: float, source: Array) -> None:
    """target += factor · source, over the length of source."""
    for k in range(len(source)):
        target[k] += factor * source[k]


@routine
def outcomes(market: Market, x: float, v: Array, z: Array) -> None:
    """Write each scenario's closing wealth to z."""
    for k in range(len(z)):
        z[k] = market.base[k] * x + market.inflow
    for j in range(len(v)):
        if v[j] != 0:
            add(z, v[j], market.excess[j])


@routine
def interpolate(nodes: Array, amounts: Array, cell: int, x: float, v: Array) -> None:
    """Write to v the amounts at x on the line through the nodes `cell` and `cell` + 1."""
    near = cell if x - nodes[cell] <= nodes[cell + 1] - x else cell + 1
    share = (x - nodes[near]) / (nodes[cell + 1] - nodes[cell])
    for j in range(len(v)):
        v[j] = amounts[near, j] + share * (amounts[cell + 1, j] - amounts[cell, j])
