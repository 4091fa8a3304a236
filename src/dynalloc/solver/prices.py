"""Newton's method for the prices y of the variance caps, which minimise the dual function.

At the optimum each cap binds, or its price is at a floor too small to matter. A price at its ceiling lets a cap be
exceeded, which turns the same search into one for the least excess.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import Array
from .bound import moment_objective
from .box import box_minimum
from .model import Model, Rewards
from .search import Local
from .sweep import Sweep

_FIRST_RADIUS = np.log(10)


class Prices:
    """Steps in the prices, each within a radius of its own that shrinks when the price swings to and fro.

    With a `tilt`, each cap rises by that much for each unit of the mean above `anchor`. Its price then adds to the
    weight of the mean. Attributes have an entry for each finite cap.
    """

    def __init__(
        self, caps: Array, ceiling: ArrayLike = np.inf, tilt: ArrayLike = 0.0, anchor: ArrayLike = 0.0
    ) -> None:
        self.capped = np.isfinite(caps)
        self.caps, self.ceiling, self.tilt, self.anchor = (
            np.broadcast_to(np.asarray(each, float), caps.shape)[self.capped] for each in (caps, ceiling, tilt, anchor)
        )
        self._index = len(caps) + np.flatnonzero(self.capped)
        self._radius = np.full(len(self.caps), _FIRST_RADIUS)
        self._last = np.zeros(len(self.caps))
        self._dual, self._limit = np.inf, np.inf  # the last value of the dual function, and a limit on every radius

    def limits(self, sweep: Sweep) -> Array:
        """Return the caps at the sweep's means."""
        return self.caps + self.tilt * (sweep.mean[self.capped] - self.anchor)

    def weights(self, model: Model, curvature: Array) -> Array:
        """Return the weights that go with these prices."""
        weight = model.rewards.weight.copy()
        weight[self.capped] += curvature[self.capped] * self.tilt
        return weight

    def release(self) -> None:
        """Let the radii recover, after a change of grid has moved the solution."""
        self._radius, self._last = np.maximum(self._radius, 0.3), np.zeros(len(self.caps))
        self._dual, self._limit = np.inf, np.inf

    def step(self, local: Local, allowed: float, margin: float) -> Rewards:
        """Return the next rewards, aimed at variances that are `margin` (relative) below the caps."""
        sweep, aim = local.sweep, self.limits(local.sweep) - margin * self.caps
        price, variance = sweep.rewards.curvature[self.capped], sweep.variance[self.capped]
        dual = moment_objective(sweep, sweep.model.rewards.weight, sweep.rewards.curvature) + price @ aim + local.gain
        overshot = dual > self._dual + local.gain + 0.01 * allowed
        self._dual, self._limit = dual, 0.4 * np.abs(self._last).max() if overshot else 1.3 * self._limit
        self._radius = np.minimum(self._radius, max(self._limit, 1e-3))
        variance = np.clip(variance - local.drift[self._index], variance / 2, variance * 2)
        variance = np.maximum(variance, 1e-12 * self.caps)
        if self.tilt.any():
            pull = variance - aim - self.tilt * local.drift[: len(self.capped)][self.capped]
        else:
            pull = 2 * variance * (np.sqrt(variance / aim) - 1)  # 1/sd, unlike the variance, is nearly linear in y
        later = np.append(np.cumsum(price[:0:-1])[::-1], 0)
        unit = price + 0.1 * later  # a change much smaller than this hardly moves the policy
        floor = np.minimum(0.02 * allowed / (len(price) * np.maximum(self.caps, aim)), 0.1 * self.ceiling)
        shrink = np.exp(-self._radius)
        low = np.maximum(price * shrink - 0.1 * later * (1 - shrink), floor) - price
        high = np.maximum(np.minimum(price + unit * np.expm1(self._radius), self.ceiling) - price, low)
        means = self._index - len(self.capped)
        rows = local.response[self._index] + self.tilt[:, None] * local.response[means]
        hessian = rows[:, self._index] + rows[:, means] * self.tilt + np.diag(1e-7 * variance / unit)
        step = box_minimum(hessian, pull, low, high)

        size = np.log(np.maximum(1 + step / unit, 1e-300))
        swung = (size * self._last < 0) & (np.abs(size) > 0.5 * np.abs(self._last))
        pressed = (size * self._last >= 0) & ((step == low) | (step == high)) & (step != 0)
        if (swung & (np.abs(size) > 0.9 * np.abs(self._last))).any() and pull @ step > 0:
            limit = np.where(swung, 0.6 * np.maximum(np.abs(self._last), 0.2 * np.abs(size)), np.inf)
            low = np.maximum(low, np.minimum(unit * np.expm1(-limit), high))
            high = np.maximum(np.minimum(high, unit * np.expm1(limit)), low)
            step = box_minimum(hessian, pull, low, high)
            size = np.log(np.maximum(1 + step / unit, 1e-300))
            self._radius = np.minimum(self._radius, np.maximum(limit, 1e-9))
        self._radius = np.where(pressed, np.minimum(2 * self._radius, 3 * _FIRST_RADIUS), self._radius)
        self._last = size

        curvature = sweep.rewards.curvature.copy()
        curvature[self.capped] = np.clip(price + step, floor, self.ceiling)
        return local.moved(self.weights(sweep.model, curvature), curvature)
