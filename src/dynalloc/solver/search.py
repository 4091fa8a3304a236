"""The state that every outer loop works on: the grids, the latest sweep, and the search for its centres or levels.

Var[x] is the least E[(x − m)²] over the centre m, and the mean of a lower tail is a maximum over a level. The optimal
value is concave in these, so Newton's method with a line search finds them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..errors import UnboundedError
from ..inputs import Array
from .forward import RESIDUAL
from .grid import Mesh
from .hessian import value_hessian
from .model import Model, Rewards
from .stage import EXACT
from .sweep import Sweep
from .threads import Workers

Progress = Callable[[str], None]

FLOOR = 1e-6  # under the objective's size in a relative error, in the model's units
_ENORMOUS = 1e10  # wealth this many times the problem's own numbers shows that there is no optimum,
_VAST = 1e5  # and so does this many, where the objective is seen to grow in proportion to the positions


def residual(sweep: Sweep) -> Array:
    """Return the derivative of the optimal value in each period's centre or level; zero where none is chosen."""
    model = sweep.model
    chosen = model.level_weight > 0 if model.level_weight.any() else model.centred & (sweep.rewards.curvature > 0)
    return np.where(chosen, model.level_weight - sweep.totals[:, RESIDUAL], 0.0)


class Local:
    """The optimum's response near one sweep. With `prices`, it includes the response to the curvatures."""

    def __init__(self, sweep: Sweep, prices: bool) -> None:
        self.sweep, self.residual, model = sweep, residual(sweep), sweep.model
        self.levels, T = bool(model.level_weight.any()), model.horizon
        self.raw, sharpness = value_hessian(sweep, 1 + prices, sweep.rewards.curvature + model.level_weight > 0)
        if self.levels:
            self._scale = np.sqrt(model.level_weight / (np.sqrt(sweep.variance) + sweep.rewards.smoothing))
            hessian = (np.diag(sharpness) - self.raw) * np.outer(self._inverse, self._inverse)
        else:
            self._scale = np.sqrt(2 * sweep.rewards.curvature)
            hessian = np.eye(T) - self.raw[:T, :T] * np.outer(self._scale, self._scale)
        values, self._vectors = np.linalg.eigh(hessian)
        self._values = np.maximum(np.abs(values), 1e-14)
        self.gain = float(self.residual @ self.direction(0.0)) / 2  # from moving the centres or levels alone

    @cached_property
    def _inverse(self) -> Array:
        return np.divide(1, self._scale, out=np.zeros_like(self._scale), where=self._scale > 0)

    def direction(self, damping: float) -> Array:
        """Return the Newton step in the centres or levels."""
        scaled = self._vectors.T @ (self._inverse * self.residual)
        return self._inverse * (self._vectors @ (scaled / (self._values + damping)))

    @cached_property
    def response(self) -> Array:
        """The derivative of (means, −variances) in (weights, curvatures), with the centres following the means."""
        through = (self.raw[:, : len(self._scale)] * self._scale) @ (self._vectors / np.sqrt(self._values))
        return self.raw + through @ through.T

    @cached_property
    def drift(self) -> Array:
        """The change in (means, −variances) that moving the centres to their optimum would bring."""
        return self.response[:, : len(self._scale)] @ self.residual

    def moved(self, weight: Array, curvature: Array) -> Rewards:
        """Return the rewards with new weights and curvatures, and the centres predicted to suit them."""
        old, T = self.sweep.rewards, len(weight)
        change = self.drift[:T] + self.response[:T] @ np.append(weight - old.weight, curvature - old.curvature)
        mean = np.where(old.curvature > 0, old.centre + self.residual * self._inverse**2, self.sweep.mean)
        ratio = np.divide(old.curvature, curvature, out=np.ones(T), where=curvature > 0)
        ratio = np.minimum(ratio, max(ratio[(old.curvature * self.sweep.variance).argmax()], 1) * 10)
        limit = 30 * (np.abs(mean) + np.sqrt(self.sweep.variance) + 1)
        return old.but(weight=weight, curvature=curvature, centre=mean + np.clip(ratio * change, -limit, limit))


class Search:
    """Sweeps on grids that follow the wealth. `std` guesses its spread, and `warm` is a sweep of a like problem."""

    def __init__(
        self,
        model: Model,
        workers: Workers,
        tolerance: float,
        progress: Progress,
        rewards: Rewards,
        std: Array,
        warm: Sweep | None = None,
    ) -> None:
        self.model, self.workers, self.tolerance, self.progress = model, workers, tolerance, progress
        self.sweeps, self._radius = 0, np.inf
        self._local: Local | None = None
        self._accuracy = min(1e-7, 1e-3 * tolerance) if model.compact else EXACT
        mean, own = rewards.centre if rewards.centre.any() else model.reference_path(), model.rewards
        path_size = np.abs(model.mean_limits).max()
        bliss = 0.0 if model.centred else np.abs(own.weight / np.where(own.curvature > 0, own.curvature, np.inf)).max()
        self._size = 1 + path_size + np.abs(own.level).max() + bliss
        self._enormous = _ENORMOUS * (self._size + std.max())
        self.mesh = Mesh(model, mean if warm is None else warm.mean, std, tolerance)
        if not model.compact:
            self.mesh.cover(rewards.curvature == 0)
        if warm is not None:
            self.mesh.rebuild(warm)
        self.sweep = self._solve(rewards, warm)

    def allowed(self, objective: float) -> float:
        """Return the absolute error that the tolerance allows."""
        return self.tolerance * max(abs(objective), FLOOR)

    def report(self, objective: float, *remarks: str) -> None:
        """Give a line of progress. `objective` is in the model's units."""
        line = f"pass {self.sweeps}, {self.mesh.size:,} nodes: objective {objective * self.model.worth:.7g}"
        self.progress(", ".join([line, *remarks]))

    def run(self, rewards: Rewards) -> None:
        """Solve for `rewards` on the present grids."""
        self.sweep = self._solve(rewards, self.sweep)

    def back_to(self, sweep: Sweep) -> None:
        """Return to an earlier sweep, and to its grids."""
        self.sweep = sweep
        self.mesh.restore(sweep)

    def regrid(self, reduction: float | None = None, rewards: Rewards | None = None) -> None:
        """Solve on new grids, fine enough to divide the gap by `reduction`."""
        self.mesh.rebuild(self.sweep, reduction)
        self.run(rewards or self.sweep.rewards)

    def follow(self) -> bool:
        """Move the grids if the wealth has left them, and say whether they moved."""
        self.check_size()
        if self.mesh.fits(self.sweep):
            return False
        self.regrid()
        return True

    def local(self, prices: bool = False) -> Local:
        """Return the response near the latest sweep."""
        if self._local is None or self._local.sweep is not self.sweep:
            self._local = Local(self.sweep, prices)
        return self._local

    def recentre(self, local: Local) -> None:
        """Take one Newton step in the centres or levels, with a line search."""
        rewards, name = self.sweep.rewards, "level" if local.levels else "centre"
        start, spread = getattr(rewards, name), np.sqrt(self.sweep.variance).max()
        size = np.abs(start).max() + np.abs(self.sweep.mean).max() + spread
        radius = min(self._radius, size * (1 if self.model.compact else 30))
        damping, step = 0.0, local.direction(0.0)
        while np.abs(step).max() > radius:
            damping = 4 * damping or 1e-14
            step = local.direction(damping)
        slope = float(local.residual @ step)
        low, high, at_low, at_high, length = 0.0, np.inf, slope, 0.0, 1.0
        for trial in range(20):
            self.run(rewards.but(**{name: start + length * step}))
            derivative = float(residual(self.sweep) @ step)
            if -0.5 * slope <= derivative <= 0.7 * slope or (
                derivative > 0 and (damping or length >= 64) and not trial
            ):
                break
            if derivative > 0:
                low, at_low = length, derivative
            else:
                high, at_high = length, derivative
            if high == np.inf:
                if length * np.abs(step).max() > size or length >= 64:
                    break
                length *= min(slope / max(slope - derivative, 1e-300), 4) if derivative < slope else 4
            else:
                length = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.8)
        taken = length * np.abs(step).max()
        self._radius = 3 * taken if length < 0.5 else max(self._radius, 10 * taken)

    def release(self) -> None:
        """Forget the limit that line searches have put on steps in the centres."""
        self._radius = np.inf

    def _solve(self, rewards: Rewards, known: Sweep | None) -> Sweep:
        stages = None if known is None else known.stages
        self.sweeps += 1
        while True:
            try:
                return Sweep(self.model, self.workers, rewards, self.mesh.grids, stages, self._accuracy)
            except UnboundedError:  # the curvature that stops the trade may lie beyond the grids
                if not self.mesh.widen():
                    raise

    def check_size(self, linear: bool = False) -> None:
        """Raise `UnboundedError` if wealth is beyond all reason. `linear` says that the objective scales with it."""
        sweep, rewards = self.sweep, self.sweep.rewards
        size = np.abs(sweep.mean).max()
        if self.model.compact or size < _VAST * self._size:
            return
        if rewards.penalty.any():
            linear = rewards.order == 1
        elif self.model.centred and not linear:
            negligible = 1e-6 if np.isinf(self.model.allowed_sharpe).any() else 1e-11
            linear = (sweep.variance[rewards.curvature > 0] < (negligible * size) ** 2).all()
        if linear or size > self._enormous:
            raise UnboundedError(
                "the objective has no finite optimum: ever larger short or borrowed positions keep raising it, as when "
                f"a trade makes a riskless profit. Mean wealth reached {size / self._size:.0e} times the problem's own "
                "scale. Remove that trade, weigh risk more, raise the cost of borrowing, or forbid shorting"
            )
