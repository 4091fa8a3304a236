"""One period of the two forward passes: the policy's distribution of wealth, and the dual chain behind the bound."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..inputs import Array
from .primitives import Market, Reward, Slope, interpolate, kernel, kink, locate, outcomes
from .stage import Work

BOUND, RESIDUAL, BEYOND, SMOOTHING, MAGNITUDE = range(5)  # the totals of `step_chain`


@kernel
def step_atoms(
    market: Market,
    nodes: Array,
    amounts: Array,
    atoms: Array,
    mass: Array,
    edges: Array,
    reference: int,
    work: Work,
    sums: Array,
    new_atoms: Array,
    new_mass: Array,
) -> tuple[int, float]:
    """Push weighted atoms through the policy. Return the number of new atoms and the expected amount borrowed.

    If `sums` has a row of six zeros for each cell of `edges`, the outcomes in a cell are replaced by the two atoms
    that keep their mass and first three moments. If it is empty, every outcome is kept.
    """
    v, z, count, borrowed, cell = work.step, work.z, 0, 0.0, 0
    for i in range(len(atoms)):
        while cell < len(nodes) - 2 and nodes[cell + 1] < atoms[i]:
            cell += 1
        while cell > 0 and nodes[cell] > atoms[i]:
            cell -= 1
        interpolate(market, nodes, amounts, cell, atoms[i], v)
        outcomes(market, atoms[i], v, z)
        borrowed += mass[i] * max(-v[reference] - (v[-1] if reference < len(v) - 1 else 0.0), 0.0)
        if len(sums) == 0:
            for k in range(len(z)):
                new_atoms[count], new_mass[count] = z[k], mass[i] * market.odds[k]
                count += 1
            continue
        locate(edges, z, work.cells)
        for k in range(len(z)):
            at = np.uintp(work.cells[k])
            weight = mass[i] * market.odds[k]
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

    for c in range(len(sums)):
        total = sums[c, 0]
        if total < 1e-280:
            continue
        mean, second, third = sums[c, 1] / total, sums[c, 2] / total, sums[c, 3] / total
        variance = second - mean * mean
        if not variance > 1e-15 * second:
            new_atoms[count], new_mass[count] = sums[c, 4] + mean, total
            count += 1
            continue
        lean = (third - 3 * mean * variance - mean * mean * mean) / (2 * variance) if variance > 1e-9 * second else 0.0
        far = abs(lean) + sqrt(lean * lean + variance)
        above, below = (far, variance / far) if lean > 0 else (variance / far, far)
        new_atoms[count], new_mass[count] = sums[c, 4] + mean - below, total * above / (above + below)
        new_atoms[count + 1], new_mass[count + 1] = sums[c, 4] + mean + above, total * below / (above + below)
        count += 2
    return count, borrowed


@kernel
def step_chain(
    market: Market,
    reward: Reward,
    future: Slope,
    nodes: Array,
    amounts: Array,
    mass: Array,
    work: Work,
    new_mass: Array,
    extremes: Array,
    totals: Array,
) -> None:
    """Move the dual chain on by a period, splitting each outcome between the two nodes beside it.

    With ξ the part of an outcome's price W'(z) that the next nodes' slopes do not account for, this adds to `totals`:
    BOUND, the expectation of φ*(ξ) + W'(z)·inflow, with φ* the conjugate of the reward without smoothing; RESIDUAL,
    that of ξ − weight; SMOOTHING, what smoothing adds to the bound; BEYOND, what outcomes beyond the next nodes add;
    and MAGNITUDE, the size of the terms. Each node's least and greatest outcome go to `extremes`.
    """
    z, last = work.z, len(new_mass) - 1
    for i in range(len(nodes)):
        outcomes(market, nodes[i], amounts[i], z)
        locate(future.edges, z, work.cells)
        least, most = np.inf, -np.inf
        bound = residual = smoothing = magnitude = 0.0
        for k in range(len(z)):
            least, most = min(least, z[k]), max(most, z[k])
            c = work.cells[k]
            p, distance = market.odds[k], z[k] - future.anchor[c]
            change = future.rate[c] * distance
            price = future.value[c] + change
            excess = -2 * reward.curvature * (z[k] - reward.centre)  # ξ − weight
            if reward.penalty > 0:
                excess += kink(reward, z[k])[0]
            price += reward.weight + excess

            if 0 < c <= last:
                share = distance / (future.edges[c + 1] - future.edges[c])
                new_mass[c - 1] += mass[i] * p * (1 - share)
                new_mass[c] += mass[i] * p * share
            else:
                new_mass[min(c, last)] += mass[i] * p
                if change != 0 and mass[i] > 0:  # no cut has this slope, so the reward must make up the difference
                    if reward.curvature > 0:
                        excess += change
                        totals[BEYOND] += mass[i] * p * change * change / (4 * reward.curvature)
                    else:
                        totals[BEYOND] = np.inf

            conjugate = 0.0
            if reward.curvature > 0:
                conjugate = excess * (excess / (4 * reward.curvature) - reward.centre)
            elif reward.penalty > 0 and reward.order == 2:
                conjugate = excess * (excess / (4 * reward.penalty) - reward.level)
            elif reward.penalty > 0:
                conjugate, short = -excess * reward.level, reward.level - z[k]
                smoothing += p * (reward.penalty * max(short, 0.0) - excess * short)
            bound += p * (conjugate + price * market.inflow)
            residual += p * excess
            magnitude += p * (abs(conjugate) + abs(price * z[k]))
        extremes[0, i], extremes[1, i] = least, most
        totals[BOUND] += mass[i] * bound
        totals[RESIDUAL] += mass[i] * residual
        totals[SMOOTHING] += mass[i] * smoothing
        totals[MAGNITUDE] += mass[i] * magnitude
