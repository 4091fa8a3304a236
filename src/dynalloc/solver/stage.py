"""One period of the backward pass: at each wealth x, maximise Σ_k p_k W(z_k) over the feasible amounts.

W is the period's reward plus the next value function. Each iteration solves a quadratic model of it over the variables
that are off their bounds or want to leave them, then searches along the step.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from .primitives import (
    Indices,
    Market,
    Reward,
    Slope,
    add,
    ceiling,
    dot,
    factorise,
    gram,
    interpolate,
    kernel,
    kink,
    locate,
    outcomes,
    repair,
    routine,
    substitute,
)

EXACT = 1e-12  # the relative error in the optimality conditions that counts as none
RUNAWAY = 1e13  # amounts this many times wealth show that there is no optimum

_kept = threading.local()


class Work(NamedTuple):
    """Scratch space, by scenario and by variable."""

    z: Array
    move: Array  # the change in z along the step
    price: Array  # p_k W'(z_k)
    bend: Array  # −p_k W''(z_k)
    cells: Indices
    gradient: Array
    chosen: Indices  # the variables in the quadratic model. The arrays below follow this order.
    free: Indices
    step: Array
    pull: Array  # the model's gradient
    trade: Array
    hessian: Array
    factor: Array

    @classmethod
    def sized_for(cls, market: Market) -> Work:
        """Return the calling thread's scratch space. Its contents are left from the last use, and affect no result."""
        if getattr(_kept, "shape", None) != market.excess.shape:
            _kept.work, _kept.shape = cls._empty(*market.excess.shape), market.excess.shape
        return _kept.work

    @classmethod
    def _empty(cls, n: int, K: int) -> Work:
        (z, move, price, bend), (gradient, step, pull, trade) = np.zeros((4, K)), np.zeros((4, n))
        (chosen, free), (hessian, factor) = np.zeros((2, n), np.int64), np.empty((2, n, n))
        cells = np.zeros(K, np.int64)
        return cls(z, move, price, bend, cells, gradient, chosen, free, step, pull, trade, hessian, factor)


@kernel
def solve_nodes(
    market: Market,
    reward: Reward,
    future: Slope,
    nodes: Array,
    known_nodes: Array,
    known_amounts: Array,
    accuracy: float,
    work: Work,
    amounts: Array,
    slopes: Array,
    defects: Array,
) -> None:
    """Write each node's amounts, the slope of its cut, and how far it is from optimal (`inf` if there is no optimum).

    The search starts from the known policy, or from the neighbouring node if that has fewer than two nodes.
    """
    cell = 0
    for i in range(len(nodes)):
        x, v = nodes[i], amounts[i]
        if len(known_nodes) > 1:
            while cell < len(known_nodes) - 2 and known_nodes[cell + 1] < x:
                cell += 1
            interpolate(market, known_nodes, known_amounts, cell, x, v)
        else:
            for j in range(len(v)):
                v[j] = amounts[i - 1, j] * (x / nodes[i - 1] if market.compact else 1.0) if i else 0.0
            repair(market, x, v)
        slopes[i], defects[i] = _solve_node(market, reward, future, x, v, accuracy, work)


@routine
def _solve_node(
    market: Market, reward: Reward, future: Slope, x: float, v: Array, accuracy: float, work: Work
) -> tuple[float, float]:
    g, before, defect, best = work.gradient, 0.0, 0.0, 0.0
    count = int(np.intp(0))  # with a literal 0, Numba would compile what takes it twice
    outcomes(market, x, v, work.z)
    _price(market, reward, future, 0.0, work)
    for iteration in range(100 + 5 * len(v)):
        best, worst, size = -np.inf, np.inf, 0.0  # the best variable to raise, and the worst to lower
        for j in range(len(v)):
            g[j] = dot(market.excess[j], work.price) + market.gain[j]
            size += abs(v[j])
            if v[j] < ceiling(market, j, x):
                best = max(best, g[j])
            if v[j] > market.lower[j]:
                worst = min(worst, g[j])
        scale = noise = 0.0
        for k in range(len(work.z)):
            scale += market.reach[k] * abs(work.price[k])
            rounded = work.bend[k] * (abs(work.z[k]) + market.reach[k] * size) + market.odds[k] * abs(reward.weight)
            noise += market.reach[k] * rounded
        defect = best - worst
        if not defect > (accuracy if iteration else EXACT) * scale + 4e-16 * noise:
            defect = 0.0
            break
        if size > RUNAWAY * (1 + abs(x) + abs(reward.centre) + abs(reward.level)):
            return 0.0, np.inf

        count, same = _choose(market, x, v, best, worst, count, work)
        if not (same and defect < 0.01 * before):  # while convergence is fast, the last Hessian will do
            gram(market.excess, work.chosen, count, work.bend, work.move, work.hessian)
        before = defect
        _model_step(market, x, v, count, defect / (100 * (size if market.compact else 1 + size)), work)
        if not _advance(market, reward, future, x, v, count, work):
            break

    # For any prices, no feasible amounts earn more than `slope` per unit of wealth: see docs/method.md.
    slope = dot(market.base, work.price) + best
    if market.compact:
        for j in range(len(v)):
            if g[j] > best:
                slope += market.upper[j] * (g[j] - best)
    return slope, defect


@routine
def _price(market: Market, reward: Reward, future: Slope, length: float, work: Work) -> None:
    """Move z on by `length` times the step, and evaluate W' and W'' there."""
    if length != 0:
        add(work.z, length, work.move)
    locate(future.edges, work.z, work.cells)
    for k in range(len(work.z)):
        z, cell = work.z[k], np.uintp(work.cells[k])
        slope = reward.weight - 2 * reward.curvature * (z - reward.centre)
        bend = 2 * reward.curvature - min(future.rate[cell], 0.0)
        if reward.penalty > 0:
            more, sharper = kink(reward, z)
            slope, bend = slope + more, bend + sharper
        work.price[k] = market.odds[k] * (slope + future.value[cell] + future.rate[cell] * (z - future.anchor[cell]))
        work.bend[k] = market.odds[k] * bend


@routine
def _choose(market: Market, x: float, v: Array, best: float, worst: float, had: int, work: Work) -> tuple[int, bool]:
    """List the variables for the model. Return their number, and whether the list is as before."""
    count, same, margin = 0, True, 0.6 * (best - worst)
    for j in range(len(v)):
        rises, falls = v[j] < ceiling(market, j, x), v[j] > market.lower[j]
        g = work.gradient[j]
        if (rises and falls) or (rises and g >= best - margin) or (falls and g <= worst + margin):
            same = same and work.chosen[count] == j
            work.chosen[count] = j
            count += 1
    return count, same and count == had


@routine
def _model_step(market: Market, x: float, v: Array, count: int, damping: float, work: Work) -> None:
    """Maximise the quadratic model within the bounds by an active-set method, and write the step."""
    chosen, free, step, pull, trade = work.chosen, work.free, work.step, work.pull, work.trade
    size = 0
    for a in range(count):
        j = chosen[a]
        step[a], pull[a] = 0.0, work.gradient[j]
        if market.lower[j] < v[j] < ceiling(market, j, x):
            free[size] = a
            size += 1
    if size == 0:  # at a vertex, any variable can set the price
        free[0], size = 0, 1
    for _ in range(3 * count + 5):
        last = size - 1
        factorise(work.hessian, free, last, damping, work.factor)
        for a in range(last):
            trade[a] = pull[free[a]] - pull[free[last]]
        substitute(work.factor, last, trade)
        trade[last] = 0.0
        for a in range(last):
            trade[last] -= trade[a]

        length, blocked, stop = 1.0, -1, 0.0
        for a in range(size):
            j = chosen[free[a]]
            limit = (ceiling(market, j, x) if trade[a] > 0 else market.lower[j]) - v[j]
            if trade[a] != 0 and (limit - step[free[a]]) / trade[a] < length:
                length, blocked, stop = max((limit - step[free[a]]) / trade[a], 0.0), a, limit
        for a in range(size):
            step[free[a]] += length * trade[a]
            pull[free[a]] -= length * trade[a] * damping
            add(pull, -length * trade[a], work.hessian[free[a], :count])
        if blocked >= 0:
            step[free[blocked]] = stop
            size -= 1
            for a in range(blocked, size):
                free[a] = free[a + 1]
            continue

        entering, most = -1, 0.0
        for a in range(count):
            j, eager = chosen[a], pull[a] - pull[free[last]]
            if abs(eager) > most and step[a] == (market.lower[j] if eager > 0 else ceiling(market, j, x)) - v[j]:
                held = True
                for b in range(size):
                    held = held and free[b] != a
                if held:
                    entering, most = a, abs(eager)
        if entering < 0:
            return
        free[size], free[last] = free[last], entering
        size += 1


@routine
def _advance(market: Market, reward: Reward, future: Slope, x: float, v: Array, count: int, work: Work) -> bool:
    """Search along the step for where the derivative has nearly vanished, and move there. False if it is no ascent."""
    start, longest = 0.0, 1e3
    for k in range(len(work.move)):
        work.move[k] = 0.0
    for a in range(count):
        j, step = work.chosen[a], work.step[a]
        if step != 0:
            add(work.move, step, market.excess[j])
            start += step * (work.gradient[j] - work.gradient[work.chosen[0]])
            longest = min(longest, ((ceiling(market, j, x) if step > 0 else market.lower[j]) - v[j]) / step)
    if not start > 0:
        return False

    # The derivative is measured as a change from its start, so that round-off in the budget does not swamp it.
    offset = start - dot(work.price, work.move)
    low, high, at, length = 0.0, np.inf, 0.0, 1.0
    for trial in range(60):
        _price(market, reward, future, length - at, work)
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

    for a in range(count):
        j, step = work.chosen[a], work.step[a]
        limit = ceiling(market, j, x) if step > 0 else market.lower[j]
        if step != 0:
            v[j] = limit if at >= (1 - 1e-14) * (limit - v[j]) / step else v[j] + at * step
    if at != 1:  # z has wandered during the search, and gathered round-off
        outcomes(market, x, v, work.z)
        _price(market, reward, future, 0.0, work)
    return True
