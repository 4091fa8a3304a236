"""The backward pass: at each node's wealth x, maximise Σ_k p_k W(z_k) over the feasible amounts.

W is the period's reward plus the next value function, and only its slope is kept. Each iteration solves a quadratic
model of it over the variables that are off their bounds or want to leave them, then searches along the step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from .basis import (
    ZERO_ENTRY,
    best_trade,
    eagerness,
    enter,
    factorise,
    gram,
    inside,
    is_basic,
    pivot,
    profit,
    substitute,
)
from .compiling import kernel, routine
from .layout import (
    FALLING,
    GAIN,
    LOWER,
    MOST,
    RISING,
    UPPER,
    Indices,
    Market,
    Markets,
    Slope,
    Work,
    add,
    dot,
    interpolate,
    locate,
    market_in,
    outcomes,
    slope_through,
    work_for,
)

EXACT = 1e-12  # the relative error in the optimality conditions that counts as none
_ROUNDING = 4e-16  # two roundings of wealth. A trade that gains less than they change its gain by is not there.
RUNAWAY = 1e13  # past this many times the next grid's extent, the amounts have left the wealth no digits
COVERED = 100  # where no range can be proved, the bound covers policies up to this many times the size of the plan


class Table(NamedTuple):
    """The grids, and what the backward pass finds at their nodes."""

    nodes: Array
    starts: Indices
    amounts: Array  # a row for each node, but for those of final wealth
    slopes: Array  # W′. It starts as the reward's slope, and the pass adds the value function's.
    extras: Array  # what the node's own period adds to the bound: the cost of its debt, and any trade left undone


@kernel
def solve_nodes(
    markets: Markets, periods: tuple[int, int, int, int], table: Table, known: Table, curvature: Array, accuracy: float
) -> bool:
    """Solve a part of each period's nodes, the last period first. Return False if a node has no optimum.

    `periods` is the first period, the end, the part and the number of parts. A node starts from the `known` policy
    where that has nodes on both sides, and otherwise from its neighbour.
    """
    first, end, part, parts = periods
    starts = table.starts
    for t in range(end - 1, first - 1, -1):
        market, count, cell = market_in(markets, t), starts[t + 1] - starts[t], 0
        ahead, old = slice(starts[t + 1], starts[t + 2]), slice(known.starts[t], known.starts[t + 1])
        future, work = slope_through(table.nodes[ahead], table.slopes[ahead], curvature[t]), work_for(market)
        nodes, amounts, begin = known.nodes[old], known.amounts[old], starts[t] + count * part // parts
        for i in range(begin, starts[t] + count * (part + 1) // parts):
            x, v = table.nodes[i], table.amounts[i]
            while cell < len(nodes) - 2 and nodes[cell + 1] < x:
                cell += 1
            if len(nodes) > 1 and nodes[0] <= x <= nodes[-1]:
                interpolate(nodes, amounts, cell, x, v)
            elif len(nodes) == 1 and nodes[0] == x:
                _carry(market, x, amounts[0], x, v)
            else:
                _carry(market, table.nodes[i - 1] if i > begin else np.inf, table.amounts[i - 1], x, v)
            slope, table.extras[i] = _solve_node(market, future, x, v, accuracy, work)
            table.slopes[i] += slope
            if not abs(slope) < np.inf:
                return False
    return True


@routine
def _carry(market: Market, before: float, held: Array, x: float, v: Array) -> None:
    """Write amounts that are feasible at x, and like those `held` at the wealth `before` if that is no greater."""
    scaled = market.solvent and before > 0
    for j in range(len(v)):
        scaled = scaled and market.rules[MOST, j] == np.inf
    for j in range(len(v)):
        if before > x:
            v[j] = abs(x) * market.rules[RISING if x > 0 else FALLING, j]
        else:
            v[j] = held[j] * (x / before) if scaled else held[j] + (x - before) * market.rules[RISING, j]


@routine
def _solve_node(market: Market, future: Slope, x: float, v: Array, accuracy: float, work: Work) -> tuple[float, float]:
    """Improve v until it is optimal. Return the value function's slope, which is inf if it never is, and the extra."""
    before, defect, size, damping = 0.0, 0.0, 0.0, 0.0
    count = int(np.intp(0))  # with a literal 0, Numba would compile what takes it twice
    extent = 1 + abs(x) + max(-future.edges[1], future.edges[-2])
    enter(market, x, v, work)
    outcomes(market, x, v, work.z)
    _price(market, future, 0.0, work)
    last = 100 + 5 * len(v)
    for iteration in range(last + 1):
        size = scale = noise = 0.0
        for j in range(len(v)):
            work.gradient[j] = dot(market.excess[j], work.price) + market.rules[GAIN, j]
            size += abs(v[j])
        for k in range(len(work.z)):
            scale += market.reach[k] * abs(work.price[k])
            noise += market.reach[k] * work.bend[k] * (abs(work.z[k]) + market.reach[k] * size)
        defect = best_trade(v, work)
        if not defect > (accuracy if iteration else EXACT) * scale + _ROUNDING * noise:
            defect = 0.0
            break
        if size > RUNAWAY * extent:
            return np.inf, np.inf
        if iteration == last:
            break

        count, same = _choose(v, defect, count, work)
        if not (same and defect < 0.01 * before):  # while convergence is fast, the last Hessian will do
            gram(market, count, work)
            damping = defect / (100 * (size if market.solvent else 1 + size))  # where W is straight, a long step
            for a in range(count):
                work.hessian[work.chosen[a], work.chosen[a]] += damping
        before = defect
        _model_step(v, count, damping, work)
        if not _advance(market, future, x, v, count, work):
            break
    return _cut(market, x, v, COVERED * (1 + size) if defect > 0 else 0.0, work)


@routine
def _cut(market: Market, x: float, v: Array, reach: float, work: Work) -> tuple[float, float]:
    """Return a line in wealth that no feasible amounts beat at the node's prices: its slope, and its height over v.

    The height includes the cost of v's debt. A trade with some profit left and no bound is taken `reach` far.
    """
    slope, extra = dot(market.base, work.price), dot(market.rules[GAIN], v)
    for i in range(len(work.basic)):
        slope += work.gradient[work.basic[i]] * work.rows[i, -1]
    for j in range(len(v)):
        gain = profit(work.gradient, j, work)
        share = market.rules[UPPER if gain > 0 else LOWER, j]
        if gain > 0 and market.compact:
            share = min(share, 1.0)
        if gain > 0 and work.high[j] == market.rules[MOST, j] < np.inf:
            extra += gain * (work.high[j] - v[j])
        elif abs(share) < np.inf:
            slope, extra = slope + gain * share, extra + gain * (share * x - v[j])
        else:
            extra += abs(gain) * reach
    return slope, extra


@routine
def _price(market: Market, future: Slope, length: float, work: Work) -> None:
    """Move z on by `length` times the step, and evaluate W′ and W″ there."""
    if length != 0:
        add(work.z, length, work.move)
    locate(future.edges, work.z, work.cells)
    for k in range(len(work.z)):
        cell = np.uintp(work.cells[k])
        work.price[k] = market.odds[k] * (future.value[cell] + future.rate[cell] * (work.z[k] - future.anchor[cell]))
        work.bend[k] = market.odds[k] * max(-future.rate[cell], 0.0)


@routine
def _choose(v: Array, defect: float, had: int, work: Work) -> tuple[int, bool]:
    """List the variables for the model. Return their number, and whether the list is as before."""
    count, same = 0, True
    for j in range(len(v)):
        if inside(v, j, work) or is_basic(j, work) or eagerness(v, j, work) >= 0.4 * defect:
            same = same and work.chosen[count] == j
            work.chosen[count] = j
            count += 1
    return count, same and count == had


@routine
def _model_step(v: Array, count: int, damping: float, work: Work) -> None:
    """Maximise the quadratic model within the bounds by an active-set method, and write the step."""
    free, step, pull, trade, equations = work.free, work.step, work.pull, work.trade, len(work.basic)
    size = known = int(np.intp(0))  # the free variables, and those whose rows of the factor still hold
    for j in work.chosen[:count]:
        step[j], pull[j] = 0.0, work.gradient[j]
        if inside(v, j, work) and not is_basic(j, work):
            free[size] = j
            size += 1
    for _ in range(3 * count + 5):
        factorise(known, size, damping, work)
        known = size
        for a in range(size):
            trade[a] = profit(pull, free[a], work)
        substitute(size, work)
        for i in range(equations):  # the basic variables follow, and are listed after the free ones
            free[size + i], trade[size + i] = work.basic[i], 0.0
            for a in range(size):
                if abs(work.rows[i, free[a]]) > ZERO_ENTRY:
                    trade[size + i] -= work.rows[i, free[a]] * trade[a]

        length, blocked, stop = 1.0, -1, 0.0
        for a in range(size + equations):
            j = free[a]
            limit = (work.high[j] if trade[a] > 0 else work.low[j]) - v[j]
            if trade[a] != 0 and (limit - step[j]) / trade[a] < length:
                length, blocked, stop = max((limit - step[j]) / trade[a], 0.0), a, limit
        for a in range(size + equations):
            step[free[a]] += length * trade[a]
            for j in work.chosen[:count]:
                pull[j] -= length * trade[a] * work.hessian[free[a], j]
        if blocked >= 0:
            step[free[blocked]] = stop
            if blocked >= size:  # a basic variable: the free one that moves it most takes its place
                row, most = blocked - size, -1.0
                for a in range(size):
                    if abs(work.rows[row, free[a]]) > max(most, ZERO_ENTRY):
                        blocked, most = a, abs(work.rows[row, free[a]])
                pivot(row, free[blocked], work)
                known = 0
            size, known = size - 1, min(known, blocked)
            free[blocked] = free[size]
            continue

        entering, most = -1, 0.0
        for j in work.chosen[:count]:
            gain = profit(pull, j, work)
            held = abs(gain) > most and step[j] == (work.low[j] if gain > 0 else work.high[j]) - v[j]
            for a in range(size + equations):
                held = held and free[a] != j
            if held and work.low[j] < work.high[j]:
                entering, most = j, abs(gain)
        if entering < 0:
            return
        free[size] = entering
        size += 1


@routine
def _advance(market: Market, future: Slope, x: float, v: Array, count: int, work: Work) -> bool:
    """Search along the step for where the derivative has nearly vanished, and move there. False if it is no ascent."""
    start, longest = 0.0, 1e3
    for k in range(len(work.move)):
        work.move[k] = 0.0
    for j in work.chosen[:count]:
        step = work.step[j]
        if step != 0:
            add(work.move, step, market.excess[j])
            start += step * profit(work.gradient, j, work)
            longest = min(longest, ((work.high[j] if step > 0 else work.low[j]) - v[j]) / step)
    if not start > 0:
        return False

    # The derivative is measured as a change from its start, so that round-off in the budget does not swamp it.
    offset = start - dot(work.price, work.move)
    low, high, at, length = 0.0, np.inf, 0.0, 1.0
    for trial in range(60):
        _price(market, future, length - at, work)
        at, derivative = length, dot(work.price, work.move) + offset
        if -0.02 * start <= derivative <= 0.25 * start or (derivative > 0 and at >= longest):
            break
        if derivative > 0:
            low = at
        else:
            high = at
        if high == np.inf:
            length = min(4 * at, longest)
            continue
        bend = 0.0
        for k in range(len(work.move)):
            bend += work.bend[k] * work.move[k] ** 2
        length = at + (derivative - 0.05 * start) / bend
        if trial % 3 == 2 or not low < length < high:
            length = 0.5 * (low + high) if low > 0 else 0.2 * high

    for j in work.chosen[:count]:
        step = work.step[j]
        if step != 0:
            limit = work.high[j] if step > 0 else work.low[j]
            v[j] = limit if at >= (1 - 1e-14) * (limit - v[j]) / step else v[j] + at * step
    if at != 1:  # z has wandered during the search, and gathered round-off
        enter(market, x, v, work)
        outcomes(market, x, v, work.z)
        _price(market, future, 0.0, work)
    return True
