"""One period's limits on what may be held, as a polyhedron, and the linear programs on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .inputs import ROUND_OFF, Array

_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}  # the tightest that HiGHS takes
_BLOCK = 20_000  # variables in one linear program over many scenarios


def over_reference(rows: Array) -> Array:
    """Return each entity's entry less the reference's: (m, n) from (m, n + 1).

    Of gross returns, these are the excess returns P. Since the reference holds the rest of wealth x, any row gives
    row · amounts = row[-1] x + (this result) · u, for the amounts u in entities 1..n.
    """
    return rows[:, :-1] - rows[:, -1:]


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
        """Return by how much money the amounts `held`, (..., n + 1), break the worst limit at `wealth`, (...), or 0."""
        rows, per_wealth, money = self.inequalities()
        return (held @ rows.T - np.multiply.outer(wealth, per_wealth) - money).max(axis=-1, initial=0)

    def room(self, held: Array, step: Array, wealth: Array) -> Array:
        """Return the greatest s for which `held` + s · `step` keeps the limits at `wealth`: (...), maybe `inf`.

        Both are (..., n + 1). `held` keeps the limits, and `step` adds up to zero.
        """
        rows, per_wealth, money = self.inequalities()
        left = np.multiply.outer(wealth, per_wealth) + money - held @ rows.T
        rate = step @ rows.T
        rising = rate > ROUND_OFF * np.abs(step).sum(axis=-1, keepdims=True)
        return np.divide(left.clip(min=0), rate, out=np.full_like(rate, np.inf), where=rising).min(-1, initial=np.inf)

    def nearest(self, held: Array, wealth: float) -> Array:
        """Return the allowed amounts, (n + 1,), that differ least from `held` in entities 1..n, at a `wealth` ≥ 0.

        The move d minimises |d| subject to G d ≥ h, where h is by how much each limit is broken. This is Lawson and
        Hanson's least distance problem: if r is the residual of the least |[G'; h'] y − (0, ..., 0, 1)| over y ≥ 0,
        then d = −r[:-1] / r[-1].
        """
        from scipy.optimize import nnls

        rows, per_wealth, money = self.inequalities()
        size = np.abs(held).sum()
        own = held[:-1]
        rest = np.append(own, wealth - own.sum())
        over = (rows @ rest - per_wealth * wealth - money) / size - ROUND_OFF / 100  # an equality stays within reach
        matrix = np.vstack([-over_reference(rows).T, over])
        aim = np.eye(len(held))[-1]
        residual = matrix @ nnls(matrix, aim)[0] - aim
        moved = own - size * residual[:-1] / residual[-1]
        return np.append(moved, wealth - moved.sum())

    def allowed(self, shares: Array) -> Array:
        """Return `shares`, (n + 1,), if they keep the limits at a wealth of one, or else the nearest that do."""
        if self.excess(shares, np.array(1.0)) > ROUND_OFF * np.abs(shares).sum():
            shares = self.nearest(shares, 1.0)
        return shares.clip(self.lower, self.upper)

    def full_at(self, shares: Array) -> Array:
        """Return the wealth, (...), at which `shares`, (..., n + 1), first fill an entity to its `most`."""
        return np.divide(self.most, shares, out=np.full_like(shares, np.inf), where=shares > 0).min(axis=-1)

    def topped_up(self, shares: Array, wealth: Array) -> Array:
        """Return amounts that hold allowed `shares` of as much of `wealth` as `most` permits, and `mix` of the rest.

        `shares` and the result are (..., n + 1), and `wealth` is (...).
        """
        part = np.minimum(wealth, self.full_at(shares))[..., None]
        return shares * part + self.mix * (wealth[..., None] - part)

    def cheapest(self, costs: Array) -> Array | None:
        """Return the allowed shares s of least cost · s, for each row of `costs`: `None` if some row has no least.

        Both are (m, n + 1). Wealth is taken to be small, so `most` counts only where it is zero.
        """
        lower, upper = self._box()
        if not len(self.groups) and (shares := _fill(costs, lower, upper)) is not None:
            return shares
        from scipy import sparse

        rows, limits = self._group_limits()
        parts: list[Array] = [np.empty((0, len(lower)))]
        step = max(_BLOCK // len(lower), 1)
        for first in range(0, len(costs), step):  # one program serves a block of rows, each with its own variables
            block = costs[first : first + step]
            count = len(block)
            each = sparse.eye(count)
            bounds = np.tile(np.column_stack([lower, upper]), (count, 1))
            total = sparse.kron(each, np.ones((1, len(lower))))
            shares = _minimise(block.ravel(), sparse.kron(each, rows), np.tile(limits, count), total, bounds)
            if shares is None:
                return None
            parts.append(shares.reshape(block.shape))
        return np.vstack(parts)

    def worst_growth(self, gross: Array, enough: float = np.inf) -> float:
        """Return the least return of any allowed shares in any row of `gross`, (K, n + 1), or `enough` if less."""
        if (loose := _fill(gross, *self._box())) is not None:  # without the groups, most rows are settled at once
            gross = gross[(gross * loose).sum(axis=1) < min(enough, (gross @ self.mix).min() + ROUND_OFF)]
        shares = self.cheapest(gross)
        return -np.inf if shares is None else float((gross * shares).sum(axis=1).min(initial=enough))

    def inequalities(self) -> tuple[Array, Array, Array]:
        """Return the m finite limits, as rows @ amounts ≤ per_wealth · wealth + money: (m, n + 1), (m,) and (m,)."""
        groups, limits = self._group_limits()
        each = np.eye(len(self.lower))
        rows = np.vstack([groups, each, -each, each])
        per_wealth = np.concatenate([limits, self.upper, -self.lower, np.zeros(len(each))])
        money = np.append(np.zeros(len(rows) - len(each)), self.most)
        finite = np.isfinite(per_wealth + money)
        return rows[finite], per_wealth[finite], money[finite]

    def _box(self, vast: bool = False) -> tuple[Array, Array]:
        """Return each entity's least and greatest share of a small wealth, or of a `vast` one."""
        return self.lower, np.where(
            np.isfinite(self.most) if vast else self.most == 0, np.minimum(self.upper, 0), self.upper
        )

    def _group_limits(self) -> tuple[Array, Array]:
        """Return the groups' limits as rows @ shares ≤ limits."""
        limits = np.concatenate([self.group_upper, -self.group_lower])
        return np.vstack([self.groups, -self.groups])[np.isfinite(limits)], limits[np.isfinite(limits)]


def assemble(conditions: Sequence[Condition], size: int) -> Holdings | None:
    """Return the holdings of `size` = n + 1 entities that meet all `conditions`: `None` if at some wealth none do."""
    # The tightest (−lower, upper, most) of each entity, and then of each group.
    tightest: dict[tuple[int, ...], Any] = {(i,): [np.inf] * 3 for i in range(size)}
    for _, members, least, greatest, money in conditions:
        tightest[members] = np.minimum(tightest.get(members, np.inf), [-least, greatest, money])
    lower, upper, most = (np.array([*tightest.values()]) * [-1, 1, 1]).T.copy()
    groups = np.array([np.isin(range(size), members) for members in list(tightest)[size:]], float).reshape(-1, size)
    idle = np.eye(1, size, size - 1)[0]
    holdings = Holdings(lower[:size], upper[:size], most[:size], groups, lower[size:], upper[size:], idle)
    mix = _least_mix(holdings)
    return None if mix is None else holdings._replace(mix=mix)


def in_conflict(conditions: Sequence[Condition], size: int) -> list[str]:
    """Return the labels of some `conditions` on `size` entities that cannot hold together, with none to spare."""
    needed = list(dict.fromkeys(condition.label for condition in conditions))
    for label in list(needed):
        if assemble([each for each in conditions if each.label in needed and each.label != label], size) is None:
            needed.remove(label)
    return needed


def _least_mix(holdings: Holdings) -> Array | None:
    """Return the allowed shares of a vast wealth that have the least absolute sum outside the reference."""
    lower, upper = holdings._box(vast=True)
    rows, limits = holdings._group_limits()
    idle = holdings.mix  # all in the reference
    if (lower <= idle).all() and (idle <= upper).all() and (rows @ idle <= limits).all():
        return idle
    if (lower > upper).any():
        return None

    # Each share is a long part less a short part, both zero or more.
    long = np.column_stack([lower, upper]).clip(min=0)
    short = np.column_stack([-upper, -lower]).clip(min=0)
    signs = np.repeat([[1.0, -1.0]], len(idle), axis=1)
    parts = _minimise(np.tile(1 - idle, 2), np.hstack([rows, -rows]), limits, signs, np.vstack([long, short]))
    return None if parts is None else np.clip(parts[: len(idle)] - parts[len(idle) :], lower, upper) + 0.0


def _fill(costs: Array, lower: Array, upper: Array) -> Array | None:
    """Return the cheapest shares within bounds for each row of `costs`, (m, n + 1): `None` if a share has no floor.

    They start at the floors, and the cheapest entity is filled first.
    """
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
