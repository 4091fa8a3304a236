"""The records that the compiled kernels take, and the small compiled routines that they share.

The kernels use plain loops: array expressions would multiply the time to compile them.
"""

from __future__ import annotations

from collections.abc import Callable
from math import sqrt
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from numpy.typing import NDArray

from ..inputs import Array

Indices = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., object])

_COMPILED = ("primitives.py", "stage.py", "forward.py", "response.py")
_SOURCES = crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILED))
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba notices a change only in the function's own file, and an upgrade leaves its cache in place. So the name under
    which the code is kept stands for all the files that go into it.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    return cast(F, numba.njit(cache=True, fastmath={"reassoc", "contract"}, **_OPTIONS)(function))


def routine(function: F) -> F:
    """Compile a function that only kernels call. It allocates nothing, so it needs no reference counting."""
    options = {"no_cpython_wrapper": True, "_nrt": False, **_OPTIONS}
    return cast(F, numba.njit(fastmath={"reassoc", "contract"}, **options)(function))


class Market(NamedTuple):
    """One period's returns and constraints. The variables are the entities, the reference, and debt if it has a cost.

    With amounts v that add up to x, scenario k ends with the wealth `base[k] x + excess[:, k] · v + inflow`.
    """

    odds: Array  # (K,)
    base: Array  # (K,) the reference's gross return
    excess: Array  # (variables, K) gross returns less the reference's
    reach: Array  # (K,) the largest excess return in size, which sets the scale of round-off
    lower: Array  # (variables,) zero or -inf
    upper: Array  # (variables,) zero, inf, or a share of wealth
    gain: Array  # (variables,) objective per unit held: the cost of borrowing for debt, which is negative
    inflow: float
    compact: bool


class Reward(NamedTuple):
    """φ(z) = weight z − curvature (z − centre)² − penalty ((level − z)^+)^order.

    Order 1 has a kink, which `smoothing` rounds off: u^+ becomes (u + sqrt(u² + smoothing²))/2.
    """

    weight: float
    curvature: float
    centre: float
    penalty: float
    level: float
    order: int
    smoothing: float


class Slope(NamedTuple):
    """The slope J' of a value function: piecewise linear, through N nodes and so on N + 1 cells."""

    edges: Array  # (N + 2,) the nodes, between -inf and inf
    anchor: Array  # (N + 1,) a node of each cell,
    value: Array  # J' there,
    rate: Array  # and J'' on the cell

    @classmethod
    def through(cls, nodes: Array, slopes: Array, flat: bool) -> Slope:
        """Join the nodes. Beyond the ends the slope is constant if `flat`, and else goes on as in the end cells."""
        edges, value, rate = np.empty(len(nodes) + 2), np.empty(len(nodes) + 1), np.zeros(len(nodes) + 1)
        edges[0], edges[1:-1], edges[-1] = nodes[0], nodes, np.inf
        anchor = edges[:-1].copy()
        edges[0], value[0], value[1:] = -np.inf, slopes[0], slopes
        rate[1:-1] = (slopes[1:] - slopes[:-1]) / (nodes[1:] - nodes[:-1])
        if not flat:
            rate[0], rate[-1] = min(rate[1], 0), min(rate[-2], 0)
        return cls(edges, anchor, value, rate)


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


@routine
def kink(reward: Reward, z: float) -> tuple[float, float]:
    """Return the slope and the negated second derivative of the reward's penalty term."""
    short = reward.level - z
    if reward.order == 2:
        return (2 * reward.penalty * short, 2 * reward.penalty) if short > 0 else (0.0, 0.0)
    norm = sqrt(short * short + reward.smoothing**2)
    tail = 0.5 * reward.penalty * reward.smoothing**2 / norm
    near = tail / (norm + abs(short))
    return (reward.penalty - near if short > 0 else near), tail / (norm * norm)


@routine
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@routine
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
def ceiling(market: Market, j: int, x: float) -> float:
    """Return the upper bound on variable j at wealth x."""
    return market.upper[j] * x if 0 < market.upper[j] < np.inf else market.upper[j]


@routine
def interpolate(market: Market, nodes: Array, amounts: Array, i: int, x: float, v: Array) -> None:
    """Write to v the amounts at x on the line through nodes i and i + 1, moved inside the constraints."""
    near = i if x - nodes[i] <= nodes[i + 1] - x else i + 1
    share = (x - nodes[near]) / (nodes[i + 1] - nodes[i])
    for j in range(len(v)):
        v[j] = amounts[near, j] + share * (amounts[i + 1, j] - amounts[i, j])
    repair(market, x, v)


@routine
def repair(market: Market, x: float, v: Array) -> None:
    """Move v inside its bounds and make it add up to x, changing variables that are off their bounds first."""
    missing = x
    for j in range(len(v)):
        top = ceiling(market, j, x)
        v[j] = max(market.lower[j], top if v[j] > top - 1e-13 * abs(v[j]) else v[j])
        missing -= v[j]
    for sweep in range(2):
        for j in range(len(v) - 1, -1, -1):
            top = ceiling(market, j, x)
            if market.lower[j] < v[j] < top or (sweep == 1 and abs(missing) > 1e-14 * abs(x)):
                moved = min(max(v[j] + missing, market.lower[j]), top)
                missing -= moved - v[j]
                v[j] = moved
                if market.lower[j] < moved < top:
                    return


@routine
def gram(excess: Array, chosen: Indices, count: int, weights: Array, scratch: Array, out: Array) -> None:
    """Write Σ_k weights[k] excess[i, k] excess[j, k] to `out`, for the first `count` variables in `chosen`."""
    for a in range(count):
        row = excess[chosen[a]]
        for k in range(len(weights)):
            scratch[k] = weights[k] * row[k]
        for b in range(0, a + 1, 4):  # four rows at a time share the loads of scratch
            b1, b2, b3 = min(b + 1, a), min(b + 2, a), min(b + 3, a)
            r0, r1, r2, r3 = excess[chosen[b]], excess[chosen[b1]], excess[chosen[b2]], excess[chosen[b3]]
            s0 = s1 = s2 = s3 = 0.0
            for k in range(len(weights)):
                s0 += scratch[k] * r0[k]
                s1 += scratch[k] * r1[k]
                s2 += scratch[k] * r2[k]
                s3 += scratch[k] * r3[k]
            out[a, b], out[a, b1], out[a, b2], out[a, b3] = s0, s1, s2, s3
        for b in range(a):
            out[b, a] = out[a, b]


@routine
def factorise(hessian: Array, free: Indices, count: int, damping: float, factor: Array) -> None:
    """Write the Cholesky factor of the Hessian for trades of each of free[:count] against free[count].

    The diagonal is stored inverted. Without `damping`, a direction with no curvature gets zero, as in a pseudo-inverse.
    """
    p = free[count]
    for a in range(count):
        i = free[a]
        for b in range(a + 1):
            j = free[b]
            total = hessian[i, j] - hessian[i, p] - hessian[j, p] + hessian[p, p] + damping
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total * factor[b, b]
            else:
                floor = 1e-14 * (hessian[i, i] + hessian[p, p])
                if damping > 0:
                    factor[a, a] = 1 / sqrt(max(total, floor) + damping)
                else:
                    factor[a, a] = 1 / sqrt(total) if total > 10 * floor else 0.0


@routine
def substitute(factor: Array, count: int, right: Array) -> None:
    """Solve L L' s = right in place."""
    for a in range(count):
        for b in range(a):
            right[a] -= factor[a, b] * right[b]
        right[a] *= factor[a, a]
    for a in range(count - 1, -1, -1):
        right[a] *= factor[a, a]
        for b in range(a):
            right[b] -= factor[a, b] * right[a]
