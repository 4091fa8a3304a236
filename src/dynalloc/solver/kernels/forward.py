"""The two forward passes: the policy's distribution of wealth, and the chain on the nodes that is behind the bound."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from .backward import Table
from .basis import ZERO_ENTRY
from .compiling import kernel, routine
from .layout import (
    FALLING,
    LOWER,
    MOST,
    RISING,
    UPPER,
    Indices,
    Market,
    Markets,
    Work,
    interpolate,
    locate,
    market_in,
    outcomes,
    slope_through,
    work_for,
)

NEGLIGIBLE = 1e-200  # a probability that no wealth on a grid can make matter


class Chain(NamedTuple):
    """A walk on the nodes. Each outcome goes to one of the two nodes beside it, with odds that keep its mean."""

    mass: Array  # by node
    noise: Array  # by node: the variance that this rounding adds in the cell above it
    beyond: Array  # (T, 2, 2) below and above the next grid: the mean of the distance from its end, and of its square


class Atoms(NamedTuple):
    """The policy's wealth at each time from 0 to T, laid out like the nodes."""

    wealth: Array
    mass: Array
    starts: Indices
    totals: Array  # (3, T) the mean, the variance and the amount borrowed
    rays: Array  # (T, 2, variables) the change in the amounts for each unit of wealth below and above the grid


@kernel
def follow_chain(markets: Markets, first: int, end: int, table: Table, chain: Chain) -> None:
    """Move the chain through the periods from `first` up to `end`."""
    starts = table.starts
    for t in range(first, end):
        market, ahead = market_in(markets, t), slice(starts[t + 1], starts[t + 2])
        nodes, mass, noise = table.nodes[ahead], chain.mass[ahead], chain.noise[ahead]
        edges, work, last = slope_through(nodes, nodes, 0.0).edges, work_for(market), len(nodes) - 1
        for i in range(starts[t], starts[t + 1]):
            if chain.mass[i] < NEGLIGIBLE:
                continue
            outcomes(market, table.nodes[i], table.amounts[i], work.z)
            locate(edges, work.z, work.cells)
            for k in range(len(work.z)):
                c, z, weight = work.cells[k], work.z[k], chain.mass[i] * market.odds[k]
                if 0 < c <= last:
                    left, right = np.uintp(c - 1), np.uintp(c)
                    below, above = z - nodes[left], nodes[right] - z
                    share = weight / (below + above)
                    mass[left] += share * above
                    mass[right] += share * below
                    noise[left] += weight * below * above
                else:
                    distance = z - nodes[min(c, last)]
                    mass[min(c, last)] += weight
                    chain.beyond[t, min(c, 1), 0] += weight * distance
                    chain.beyond[t, min(c, 1), 1] += weight * distance * distance


@kernel
def follow_policy(
    markets: Markets, first: int, end: int, table: Table, atoms: Atoms, room: Indices, strides: Indices
) -> None:
    """Push the atoms through the periods from `first` up to `end`.

    Where a period has more outcomes than `room`, those in each cell are replaced by the two atoms that keep their
    mass and first three moments. A cell is `strides` of the next grid's.
    """
    starts = table.starts
    for t in range(first, end):
        market, here = market_in(markets, t), slice(starts[t], starts[t + 1])
        nodes, amounts = table.nodes[here], table.amounts[here]
        ahead = np.empty((starts[t + 2] - starts[t + 1] - 1) // strides[t] + 1)
        for c in range(len(ahead)):
            ahead[c] = table.nodes[starts[t + 1] + c * strides[t]]
        edges, work, rays = slope_through(ahead, ahead, 0.0).edges, work_for(market), atoms.rays[t]
        v, count, cell = work.step, atoms.starts[t + 1], int(np.intp(0))
        merge = (count - atoms.starts[t]) * len(work.z) > room[t]
        sums = np.zeros((len(ahead) + 1 if merge else 0, 6))
        for side in range(2):
            _find_ray(market, nodes, amounts, side, rays[side])
        for i in range(atoms.starts[t], atoms.starts[t + 1]):
            x, mass = atoms.wealth[i], atoms.mass[i]
            while cell < len(nodes) - 2 and nodes[cell + 1] < x:
                cell += 1
            while cell > 0 and nodes[cell] > x:
                cell -= 1
            if nodes[0] < x < nodes[-1]:
                interpolate(nodes, amounts, cell, x, v)
            else:
                side = int(x > nodes[0])
                for j in range(len(v)):
                    v[j] = amounts[-side, j] + abs(x - nodes[-side]) * rays[side, j]
            outcomes(market, x, v, work.z)
            reference = v[market.basic[0]]
            for j in range(market.basic[0] + 1, len(v) + 1 - len(market.basic)):  # debt, if it is a variable
                reference += v[j]
            atoms.totals[2, t] += mass * max(-reference, 0.0)
            if merge:
                _gather(market, mass, edges, work, sums)
            else:
                for k in range(len(work.z)):
                    atoms.wealth[count], atoms.mass[count] = work.z[k], mass * market.odds[k]
                    count += 1
        count = _two_atoms(sums, atoms.wealth, atoms.mass, count)
        atoms.starts[t + 2], new = count, slice(atoms.starts[t + 1], count)
        atoms.totals[0, t], atoms.totals[1, t] = _moments(atoms.wealth[new], atoms.mass[new])


@kernel
def first_rays(markets: Markets, nodes: Array, amounts: Array) -> Array:
    """Return the two rays of the first period's policy through these nodes."""
    rays = np.empty((2, amounts.shape[1]))
    for side in range(2):
        _find_ray(market_in(markets, int(np.intp(0))), nodes, amounts, side, rays[side])
    return rays


@routine
def _find_ray(market: Market, nodes: Array, amounts: Array, side: int, ray: Array) -> None:
    """Write how the amounts go on below (side 0) or above the grid, such that they stay feasible at any wealth."""
    rules, sign, end, inner = market.rules, 2.0 * side - 1, -side, (1 - 3 * side if len(nodes) > 1 else 0)
    scaled, length = market.solvent and nodes[end] > 0, 1.0
    for j in range(len(ray)):
        scaled = scaled and (side == 0 or rules[MOST, j] == np.inf)
    safe = rules[RISING if side else FALLING]
    for j in range(len(ray)):
        if scaled or len(nodes) == 1:
            ray[j] = sign * amounts[end, j] / nodes[end] if scaled else safe[j]
            continue
        # Go on as in the last cell, or as nearly so as the bounds allow.
        ray[j] = (amounts[end, j] - amounts[inner, j]) / abs(nodes[end] - nodes[inner])
        limit = rules[LOWER, j] if ray[j] < safe[j] else 0.0 if rules[MOST, j] < np.inf else rules[UPPER, j]
        if abs(ray[j] - safe[j]) > abs(limit - safe[j]) + ZERO_ENTRY:
            length = min(length, (limit - safe[j]) / (ray[j] - safe[j]))
    for j in range(len(ray) if length < 1 else 0):
        ray[j] = safe[j] + length * (ray[j] - safe[j])


@routine
def _gather(market: Market, mass: float, edges: Array, work: Work, sums: Array) -> None:
    """Add one atom's outcomes to their cells' rows: four moments, the point that they are about, and its weight."""
    z = work.z
    locate(edges, z, work.cells)
    for k in range(len(z)):
        at, weight = np.uintp(work.cells[k]), mass * market.odds[k]
        if weight > sums[at, 5]:  # moments about one of the cell's heaviest points lose little to cancellation
            shift = sums[at, 4] - z[k]
            sums[at, 3] += shift * (3 * sums[at, 2] + shift * (3 * sums[at, 1] + shift * sums[at, 0]))
            sums[at, 2] += shift * (2 * sums[at, 1] + shift * sums[at, 0])
            sums[at, 1] += shift * sums[at, 0]
            sums[at, 4], sums[at, 5] = z[k], 100 * weight
        distance = z[k] - sums[at, 4]
        sums[at, 0] += weight
        sums[at, 1] += weight * distance
        sums[at, 2] += weight * distance * distance
        sums[at, 3] += weight * distance * distance * distance


@routine
def _two_atoms(sums: Array, wealth: Array, mass: Array, count: int) -> int:
    """Write each cell's atoms from position `count` on, and return the position after them."""
    for c in range(len(sums)):
        total = sums[c, 0]
        if total < NEGLIGIBLE:
            continue
        mean, second, third = sums[c, 1] / total, sums[c, 2] / total, sums[c, 3] / total
        variance = second - mean * mean
        if not variance > 1e-15 * second:
            wealth[count], mass[count] = sums[c, 4] + mean, total
            count += 1
            continue
        lean = (third - 3 * mean * variance - mean * mean * mean) / (2 * variance) if variance > 1e-9 * second else 0.0
        far = abs(lean) + sqrt(lean * lean + variance)
        above, below = (far, variance / far) if lean > 0 else (variance / far, far)
        wealth[count], mass[count] = sums[c, 4] + mean - below, total * above / (above + below)
        wealth[count + 1], mass[count + 1] = sums[c, 4] + mean + above, total * below / (above + below)
        count += 2
    return count


@routine
def _moments(wealth: Array, mass: Array) -> tuple[float, float]:
    """Return the mean and the variance. A constant has a variance of exactly zero."""
    likeliest, shift, variance = 0, 0.0, 0.0
    for i in range(len(mass)):
        likeliest = i if mass[i] > mass[likeliest] else likeliest
    for i in range(len(mass)):
        shift += mass[i] * (wealth[i] - wealth[likeliest])
    for i in range(len(mass)):
        variance += mass[i] * (wealth[i] - wealth[likeliest] - shift) ** 2
    return wealth[likeliest] + shift, variance
