"""Newton's method for the saddle point: the parameters at their best, and each limit met or else free of charge.

The policy depends only on the ratios of the prices to the objective's weights, and it is nearly linear in the weights.
So a common factor on the prices is taken as a change in the weights, by the factor 1 − α. That keeps the step accurate
on long horizons, where the prices' size hardly matters and is all but lost in the derivatives' error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from ..form.risks import Spread
from ..passes.state import State

LEAST_DAMPING = 1e-12
_FALL = 30  # the factor by which a price, or a standard deviation, can fall in one step
_MOST_ALPHA = 0.9  # the weights keep a tenth of their size, for at α = 1 the prices would be infinite
_WEIGHTS = 4  # a step of size 1 can change the weights' logarithm by this much
_HEAVY, _DOUBLING = 0.05, np.log(2) / _WEIGHTS  # a step with more damping than the first can only double the prices
_ROUNDS = 30  # of guessing which limits bind; more damping makes that easier
_SLIGHT = 1e-3  # a term with less than this share of the dearest one's cost does not hold back the others' steps


class Aim(NamedTuple):
    """For each limit: the risk to aim for, a margin below it, the price that stands for none, and the highest."""

    risk: Array
    least_price: Array
    most_price: Array


class Step(NamedTuple):
    point: Array
    change: Array  # in the unknowns, as the linear model sees it
    size: float  # about 1 for a step as large as the spread of wealth, or as the prices
    whole: float  # the size before it was cut down: how far off the saddle point seems to be
    damping: float
    cornered: bool  # no price seems high enough, but the grids and the smoothing can explain the excess
    gain: float  # what the step should take off the gap


class Newton:
    """The linear model at `state`, for the unknowns as one vector. `matrix` may be a nearby state's `jacobian`.

    Attributes:
        total: what is paid for risk, and `priced`, that and the cost of the limits that α leaves out.
        lean: α = lean · dy is the part of a change dy in the prices `y` that is a common factor.
        push: how far α = 1 moves each parameter's residual.
        width: the change in each parameter that counts as a step of 1, in so far as it `matters`.
        low, high: the range of each price after the step.
    """

    def __init__(self, state: State, matrix: Array, aim: Aim) -> None:
        model, sweep, unknown = state.model, state.sweep, state.model.unknown
        self.state, self.matrix, self.blur, self.aim = state, matrix[:, :-1], matrix[:, -1], aim
        is_price = np.zeros(unknown.shape, bool)
        is_price[model.price_rows] = True
        self.prices, self.thetas = np.flatnonzero(is_price[unknown]), np.flatnonzero(~is_price[unknown])
        self.now, self._is_theta = state.point[unknown], unknown & ~is_price

        # Each term's cost is its price times the size of its risk. That sets the scale of its unknowns.
        spread = np.sqrt(sweep.variance) + state.smoothing + 1e-9 * model.std
        size = np.where(model.degree == 2, spread**2, spread)
        cost = np.abs(state.prices) * size * model.risky
        self.total = float(cost.sum() + aim.least_price @ size[model.limited]) or 1.0
        self.size, self.y = size[model.limited], state.prices[model.limited]
        self.lean = self.size / self.total * (model.risky & np.isinf(model.ceiling))[model.limited]
        rows = model.term_of_row
        self.width = (spread[rows] + np.abs(sweep.mean - model.path))[self._is_theta]
        self.width += np.minimum(
            np.abs(state.residuals[self._is_theta]), 10 * self.width + 0.01 * model.std[np.nonzero(self._is_theta)[1]]
        )
        self.matters = np.minimum(cost / (_SLIGHT * cost.max() or 1), 1)[rows][self._is_theta]
        self.weight = np.empty(len(self.now))  # turns a residual's square into a loss
        self.weight[self.thetas] = state.stiffness[self._is_theta]
        self.weight[self.prices] = self.total / self.size**2 / max(len(self.y), 1)
        self.squared = np.broadcast_to(model.degree == 2, size.shape)[model.limited]
        self.root = np.sqrt(np.abs(state.risks[model.limited]))
        self.residual = self.residual_at(state)
        self.low, self.high = np.clip(self.y / _FALL, aim.least_price, aim.most_price), aim.most_price
        self.priced = self.total + float(self.y @ (self.size * (self.lean == 0)))
        self._blocks = [
            matrix[rows][:, columns] for rows in (self.thetas, self.prices) for columns in (self.thetas, self.prices)
        ]
        self.push = np.abs(self._blocks[1] @ self.y)

    def residual_at(self, state: State) -> Array:
        """Return the residuals. A risk in money squared is compared by its root, in which the policy is more linear."""
        model, aim = state.model, self.aim.risk
        residual, risks = state.residuals[model.unknown], state.risks[model.limited]
        roots = np.sqrt(np.abs(aim))
        by_root = 2 * np.maximum(self.root, 1e-3 * roots) * (np.sqrt(np.abs(risks)) - roots)
        residual[self.prices] = np.where(self.squared, by_root, risks - aim)
        return residual

    def step(self, radius: float, sharper: float = 1.0) -> Step:
        """Return Newton's step, cut down to `radius`. Where it is far longer than that, it is damped first.

        The step allows for the smoothing being divided by `sharper`.
        """
        damping, residual = LEAST_DAMPING, self.residual + (1 / sharper - 1) * self.blur
        if not self.state.model.proved:  # where a function is not concave, the step must not head for a trough
            damping = max(damping, -2 * np.linalg.eigvals(self._blocks[0]).real.min(initial=0))
        while (change := self._solve(residual, damping)) is None or not self._size(change) <= 3 * radius**0.5:
            if damping > 1 / LEAST_DAMPING:
                return Step(self.state.point, 0 * self.now, 0.0, 0.0, damping, False, 0.0)
            damping = max(10 * damping, 1e-6)
        model, y, thetas, prices, whole = self.state.model, self.y, self.thetas, self.prices, self._size(change)
        gain = self.weight[thetas] @ np.abs(self.residual * change)[thetas]
        errors = self.state.coarseness + self.state.proof.smoothing
        cornered = self.lean @ change[prices] > 0.99 * _MOST_ALPHA and gain + self.mismatch(self.state, y) < 3 * errors
        gain += self.mismatch(self.state, self._new_prices(change[prices], np.inf)[0])
        change *= min(radius / (whole or radius), 1)
        change[thetas] /= np.maximum(np.abs(change[thetas]) / self.width / max(radius, 1), 1)
        new = self.now + change
        new[prices], weights = self._new_prices(change[prices], min(radius, _DOUBLING) if damping > _HEAVY else radius)
        change[prices] = new[prices] * weights - y * weights
        point = self.state.point.copy()
        point[model.unknown] = new
        for risk, row in zip(model.risks, model.price_rows, strict=True):
            if isinstance(risk, Spread):
                point[row - 1] = np.maximum(point[row - 1], self.state.point[row - 1] / _FALL**0.5)
        change[thetas] = (point - self.state.point)[self._is_theta]
        size = max(min(whole, radius), abs(np.log(weights)) / _WEIGHTS)
        return Step(point, change, size, whole if damping < 1 else np.inf, damping, bool(cornered), float(gain))

    def _new_prices(self, dy: Array, radius: float) -> tuple[Array, float]:
        """Return the prices after the change dy, and the factor on the weights that it stands for."""
        alpha = float(self.lean @ dy)
        weights = min(max(1 - alpha, np.exp(-_WEIGHTS * radius), 1 - _MOST_ALPHA), np.exp(_WEIGHTS * min(radius, 1)))
        return np.clip((self.y + dy - alpha * self.y) / weights, self.low, self.high), float(weights)

    def _size(self, change: Array) -> float:
        """Return the length of a change. A common factor on the prices counts by how far it moves wealth."""
        dy = change[self.prices]
        alpha = float(self.lean @ dy)
        moves = np.maximum(np.abs(change[self.thetas]), abs(alpha) * self.push) / self.width * self.matters
        return max(moves.max(initial=0), float(np.abs(dy - alpha * self.y) @ self.size) / self.priced)

    def _solve(self, residual: Array, damping: float) -> Array | None:
        """Return the change that answers `residual`, or None if it is not clear which limits bind."""
        thetas, prices, (own, by_prices, on_risks, risks) = self.thetas, self.prices, self._blocks
        try:
            # With the parameters following the prices, the limits' excesses are linear in the prices alone.
            follow = np.linalg.solve(own + damping * np.eye(len(own)), np.column_stack([residual[thetas], by_prices]))
            if self.weight[thetas] @ (residual[thetas] * follow[:, 0]) < 0:
                return None  # where a parameter hardly matters, the derivatives' error can point it the wrong way
            through = on_risks @ follow
            response = (
                risks
                - through[:, 1:]
                - np.diag(damping * self.size * np.maximum(self.size, np.abs(self.residual[prices])) / self.total)
            )
            if (dy := self._prices(residual[prices] - through[:, 0], response)) is None:
                return None
        except np.linalg.LinAlgError:
            return None
        # The parameters must suit the weights that the step will get, unless that makes no difference to the policy.
        if ((alpha := self.lean @ dy) - _MOST_ALPHA) * (self.push / self.width).max(initial=0) > _SLIGHT**0.5:
            dy *= _MOST_ALPHA / alpha
        change = np.empty(len(self.now))
        change[thetas], change[prices] = -follow[:, 0] - follow[:, 1:] @ dy, dy
        return change

    def mismatch(self, state: State, prices: Array) -> float:
        """Return what is paid for room that is not used, and what the excesses would cost at `prices`."""
        model = state.model
        excess, y = state.risks[model.limited] - self.aim.risk, state.prices[model.limited]
        return float(np.where(excess > 0, np.maximum(y, prices) * (y < model.ceiling[model.limited]), -y) @ excess)

    def _prices(self, excess: Array, response: Array) -> Array | None:
        """Return the change dy that meets each limit, or else leaves its price at `low` or `high`."""
        y, low, high = self.y, self.low, self.high
        fixed = np.eye(len(y)) - np.outer(y - low, self.lean)  # takes dy to the new price's height over `low`, plus y
        below, above = (excess < 0) & (y <= 1.5 * low), (excess > 0) & (y >= high)
        for turn in range(_ROUNDS):
            right = np.where(below, low - y, np.where(above, np.where(above, high, 0) - y, -excess))
            dy = np.linalg.solve(np.where((below | above)[:, None], fixed, response), right)
            left, free = excess + response @ dy, ~(below | above)
            now_below = np.where(free, fixed @ dy < low - y, below & (left <= 0))
            now_above = np.where(free, y + dy > high, above & (left >= 0))
            wrong = np.flatnonzero((now_below != below) | (now_above != above))
            if not len(wrong):
                return dy
            wrong = wrong if turn < _ROUNDS // 2 else wrong[-1:]  # one at a time breaks a cycle
            below[wrong], above[wrong] = now_below[wrong], now_above[wrong]
        return None

    def miss(self, step: Step, trial: State) -> float:
        """Return how badly the linear model foresaw `trial`, as a share of the step.

        The error is measured both as a residual and as the step that would correct it, and the kinder one counts. The
        first overstates it in stiff directions, and the second in flat ones.
        """
        residual, counts = self.residual_at(trial), np.ones(len(self.now), bool)
        counts[self.prices] = (trial.prices[trial.model.limited] > 1.01 * self.low) | (residual[self.prices] > 0)
        planned = self.matrix @ step.change
        error, weight = (residual - self.residual - planned) * counts, self.weight * counts
        loss = weight @ error**2
        miss = np.sqrt(loss / (weight @ (planned**2 + self.residual**2 * step.size / 10) or 1e-300))
        if miss < 0.1:
            return float(miss)
        before, again = (self._solve(each, step.damping) for each in (self.residual, self.residual + error))
        if before is None or again is None:
            return float(miss)
        return min(float(miss), self._size(again - before) / (self._size(step.change) or 1e-300))

    def corrected(self, step: Step, trial: State) -> Array:
        """Return the derivatives, changed as little as will make them foresee `trial`, by Broyden's rule."""
        error, along = self.residual_at(trial) - self.residual - self.matrix @ step.change, step.change.copy()
        along[self.thetas] /= self.width**2
        along[self.prices] *= (self.size / self.priced) ** 2
        return np.column_stack([self.matrix + np.outer(error, along / (along @ step.change or np.inf)), self.blur])

    def overshoot(self, step: Step, trial: State) -> float:
        """Return how steeply the step ends uphill, as a share of how steeply it began downhill.

        The saddle function is concave in the parameters and convex in the prices, so each has its own slope.
        """
        model, thetas, moved = trial.model, self.thetas, step.point[trial.model.unknown] - self.now
        slopes = [
            (
                (each.stiffness * each.residuals)[self._is_theta] @ moved[thetas],
                (self.aim.risk - each.risks[model.limited]) @ moved[self.prices],
            )
            for each in (self.state, trial)
        ]
        worst = max(slopes[1]) if max(slopes[1]) > 0 else sum(slopes[1])
        return float(worst / (np.abs(slopes[0]).sum() or 1e-300))
