"""A node's constraints, and the linear algebra of moving within them.

As in the simplex method, each of the m equations is solved for one *basic* variable. A unit *trade* in another variable
j raises v[j] by 1, and the basic ones follow:

    Δv = Z_j = e_j − Σ_i rows[i, j] e_basic[i].

With the budget as the only equation, it buys one entity and sells the basic one. In such trades, a gradient g becomes
the reduced gradient Z′g, and a Hessian H the reduced Hessian Z′HZ.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...model.inputs import Array
from .compiling import routine
from .layout import FIRST, LOWER, MOST, UPPER, Market, Work, add, dot

ZERO_ENTRY = 1e-9  # the equations' entries are small whole numbers or their ratios, so less than this is round-off
_SUM_ERROR = 1e-13  # the relative round-off that a long sum can gather


@routine
def set_up_node(market: Market, x: float, v: Array, work: Work) -> None:
    """Write the bounds and the equations at the wealth x, and clear v of the round-off that would put it off them."""
    rules = market.rules
    cash = market.basic[0]  # the reference. If debt is a variable, it is the next one.
    if len(v) - len(market.basic) > cash and v[cash] > 0 > v[cash + 1]:
        # Net the cash against the debt: both could grow and swamp the rest.
        left = x
        for j in range(cash):
            left -= v[j]
        v[cash] = max(left, 0.0)
        v[cash + 1] = min(left, 0.0)

    # An amount that is all but at a bound is put on it.
    for j in range(len(v)):
        low = rules[LOWER, j] * x if rules[LOWER, j] > -np.inf else -np.inf
        high = min(rules[UPPER, j] * x if rules[UPPER, j] < np.inf else np.inf, rules[MOST, j])
        near = _SUM_ERROR * (abs(x) if market.solvent else abs(v[j]))
        work.low[j] = low
        work.high[j] = high
        v[j] = low if v[j] <= low + near else high if v[j] >= high - near else v[j]

    # The basic variables take up what the equations then lack.
    for i in range(len(work.basic)):
        work.basic[i] = market.basic[i]
        for j in range(len(v) + 1):
            work.rows[i, j] = market.rows[i, j]
    _move_basis_inside(v, work)
    for i, j in enumerate(work.basic):
        if inside(v, j, work):
            v[j] = min(max(v[j] + work.rows[i, -1] * x - dot(v, work.rows[i]), work.low[j]), work.high[j])


@routine
def inside(v: Array, j: int, work: Work) -> bool:
    """Whether variable j is off both its bounds."""
    return work.low[j] < v[j] < work.high[j]


@routine
def is_basic(j: int, work: Work) -> bool:
    """Whether an equation is solved for variable j."""
    found = False
    for basic in work.basic:
        found = found or basic == j
    return found


@routine
def pivot(row: int, j: int, work: Work) -> None:
    """Solve equation `row` for variable j, by one step of Gauss-Jordan elimination."""
    rows = work.rows
    scale = 1 / rows[row, j]
    for c in range(rows.shape[1]):
        rows[row, c] *= scale
    for i in range(len(rows)):
        if i != row:
            add(rows[i], -rows[i, j], rows[row])
    work.basic[row] = j


@routine
def _move_basis_inside(v: Array, work: Work) -> None:
    """Make the basic variables ones that are off their bounds, wherever there are such."""
    for i in range(len(work.basic)):
        if not inside(v, work.basic[i], work):
            for j in range(len(v) - 1, -1, -1):
                if abs(work.rows[i, j]) > ZERO_ENTRY and inside(v, j, work):
                    pivot(i, j, work)
                    break


@routine
def reduced(gradient: Array, j: int, work: Work) -> float:
    """Return the gain from a unit trade in variable j: gradient[j] − Σ_i rows[i, j] gradient[basic[i]]."""
    total = gradient[j]
    for i in range(len(work.basic)):
        total -= work.rows[i, j] * gradient[work.basic[i]]
    return total


@routine
def feasible_gain(v: Array, j: int, work: Work) -> float:
    """Return the gain from a unit trade in variable j, up or down, or zero if j's own bound bars the way."""
    gain = reduced(work.gradient, j, work)
    return abs(gain) if (v[j] < work.high[j] if gain > 0 else v[j] > work.low[j]) else 0.0


@routine
def best_gain(v: Array, work: Work) -> float:
    """Return the greatest `feasible_gain`, which is zero at the optimum.

    At a degenerate vertex, a basic variable on its bound can block the best trade. The basis changes until none does.
    """
    _move_basis_inside(v, work)
    most = 0.0
    for _ in range(2 * len(v)):
        most = 0.0
        best = FIRST
        for j in range(len(v)):
            gain = feasible_gain(v, j, work)
            if gain > most:
                most = gain
                best = j
        sign = reduced(work.gradient, best, work)
        blocked = FIRST - 1
        for i, j in enumerate(work.basic):
            entry = work.rows[i, best]
            if most > 0 and abs(entry) > ZERO_ENTRY and v[j] == (work.low[j] if entry * sign > 0 else work.high[j]):
                blocked = i
        if blocked < 0:
            break
        pivot(blocked, best, work)
    return most


@routine
def fill_hessian(market: Market, count: int, work: Work) -> None:
    """Write hessian[i, j] = Σ_k bend[k] excess[i, k] excess[j, k], for i and j among the first `count` chosen.

    This is the solver's innermost loop. It goes by blocks of three by three, whose nine sums share six loads. A block
    that overhangs the end repeats the last variable.
    """
    excess = market.excess
    chosen = work.chosen
    bend = work.bend
    out = work.hessian
    last = count - 1
    for a in range(0, count, 3):
        i0 = chosen[a]
        i1 = chosen[min(a + 1, last)]
        i2 = chosen[min(a + 2, last)]
        for b in range(0, a + 1, 3):
            j0 = chosen[b]
            j1 = chosen[min(b + 1, last)]
            j2 = chosen[min(b + 2, last)]
            p0 = excess[i0]
            p1 = excess[i1]
            p2 = excess[i2]
            q0 = excess[j0]
            q1 = excess[j1]
            q2 = excess[j2]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for k in range(len(bend)):
                u0 = bend[k] * p0[k]
                u1 = bend[k] * p1[k]
                u2 = bend[k] * p2[k]
                s00 = s00 + u0 * q0[k]
                s01 = s01 + u0 * q1[k]
                s02 = s02 + u0 * q2[k]
                s10 = s10 + u1 * q0[k]
                s11 = s11 + u1 * q1[k]
                s12 = s12 + u1 * q2[k]
                s20 = s20 + u2 * q0[k]
                s21 = s21 + u2 * q1[k]
                s22 = s22 + u2 * q2[k]
            for i, s0, s1, s2 in ((i0, s00, s01, s02), (i1, s10, s11, s12), (i2, s20, s21, s22)):
                out[i, j0] = out[j0, i] = s0
                out[i, j1] = out[j1, i] = s1
                out[i, j2] = out[j2, i] = s2


@routine
def factorise(known: int, size: int, damping: float, work: Work) -> None:
    """Write L with L L′ = Z′HZ, for trades Z in the first `size` free variables. Its first `known` rows are kept.

    The diagonal is stored inverted. Without `damping`, a direction with no curvature gets zero, as in a pseudo-inverse.
    """
    hessian = work.hessian
    factor = work.factor
    free = work.free
    rows = work.rows
    basic = work.basic
    for a in range(known, size):
        j = free[a]
        row = factor[a]

        # Row a of Z′HZ: that of H, and the terms from the basic variables that each trade also moves.
        scale = hessian[j, j]
        for b in range(a + 1):
            row[b] = hessian[j, free[b]]
        for i in range(len(basic)):
            entry = rows[i, j]
            through = hessian[j, basic[i]]
            for other in range(len(basic)):
                through -= rows[other, j] * hessian[basic[other], basic[i]]
            scale += hessian[basic[i], basic[i]] * (entry != 0)
            for b in range(a + 1):
                row[b] -= entry * hessian[basic[i], free[b]] + through * rows[i, free[b]]

        # Row a of L, by Cholesky's recurrence.
        for b in range(a):
            row[b] = (row[b] - dot(row[:b], factor[b])) * factor[b, b]
        left = row[a] - dot(row[:a], row)
        noise = _SUM_ERROR * scale
        row[a] = 1 / sqrt(max(left, 0.1 * noise, damping)) if damping > 0 or left > noise else 0.0


@routine
def substitute(size: int, work: Work) -> None:
    """Replace `trade` by (L L′)⁻¹ trade, over its first `size` entries."""
    factor = work.factor
    right = work.trade
    for a in range(size):
        right[a] = (right[a] - dot(factor[a, :a], right)) * factor[a, a]
    for a in range(size - 1, -1, -1):
        right[a] *= factor[a, a]
        add(right, -right[a], factor[a, :a])
