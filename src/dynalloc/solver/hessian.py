"""The Hessian of a sweep's optimal value in the rewards' parameters: the pass of `response`, over all periods."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..inputs import Array, Mask
from .response import respond
from .stage import Work
from .sweep import Sweep, node_cost
from .threads import split

_DEAR = 5000  # where a node costs more operations than this,
_ENOUGH = 24  # this many a period give a Hessian that is good enough for Newton's method


class _Period(NamedTuple):
    """Some of a period's nodes, with the chain's mass shared among them, and what `respond` finds there."""

    nodes: Array
    amounts: Array
    mass: Array
    bends: Array
    shifts: Array


def value_hessian(sweep: Sweep, width: int, active: Mask) -> tuple[Array, Array]:
    """Return the Hessian in `width` parameters a period, and each penalty's mean curvature.

    The Hessian lists every period's first parameter (its level or its weight), then every period's curvature. It is
    zero for periods that are not in the mask `active`.
    """
    T = sweep.model.horizon
    order = (np.flatnonzero(active)[::-1, None] + T * np.arange(width)).ravel()
    packed, sharpness = np.zeros((len(order), len(order))), np.zeros(T)
    ahead = _Period(np.array([0.0, 1.0]), np.empty(0), np.empty(0), np.zeros(2), np.zeros((2, 0)))
    for t in reversed(range(T)):
        market, size = sweep.model.markets[t], width * np.count_nonzero(active[t:])
        nodes, amounts, mass = _thinned(sweep, t)
        here = _Period(nodes, amounts, mass, np.empty(len(nodes)), np.empty((len(nodes), size)))
        parts = split(len(nodes), node_cost(market) + size * len(market.lower) * (size + len(market.odds)) / 100)
        for term, sharp in sweep.workers.map(partial(_part, sweep, t, here, ahead), parts):
            packed[:size, :size] += term
            sharpness[t] += sharp
        ahead = here
    hessian = np.zeros((width * T, width * T))
    hessian[order[:, None], order] = packed
    return hessian, sharpness


def _thinned(sweep: Sweep, t: int) -> tuple[Array, Array, Array]:
    stage, mass = sweep.stages[t], sweep.mass[t]
    stride = len(mass) // _ENOUGH
    if t == 0 or stride < 2 or node_cost(sweep.model.markets[t]) < _DEAR or sweep.rewards.penalty.any():
        return stage.nodes, stage.amounts, mass
    kept = np.append(np.arange(0, len(mass) - 1, stride), len(mass) - 1)
    place = np.interp(stage.nodes, stage.nodes[kept], np.arange(len(kept)))
    left = np.minimum(place.astype(int), len(kept) - 2)
    shared = np.bincount(left, mass * (left + 1 - place), len(kept)) + np.bincount(left + 1, mass * (place - left))
    return stage.nodes[kept], stage.amounts[kept], np.asarray(shared, float)


def _part(sweep: Sweep, t: int, here: _Period, ahead: _Period, part: slice) -> tuple[Array, float]:
    market, (nodes, amounts, mass, bends, shifts) = sweep.model.markets[t], (each[part] for each in here)
    n, size = len(market.lower), shifts.shape[1]
    rows = np.empty((np.count_nonzero(amounts) + len(amounts) * np.isinf(market.lower).sum(), size))
    later = np.concatenate([[-np.inf], ahead.nodes, [np.inf]]), ahead.bends, ahead.shifts
    scratch = Work.sized_for(market), np.zeros((len(ahead.nodes), n)), np.empty((n, size + 2))
    reward = sweep.rewards.at(t)
    count, sharp = respond(market, reward, sweep.mean[t], *later, nodes, amounts, mass, *scratch, bends, shifts, rows)
    return rows[:count].T @ rows[:count], sharp
