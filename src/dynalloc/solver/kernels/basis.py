"""A node's constraints, and the linear algebra of moving within them.

As in the simplex method, each equation is solved for one basic variable. A trade moves one other variable, and the
basic ones follow. With the budget as the only equation, it buys one entity and sells the basic one.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...model.inputs import Array
from .compiling import inlined, routine
from .layout import LOWER, MOST, UPPER, Market, Work, add, dot

ZERO_ENTRY = 1e-9  # the equations' entries are small whole numbers or their ratios, so less than this is round-off
ROUND_OFF = 1e-13  # relative


@routine
def enter(market: Market, x: float, v: Array, work: Work) -> None:
    """Set up the bounds and the equations at wealth x, and clear v of the round-off that would put it off them."""
    rules, n = market.rules, market.basic[0]
    if len(v) - len(market.basic) > n and v[n] > 0 > v[n + 1]:  # cash beside debt: both could grow and swamp the rest
        left = x
        for j in range(n):
            left -= v[j]
        v[n], v[n + 1] = max(left, 0.0), min(left, 0.0)
    for j in range(len(v)):
        low = rules[LOWER, j] * x if rules[LOWER, j] > -np.inf else -np.inf
        high = min(rules[UPPER, j] * x if rules[UPPER, j] < np.inf else np.inf, rules[MOST, j])
        near = ROUND_OFF * (abs(x) if market.solvent else abs(v[j]))
        work.low[j], work.high[j] = low, high
        v[j] = low if v[j] <= low + near else high if v[j] >= high - near else v[j]
    for i in range(len(work.basic)):
        work.basic[i] = market.basic[i]
        for j in range(len(v) + 1):
            work.rows[i, j] = market.rows[i, j]
    loosen(v, work)
    for i in range(len(work.basic)):
        j = work.basic[i]
        if inside(v, j, work):
            v[j] = min(max(v[j] + work.rows[i, -1] * x - dot(v, work.rows[i]), work.low[j]), work.high[j])


@inlined
def inside(v: Array, j: int, work: Work) -> bool:
    return work.low[j] < v[j] < work.high[j]


@inlined
def is_basic(j: int, work: Work) -> bool:
    found = False
    for i in range(len(work.basic)):
        found = found or work.basic[i] == j
    return found


@routine
def pivot(row: int, j: int, work: Work) -> None:
    """Solve equation `row` for variable j."""
    rows, scale = work.rows, 1 / work.rows[row, j]
    for c in range(rows.shape[1]):
        rows[row, c] *= scale
    for i in range(len(rows)):
        if i != row:
            add(rows[i], -rows[i, j], rows[row])
    work.basic[row] = j


@routine
def loosen(v: Array, work: Work) -> None:
    """Make the basic variables ones that are off their bounds, wherever there are such."""
    for i in range(len(work.basic)):
        if not inside(v, work.basic[i], work):
            for j in range(len(v) - 1, -1, -1):
                if abs(work.rows[i, j]) > ZERO_ENTRY and inside(v, j, work):
                    pivot(i, j, work)
                    break


@inlined
def profit(gradient: Array, j: int, work: Work) -> float:
    """Return the gain from a unit trade in variable j."""
    total = gradient[j]
    for i in range(len(work.basic)):
        total -= work.rows[i, j] * gradient[work.basic[i]]
    return total


@inlined
def eagerness(v: Array, j: int, work: Work) -> float:
    """Return the gain from a unit trade in variable j, in whichever direction its own bounds allow."""
    gain = profit(work.gradient, j, work)
    return abs(gain) if (v[j] < work.high[j] if gain > 0 else v[j] > work.low[j]) else 0.0


@routine
def best_trade(v: Array, work: Work) -> float:
    """Return the gain from the best unit trade, changing the basis for as long as a basic variable would block it."""
    loosen(v, work)
    most = 0.0
    for _ in range(2 * len(v)):
        most, best, blocked = 0.0, int(np.intp(0)), int(np.intp(-1))
        for j in range(len(v)):
            gain = eagerness(v, j, work)
            if gain > most:
                most, best = gain, j
        sign = profit(work.gradient, best, work)
        for i in range(len(work.basic)):
            j, entry = work.basic[i], work.rows[i, best]
            if most > 0 and abs(entry) > ZERO_ENTRY and v[j] == (work.low[j] if entry * sign > 0 else work.high[j]):
                blocked = i
        if blocked < 0:
            break
        pivot(blocked, best, work)
    return most


@routine
def gram(market: Market, count: int, work: Work) -> None:
    """Fill in the Hessian Σ_k bend_k excess_ik excess_jk, for the first `count` chosen variables.

    It goes by blocks of three by three, which share their loads.
    """
    excess, chosen, bend, out, last = market.excess, work.chosen, work.bend, work.hessian, count - 1
    for a in range(0, count, 3):
        i0, i1, i2 = chosen[a], chosen[min(a + 1, last)], chosen[min(a + 2, last)]
        for b in range(0, a + 1, 3):
            j0, j1, j2 = chosen[b], chosen[min(b + 1, last)], chosen[min(b + 2, last)]
            p0, p1, p2, q0, q1, q2 = excess[i0], excess[i1], excess[i2], excess[j0], excess[j1], excess[j2]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for k in range(len(bend)):
                u0, u1, u2 = bend[k] * p0[k], bend[k] * p1[k], bend[k] * p2[k]
                s00, s01, s02 = s00 + u0 * q0[k], s01 + u0 * q1[k], s02 + u0 * q2[k]
                s10, s11, s12 = s10 + u1 * q0[k], s11 + u1 * q1[k], s12 + u1 * q2[k]
                s20, s21, s22 = s20 + u2 * q0[k], s21 + u2 * q1[k], s22 + u2 * q2[k]
            for i, s0, s1, s2 in ((i0, s00, s01, s02), (i1, s10, s11, s12), (i2, s20, s21, s22)):
                out[i, j0], out[i, j1], out[i, j2] = s0, s1, s2
                out[j0, i], out[j1, i], out[j2, i] = s0, s1, s2


@routine
def factorise(known: int, size: int, damping: float, work: Work) -> None:
    """Write the Cholesky factor of the Hessian for trades in the first `size` free variables, but for `known` rows.

    The diagonal is stored inverted. Without `damping`, a direction with no curvature gets zero, as in a pseudo-inverse.
    """
    hessian, factor, free, rows, basic = work.hessian, work.factor, work.free, work.rows, work.basic
    for a in range(known, size):
        j, row = free[a], factor[a]
        scale = hessian[j, j]
        for b in range(a + 1):
            row[b] = hessian[j, free[b]]
        for i in range(len(basic)):  # each trade also moves the basic variables
            through, entry = hessian[j, basic[i]], rows[i, j]
            for other in range(len(basic)):
                through -= rows[other, j] * hessian[basic[other], basic[i]]
            scale += hessian[basic[i], basic[i]] * (entry != 0)
            for b in range(a + 1):
                row[b] -= entry * hessian[basic[i], free[b]] + through * rows[i, free[b]]
        for b in range(a):
            row[b] = (row[b] - dot(row[:b], factor[b])) * factor[b, b]
        left, noise = row[a] - dot(row[:a], row), ROUND_OFF * scale
        row[a] = 1 / sqrt(max(left, 0.1 * noise, damping)) if damping > 0 or left > noise else 0.0


@routine
def substitute(size: int, work: Work) -> None:
    """Solve L L′ s = trade in place."""
    factor, right = work.factor, work.trade
    for a in range(size):
        right[a] = (right[a] - dot(factor[a, :a], right)) * factor[a, a]
    for a in range(size - 1, -1, -1):
        right[a] *= factor[a, a]
        add(right, -right[a], factor[a, :a])
