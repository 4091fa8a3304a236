"""Li and Ng's (2000) policy, which is optimal when shorting and borrowing are free.

With e the reference's return and P the entities' returns less e, it holds u = v − K x, where K = E[PP']⁻¹ E[eP] and
v = τ E[PP']⁻¹ E[P]. Only the numbers τ, one for each period, depend on the objective. Means are linear in them and
variances quadratic. Li and Ng score the last period alone; the form also holds for a sum over periods and inflows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InfeasibleError, UnboundedError
from ..model.inputs import Array, check_period, numbers, per_period
from ..model.objectives import (
    ChanceConstraints,
    Limited,
    MeanVariance,
    Moments,
    Objective,
    Quadratic,
    Utility,
    VarianceCaps,
)
from ..model.problem import Problem
from ..model.scenarios import Scenarios
from ..plans.repairs import make_feasible, within_limits
from .search import HIGHEST, ROUND_OFF, MomentScore, by_period, cap_scale, check_arguments, climb, labelled

_BOX = 100.0  # a climb goes at most this many times as far out as it starts. If it ends at that edge, another follows
_CLIMBS = 20
_UNBOUNDED = (
    "with free shorting and borrowing this objective has no finite optimum, so Li and Ng's policy does not exist"
)


@dataclass(frozen=True, eq=False)
class LiNg:
    """Holds `v − K x` in entities 1..n, cut back to the budget and the problem's other limits if `clipped`."""

    problem: Problem
    K: pd.DataFrame
    v: pd.DataFrame
    clipped: bool

    def __call__(self, period: int, wealth: ArrayLike) -> pd.Series | pd.DataFrame:
        problem, row, x = self.problem, check_period(period, self.problem.horizon) - 1, numbers("wealth", wealth)
        held = self.v.to_numpy()[row] - np.multiply.outer(x, self.K.to_numpy()[row])
        if self.clipped:
            room = np.asarray(np.maximum(x, 0)) if problem.long_only else x
            held = make_feasible(held, room, problem.long_only, True, problem.max_weight if problem.compact else None)
            held = within_limits(problem, row + 1, held[..., :-1], x)
        else:
            held = make_feasible(held, x, False, False, None)
        return labelled(held, pd.Index(problem.names, tupleize_cols=False))


def li_ng(problem: Problem, objective: Objective, *, clipped: bool = False) -> LiNg:
    """Return the optimal policy for `objective` if `problem` allowed shorting and free borrowing.

    The objective must depend on means and variances alone. With `clipped`, the amounts are then cut back: under
    `long_only`, to between zero and `max_weight`, and in proportion to meet the budget; with shorting, equally.
    What still breaks a limit on holdings moves to the nearest amounts that keep them all.
    """
    check_arguments(problem, objective)
    if isinstance(objective, Limited):
        raise ValueError("li_ng is not supported with subject_to: for caps on the variance, use VarianceCaps")
    if not isinstance(objective, Moments):
        raise ValueError(f"li_ng is not supported with {type(objective).__name__}: it sees only means and variances")
    family, names = _Family(problem), problem.names[:-1]
    if isinstance(objective, Quadratic | MeanVariance):
        centred = isinstance(objective, MeanVariance)
        arguments = ("weights", "risk_aversion") if centred else ("a", "b")
        weight, curvature = (objective.each(name, problem.horizon) for name in arguments)
        levels, _ = family.best(weight, curvature, centred)
    else:
        levels = _searched(problem, objective, family)
    return LiNg(problem, by_period(family.K, names), by_period(levels[:, None] * family.h, names), bool(clipped))


class _Family:
    """The policies u = τ h − K x. Means and spreads are held as coefficients of (τ_1, ..., τ_T, 1).

    A period that starts with a mean m ends with the mean `drift @ (m, τ)` plus the inflow, and adds |`root @ (m, τ)`|²
    to the variance that it carries over.
    """

    def __init__(self, problem: Problem) -> None:
        periods, fitted = problem.horizon, {period: _fit(period) for period in set(problem.scenarios)}
        self.K, self.h, drift, root = (np.array(part) for part in zip(*map(fitted.get, problem.scenarios), strict=True))
        self.problem, self.drift, self.root = problem, drift, root
        self.carried = drift[:, 0] ** 2 + (root[:, :, 0] ** 2).sum(axis=1)  # the share of variance that carries over
        self.mean, self.spread = np.zeros((periods, periods + 1)), np.zeros((periods, 2, periods + 1))
        unit = np.eye(periods + 1)
        mean = problem.wealth * unit[-1]
        for t in range(periods):
            before = np.array([mean, unit[t]])
            self.spread[t] = root[t] @ before
            self.mean[t] = mean = drift[t] @ before + problem.inflow[t] * unit[-1]

    def moments(self, levels: Array) -> Array:
        points = np.column_stack([levels, np.ones(len(levels))]).T
        variance = ((self.spread @ points) ** 2).sum(axis=1)
        for t in range(1, len(variance)):
            variance[t] += self.carried[t] * variance[t - 1]
        return np.array([(self.mean @ points).T, variance.T, 0 * variance.T])

    def best(self, weight: Array, curvature: Array, centred: bool) -> tuple[Array, Array]:
        """Maximise a quadratic in τ. Also return directions along each of which its curvature is one, or none.

        Going backward, the value of a mean m is `slope` m − `bend` m², and variance costs `price`. The curvature in
        each τ is a sum of products that are never negative, so it is zero only if it is exactly so. However small it
        is otherwise, there is an optimum.
        """
        periods, inflow = self.problem.horizon, self.problem.inflow
        level, feedback, kick = np.zeros((3, periods))
        slope = bend = price = 0.0
        for t in reversed(range(periods)):
            (kept, gain), root = self.drift[t], self.root[t]
            price, bend = price + curvature[t], bend + (not centred) * curvature[t]
            slope += weight[t] - 2 * bend * inflow[t]
            form = bend * np.outer(self.drift[t], self.drift[t]) + price * root.T @ root
            if form[1, 1]:
                level[t], feedback[t], kick[t] = (
                    slope * gain / 2 / form[1, 1],
                    form[0, 1] / form[1, 1],
                    form[1, 1] ** -0.5,
                )
                unhedged = price * (root[0, 0] * root[1, 1]) ** 2 + bend * ((root @ [gain, -kept]) ** 2).sum()
                bend = price / form[1, 1] * unhedged  # form[0, 0] − feedback · form[0, 1], with nothing to cancel
            elif slope and gain:
                raise UnboundedError(f"{_UNBOUNDED}: in period {t + 1}, a trade gains at no risk that counts")
            else:
                bend, kick[t] = form[0, 0], bool(gain)
            slope, price = slope * (kept - gain * feedback[t]), price * self.carried[t]
        # Column t follows a kick in period t alone, and the last column the optimum.
        levels, mean = np.column_stack([np.diag(kick), level]), np.append(np.zeros(periods), self.problem.wealth)
        for t in range(periods):
            levels[t] -= feedback[t] * mean
            mean = self.drift[t] @ [mean, levels[t]]
            mean[-1] += inflow[t]
        return levels[:, -1], levels[:, :-1].T[kick > 0]

    def outruns(self, weight: Array, probability: Array) -> bool:
        """Whether some bet that needs no wealth gains, and meets every chance constraint at a target of zero.

        Any multiple of it can be added to a policy. Cantelli's bound for it is E[x]² / E[x²], and by Cauchy and
        Schwarz the greatest such ratio follows the recursion below. A bet that fails a constraint must begin later.
        """
        ratio, gains = 0.0, False
        for t, (kept, gain) in enumerate(self.drift):
            if gains and not self.carried[t]:  # this period can hedge away all that came before
                break
            ratio = gain + (ratio * kept**2 / self.carried[t] if kept > 0 else 0.0)
            if ratio <= probability[t] or (kept <= 0 and probability[t:].any()):
                gains = False
            ratio *= ratio > probability[t]
            gains = gains or bool(ratio and weight[t])
        return gains


def _fit(period: Scenarios) -> tuple[Array, Array, Array, Array]:
    """Return K and h, then the mean of the returns on x and on τ, and a square root of their covariance."""
    odds, reference = period.probabilities, period.gross[:, -1]
    excess, root = period.gross[:, :-1] - reference[:, None], np.sqrt(odds)[:, None]
    K, h = np.linalg.lstsq(root * excess, root * np.column_stack([reference, 1 + 0 * odds]), rcond=1e-10)[0].T
    returns = np.column_stack([reference - excess @ K, excess @ h])
    returns[np.abs(returns) < ROUND_OFF] = 0  # round-off is neither profit nor risk
    centred = returns - odds @ returns
    centred[np.abs(centred) < ROUND_OFF] = 0
    spread = np.linalg.qr(np.vstack([root * centred, np.zeros(2)])).R
    spread[np.abs(spread) < ROUND_OFF] = 0
    return K, h, odds @ returns, spread


def _searched(problem: Problem, objective: Moments, family: _Family) -> Array:
    """Return the best τ for caps, chance constraints or a utility, climbing from the policy of least variance.

    Distance from that policy is measured by the variances that the objective sees. Others can be vastly larger.
    """

    def each(name: str) -> Array:
        return per_period(name, getattr(objective, name), problem.horizon)

    weights, endless = each("weights"), False
    if isinstance(objective, ChanceConstraints):
        prices = (each("probability") > 0) / np.maximum(np.abs(each("target")), problem.money) ** 2
        if endless := family.outruns(weights, each("probability")):
            objective = replace(objective, weights=0.0)  # it remains to be seen whether any policy is feasible
    else:
        capped = isinstance(objective, VarianceCaps)
        prices = 1 / cap_scale(each("max_variance"), problem.money) if capped else (weights > 0) / problem.money**2
        family.best(weights, prices, True)  # raises if there is a gain at no risk
    safest, directions = family.best(0 * weights, prices, True)
    if not len(directions):
        directions = np.zeros((1, problem.horizon))

    def scored(size: float) -> MomentScore:
        return MomentScore(problem, objective, lambda points: family.moments(safest + size * points @ directions))

    score, ahead = scored(1), directions @ family.mean[:, :-1].T @ (weights if weights.any() else prices)
    found = 1e-3 * np.sign(ahead)  # a deviation has no slope at zero
    for _ in range(_CLIMBS):
        size = max(np.abs(found).max(), 1)
        near = scored(size)
        found = size * climb(near.value, near.gradient, found / size, [(-_BOX, _BOX)] * len(found), [near.limits()])
        endless = endless or (isinstance(objective, Utility) and _always_rises(score, found))
        if np.abs(found).max() < size * _BOX / 2 or (endless and not score.broken(found)):
            break
    else:
        if not score.broken(found):
            raise ConvergenceError("the search for Li and Ng's policy did not settle: there may be no finite optimum")
    found = min(found, 0 * found, key=lambda point: (score.broken(point), -score.value(point)))
    if score.broken(found):
        raise InfeasibleError("no policy meets these limits, even with free shorting and borrowing")
    if endless:
        raise UnboundedError(f"{_UNBOUNDED}: some bet keeps raising it, however large the stake")
    return safest + found @ directions


def _always_rises(score: MomentScore, point: Array) -> bool:
    """Whether each doubling of `point` raises a utility, up to `HIGHEST`. A function can tell no more of itself."""
    value = -np.inf
    with np.errstate(all="ignore"):
        while np.abs(score.moments(point[None])[0]).max() < HIGHEST:
            if not value < (value := score.value(point)):
                return False
            point = 2 * point
    return True
