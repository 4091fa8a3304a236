"""One pass: the optimal policy at one point on one set of grids, what it attains, and what it proves."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...model.inputs import Array
from ..form.model import Model
from ..kernels.backward import RUNAWAY
from ..kernels.layout import FALLING, RISING
from ..kernels.sweep import EXACT, Runaway, Sweep, backward
from ..threads import Workers
from .bound import prove, sure_curvature
from .mesh import Mesh


class Outcome:
    """A policy, with each term's risk, the `room` under each limit, and the objective.

    `assured` is the objective less what merging outcomes may have added to it.
    """

    def __init__(self, model: Model, sweep: Sweep) -> None:
        self.model, self.sweep = model, sweep
        self.risks, self.objective, self.penalty = model.measure(sweep)
        self.sizes = np.abs(sweep.mean) + np.sqrt(sweep.variance)
        self.size = float(self.sizes.max())
        self.assured, self.room = self.objective, model.limit[model.limited] - self.risks[model.limited]
        self.feasible = bool(((self.risks <= model.limit) | np.isfinite(model.ceiling)).all())

    @classmethod
    def of_holding(cls, model: Model, workers: Workers) -> Outcome:
        """Return the outcome of holding the reference, or as much of it as the limits on shares allow."""
        grids = Mesh.around(model, model.path, model.std).grids([])
        x, t = grids.nodes[: grids.starts[-2], None], np.arange(model.horizon).repeat(grids.counts[:-1])
        amounts = np.abs(x) * np.where(x < 0, model.markets.rules[t, FALLING], model.markets.rules[t, RISING])
        return Outcome(model, Sweep(model.markets, workers, grids, grids.holding(amounts)))


class State(Outcome):
    """The outcome of the dynamic program at `point`. Raises `Runaway` if that has no optimum on these grids."""

    def __init__(
        self, mesh: Mesh, point: Array, smoothing: Array, workers: Workers, accuracy: float, known: State | None
    ) -> None:
        model = mesh.model
        self.mesh, self.point, self.smoothing, self.prices = mesh, point, smoothing, point[model.price_rows]
        self.settings = model.settings(point, smoothing)
        knots = (risk.knots(setting, model.std) for risk, setting in self.settings)
        grids = mesh.grids([each for each in knots if each is not None])
        slopes, own = np.zeros(len(grids.closing)), np.zeros(model.horizon)
        for risk, setting in self.settings:
            slopes += setting.price[grids.period] * risk.slope(setting, grids)
            own += setting.price * risk.curvature(setting)
        self.curvature = sure_curvature(model, own)
        table = known.sweep.table if known else None
        accuracy = accuracy if model.markets.compact else EXACT
        table, self.values = backward(model.markets, workers, grids, slopes, self.curvature, table, accuracy)
        super().__init__(model, Sweep(model.markets, workers, grids, table, bounding=True))
        if not self.size < RUNAWAY * (1 + np.abs(model.path).max()):
            raise Runaway
        self.proof = prove(model, self.settings, self.sweep, self.values, self.curvature)
        self.assured -= max(risk.DOUBT for risk in model.risks) * self.proof.cells.sum() * self.sweep.merged.any()

    @cached_property
    def residuals(self) -> Array:
        """Laid out like the point: how far each parameter is from its best, and zero in the rows of prices."""
        rows = [
            row for risk, setting in self.settings for row in (*risk.residuals(setting, self.sweep), 0 * setting.price)
        ]
        return np.array(rows)

    @cached_property
    def stiffness(self) -> Array:
        """Laid out like the point: what turns a residual into a derivative of the objective."""
        return np.array([setting.price * risk.stiffness(setting) for risk, setting in self.settings])[
            self.model.term_of_row
        ]

    @cached_property
    def coarseness(self) -> float:
        """The part of the gap that finer or wider grids would remove."""
        model, proof = self.model, self.proof
        earned = -np.vdot(model.price, self.risks) - model.cost @ self.sweep.borrowing
        priced = earned + self.prices[model.limited] @ self.room
        rest = proof.settled - proof.smoothing - priced
        return max(float(proof.cells.sum() + proof.ends.sum()), rest if np.isfinite(rest) else 0.0)
