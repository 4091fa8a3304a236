"""One period's limits on what may be held, as a polyhedron, and the linear programs on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .inputs import Array

ROUND_OFF = 1e-12  # amounts that break a limit by no more than this share of their size keep it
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

    def excess(self, held: Array, wealth: Array) -> Array:
        """Return by how much money each row of amounts breaks the worst of the limits, or 0 if it keeps all."""
        worst, sums = (held - self.most).max(axis=-1, initial=0), held @ self.groups.T
        for amounts, limits in (
            (held, self.upper),
            (-held, -self.lower),
            (sums, self.group_upper),
            (-sums, -self.group_lower),
        ):
            finite = np.isfinite(limits)
            over = amounts[..., finite] - np.multiply.outer(wealth, limits[finite])
            worst = np.maximum(worst, over.max(axis=-1, initial=0))
        return worst

    def room(self, held: Array, step: Array, wealth: Array) -> Array:
        """Return how many of each `step`, which adds up to zero, can be taken from each allowed row of amounts."""
        rows, per_wealth, money = self.inequalities()
        left, rate = np.multiply.outer(wealth, per_wealth) + money - held @ rows.T, step @ rows.T
        rising = rate > ROUND_OFF * np.abs(step).sum(axis=-1, keepdims=True)
        return np.divide(left.clip(min=0), rate, out=np.full_like(rate, np.inf), where=rising).min(-1, initial=np.inf)

    def nearest(self, held: Array, wealth: float) -> Array:
        """Return the allowed amounts that differ least from `held` in entities 1..n, for a wealth of zero or more.

        This is Lawson and Hanson's least distance problem, which is one of nonnegative least squares.
        """
        from scipy.optimize import nnls

        rows, per_wealth, money = self.inequalities()
        size, rest = np.abs(held).sum(), np.append(held[:-1], wealth - held[:-1].sum())
        over = (rows @ rest - per_wealth * wealth - money) / size - ROUND_OFF / 100  # an equality stays within reach
        matrix, aim = np.vstack([(rows[:, -1:] - rows[:, :-1]).T, over]), np.eye(1, len(held), len(held) - 1)[0]
        residual = matrix @ nnls(matrix, aim)[0] - aim
        moved = held[:-1] - size * residual[:-1] / residual[-1]
        return np.append(moved, wealth - moved.sum())

    def allowed(self, shares: Array) -> Array:
        """Return one row of shares as they are if they keep the limits at a wealth of one, else the nearest that do."""
        if self.excess(shares, np.array(1.0)) > ROUND_OFF * np.abs(shares).sum():
            shares = self.nearest(shares, 1.0)
        return shares.clip(self.lower, self.upper)

    def full_at(self, shares: Array) -> Array:
        """Return the wealth at which each row of shares first fills an entity to its `most`."""
        return np.divide(self.most, shares, out=np.full_like(shares, np.inf), where=shares > 0).min(axis=-1)

    def topped_up(self, shares: Array, wealth: Array) -> Array:
        """Return amounts that hold allowed `shares` of as much wealth as `most` permits, and `mix` of the rest."""
        part = np.minimum(wealth, self.full_at(shares))[..., None]
        return shares * part + self.mix * (wealth[..., None] - part)

    def cheapest(self, costs: Array) -> Array | None:
        """Return, for each row of `costs`, the shares of least cost at a small wealth: `None` if one has no least."""
        lower, upper = self._box()
        if not len(self.groups) and (shares := _fill(costs, lower, upper)) is not None:
            return shares
        from scipy import sparse

        rows, limits = self._group_limits()
        parts: list[Array] = [np.empty((0, len(lower)))]
        step = max(_BLOCK // len(lower), 1)
        for block in (costs[first : first + step] for first in range(0, len(costs), step)):
            each, count = sparse.eye(len(block)), len(block)
            bounds = np.tile(np.column_stack([lower, upper]), (count, 1))
            total = sparse.kron(each, np.ones((1, len(lower))))
            shares = _minimise(block.ravel(), sparse.kron(each, rows), np.tile(limits, count), total, bounds)
            if shares is None:
                return None
            parts.append(shares.reshape(block.shape))
        return np.vstack(parts)

    def worst_growth(self, gross: Array, enough: float = np.inf) -> float:
        """Return the least gross return of any allowed shares in any row of `gross`, or `enough` if that is less."""
        if (loose := _fill(gross, *self._box())) is not None:  # without the groups, most rows are settled at once
            gross = gross[(gross * loose).sum(axis=1) < min(enough, (gross @ self.mix).min() + ROUND_OFF)]
        shares = self.cheapest(gross)
        return -np.inf if shares is None else float((gross * shares).sum(axis=1).min(initial=enough))

    def inequalities(self) -> tuple[Array, Array, Array]:
        """Return every finite limit, as rows @ amounts ≤ per_wealth · wealth + money."""
        (groups, limits), each = self._group_limits(), np.eye(len(self.lower))
        rows, count = np.vstack([groups, each, -each, each]), len(limits) + 2 * len(each)
        per_wealth = np.concatenate([limits, self.upper, -self.lower, np.zeros(len(each))])
        money = np.append(np.zeros(count), self.most)
        finite = np.isfinite(per_wealth + money)
        return rows[finite], per_wealth[finite], money[finite]

    def _box(self) -> tuple[Array, Array]:
        return self.lower, np.where(self.most == 0, np.minimum(self.upper, 0), self.upper)

    def _group_limits(self) -> tuple[Array, Array]:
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
    (rows, limits), idle = holdings._group_limits(), holdings.mix
    if (lower <= idle).all() and (idle <= upper).all() and (rows @ idle <= limits).all():
        return idle
    if (lower > upper).any():
        return None
    long, short = np.column_stack([lower, upper]).clip(min=0), np.column_stack([-upper, -lower]).clip(min=0)
    signs = np.repeat([[1.0, -1.0]], len(idle), axis=1)
    parts = _minimise(np.tile(1 - idle, 2), np.hstack([rows, -rows]), limits, signs, np.vstack([long, short]))
    return None if parts is None else np.clip(parts[: len(idle)] - parts[len(idle) :], lower, upper) + 0.0


def _fill(costs: Array, lower: Array, upper: Array) -> Array | None:
    """Return each row's cheapest shares within bounds: start at the floors, and fill the cheapest entity first."""
    lower = np.maximum(lower, [1 - np.delete(upper, i).sum() for i in range(len(upper))])
    if not np.isfinite(lower).all():
        return None
    order = len(lower) - 1 - np.argsort(costs[:, ::-1], axis=1, kind="stable")  # the reference wins a tie
    filled = np.minimum(np.cumsum((upper - lower)[order], axis=1), 1 - lower.sum())
    return lower + np.take_along_axis(np.diff(filled, axis=1, prepend=0), np.argsort(order, axis=1), axis=1)


def _minimise(cost: Array, rows: Any, limits: Array, total: Any, bounds: Array) -> Array | None:
    """Minimise cost @ s with rows @ s ≤ limits and total @ s = 1. Return `None` if there is no least value."""
    from scipy.optimize import linprog  # here, so that a problem without such limits does not wait for it to load

    result = linprog(cost, rows, limits, total, np.ones(total.shape[0]), bounds, options=_EXACT)
    return result.x if result.success else None
