"""One period's limits on what may be held, as a polyhedron, and the linear programs on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .inputs import Array

_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}  # the tightest that HiGHS takes
_BLOCK = 20_000  # variables in one linear program over many scenarios


class Condition(NamedTuple):
    """The entities at the positions `members` together hold from `lower` to `upper` of wealth, and at most `most`."""

    label: str
    members: tuple[int, ...]
    lower: float = -np.inf
    upper: float = np.inf
    most: float = np.inf


class Holdings(NamedTuple):
    """What may be held in one period, over the n entities and then the reference, whose amount is net of debt.

    At wealth x, the amounts v add up to x, and

        lower · x ≤ v ≤ upper · x,    v ≤ most,    group_lower · x ≤ groups @ v ≤ group_upper · x,

    where an infinite entry is no limit. The shares `mix` keep all of this at every wealth of zero or more, and hold as
    little outside the reference as that allows.
    """

    lower: Array
    upper: Array
    most: Array
    groups: Array
    group_lower: Array
    group_upper: Array
    mix: Array

    def worst_growth(self, gross: Array, enough: float) -> float:
        """Return the least gross return of any allowed shares in any row of `gross`, or `enough` if that is less."""
        lower, upper = self.lower, np.where(self.most == 0, np.minimum(self.upper, 0), self.upper)
        floors = _box_minimum(gross, lower, upper)
        if not len(self.groups) and np.isfinite(floors).all():
            return min(float(floors.min()), enough)
        from scipy import sparse

        doubtful, (rows, limits) = gross[floors < enough], self._inequalities()
        step = max(_BLOCK // len(lower), 1)
        for block in (doubtful[first : first + step] for first in range(0, len(doubtful), step)):
            each, count = sparse.eye(len(block)), len(block)
            bounds = np.tile(np.column_stack([lower, upper]), (count, 1))
            total = sparse.kron(each, np.ones((1, len(lower))))
            shares = _minimise(block.ravel(), sparse.kron(each, rows), np.tile(limits, count), total, bounds)
            if shares is None:
                return -np.inf
            enough = min(enough, float((block * shares.reshape(block.shape)).sum(axis=1).min()))
        return enough

    def _inequalities(self) -> tuple[Array, Array]:
        """Return the groups' limits as rows @ shares ≤ limits."""
        limits = np.concatenate([self.group_upper, -self.group_lower])
        return np.vstack([self.groups, -self.groups])[np.isfinite(limits)], limits[np.isfinite(limits)]


def assemble(conditions: Sequence[Condition], size: int) -> Holdings | None:
    """Return the holdings that meet all the conditions, or `None` if at some wealth there are none."""
    lower, upper, most = np.full(size, -np.inf), np.full(size, np.inf), np.full(size, np.inf)
    ranges: dict[tuple[int, ...], tuple[float, float]] = {}
    for _, members, least, greatest, money in conditions:
        if len(members) == 1:
            (i,) = members
            lower[i], upper[i], most[i] = max(lower[i], least), min(upper[i], greatest), min(most[i], money)
        else:
            before = ranges.get(members, (least, greatest))
            ranges[members] = max(before[0], least), min(before[1], greatest)
    groups = np.array([np.isin(np.arange(size), members) for members in ranges], float).reshape(-1, size)
    group_lower, group_upper = np.array(list(ranges.values()), float).reshape(-1, 2).T.copy()
    holdings = Holdings(lower, upper, most, groups, group_lower, group_upper, np.eye(1, size, size - 1)[0])
    mix = _least_mix(holdings)
    return None if mix is None else holdings._replace(mix=mix)


def in_conflict(conditions: Sequence[Condition], size: int) -> list[str]:
    """Return the labels of conditions that cannot hold together, with none to spare."""
    needed = list(dict.fromkeys(condition.label for condition in conditions))
    for label in list(needed):
        if assemble([each for each in conditions if each.label in needed and each.label != label], size) is None:
            needed.remove(label)
    return needed


def _least_mix(holdings: Holdings) -> Array | None:
    """Return the allowed shares of a vast wealth that have the least absolute sum outside the reference."""
    lower, upper = holdings.lower, np.where(np.isfinite(holdings.most), np.minimum(holdings.upper, 0), holdings.upper)
    (rows, limits), idle = holdings._inequalities(), holdings.mix
    if (lower <= idle).all() and (idle <= upper).all() and (rows @ idle <= limits).all():
        return idle
    if (lower > upper).any():
        return None
    long, short = np.column_stack([lower, upper]).clip(min=0), np.column_stack([-upper, -lower]).clip(min=0)
    signs = np.repeat([[1.0, -1.0]], len(idle), axis=1)
    parts = _minimise(np.tile(1 - idle, 2), np.hstack([rows, -rows]), limits, signs, np.vstack([long, short]))
    return None if parts is None else np.clip(parts[: len(idle)] - parts[len(idle) :], lower, upper) + 0.0


def _box_minimum(gross: Array, lower: Array, upper: Array) -> Array:
    """Return each row's least return over shares within bounds: start at the floors, and fill the worst first."""
    others = np.array([np.delete(upper, i).sum() for i in range(len(upper))])
    lower = np.maximum(lower, 1 - others)
    if not np.isfinite(lower).all():
        return np.full(len(gross), -np.inf)
    order = np.argsort(gross, axis=1)
    filled = np.diff(np.minimum(np.cumsum((upper - lower)[order], axis=1), 1 - lower.sum()), axis=1, prepend=0)
    return gross @ lower + (filled * np.take_along_axis(gross, order, axis=1)).sum(axis=1)


def _minimise(cost: Array, rows: Any, limits: Array, total: Any, bounds: Array) -> Array | None:
    """Minimise cost @ s with rows @ s ≤ limits and total @ s = 1. Return `None` if there is no least value."""
    from scipy.optimize import linprog  # here, so that a problem without such limits does not wait for it to load

    result = linprog(cost, rows, limits, total, np.ones(total.shape[0]), bounds, options=_EXACT)
    return result.x if result.success else None
