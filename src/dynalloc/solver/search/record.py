"""What a search has found so far: the best policy that keeps the limits, and the least dual bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...model.inputs import Array
from ..form.model import FLOOR, Model
from ..passes.bound import Plane
from ..passes.state import Outcome, State
from .mixing import mix_planes

_OUTGROWN = 10  # with shorting or borrowing, a bound may cover only policies of about its own pass's size
_KEPT = 60  # the latest planes that are kept for mixing


class Record:
    """The incumbent policy and the dual bound, which may come from different passes.

    Args:
        aim: gives the gap that is allowed, from an objective and a bound.

    Attributes:
        best: the incumbent.
        bound: the least bound. It was proved at the multipliers `prices`, and last lowered by the pass `bounding`.
        mixing: whether Newton's method has faltered, so that mixing bounds is worth a linear program.
    """

    def __init__(self, model: Model, aim: Callable[[float, float], float]) -> None:
        self.model = model
        self.aim = aim
        self.passes = 0
        self.best: Outcome | None = None
        self.bound = np.inf
        self.prices = model.price
        self.bounding: State | None = None
        self.mixing = any(risk.LEVEL for risk in model.risks)
        self._planes: list[Plane] = []
        self._prices: list[Array] = []  # of each plane

    def allowed(self, outcome: Outcome) -> float:
        """Return the gap that is allowed at this outcome's objective."""
        return self.aim(outcome.objective if np.isfinite(outcome.objective) else 0.0, self.bound)

    @property
    def gap(self) -> float:
        """(bound − objective) / |objective|, for the best policy."""
        return max(self.bound - self.best.objective, 0) / max(abs(self.best.objective), FLOOR) if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.best is not None and self.bound - self.best.assured <= self.allowed(self.best)

    def add(self, state: State) -> State:
        """Take in a pass's policy and its bound, and return the pass."""
        self.passes += 1
        bound = state.proof.bound
        plane = state.proof.plane
        prices = state.prices
        if self._flattered(bound):
            self.best = None
        self.offer(state)

        if not self.model.proved and self.best:  # an estimate is only as good as its own pass is settled
            bound = max(bound, self.best.objective + bound - state.objective)
        if not self._covers(bound, state):
            bound = np.inf
        elif np.isfinite(plane.height) and self.model.proved:
            self._planes = [*self._planes[-_KEPT:], plane]
            self._prices = [*self._prices[-_KEPT:], prices]
            open_gap = bound > state.objective + self.allowed(state) / 2 or not state.feasible
            if open_gap and self.mixing and plane.tilt.any() and len(self._planes) > 1:
                mixed, mixed_prices = mix_planes(self._planes, self._prices)
                if mixed < bound and self._covers(mixed, state):
                    bound = mixed
                    prices = mixed_prices
        if bound < self.bound or self.bounding is None:
            self.bound = bound
            self.prices = prices
            self.bounding = state
        return state

    def offer(self, outcome: Outcome) -> None:
        """Take in a policy, if it keeps the limits and beats the incumbent."""
        if not (outcome.feasible and outcome.assured > (self.best.assured if self.best else -np.inf)):
            return
        settled = self.model.proved or self.done  # the bound of a function that may not be concave is only local
        self.best = outcome
        if self.bounding and not (settled and self._covers(self.bound, self.bounding)):
            self.bound = np.inf
            self._planes = []
            self._prices = []

    def _covers(self, bound: float, state: State) -> bool:
        """Whether a bound from this state can be one on the best policy: that neither beats it nor lies far beyond."""
        if (best := self.best) is None:
            return True
        near = self.model.markets.compact or best.size <= _OUTGROWN * state.size
        return near and bound >= best.assured - self.allowed(best)

    def _flattered(self, bound: float) -> bool:
        """Whether the best policy beats this bound only because outcomes were merged on coarser grids.

        A bound that may not cover all policies is believed only as far as those grids can explain the difference.
        """
        if (best := self.best) is None or not self.model.proved or not best.sweep.merged.any():
            return False
        explained = np.inf if self.model.markets.compact else best.coarseness if isinstance(best, State) else 0.0
        return 0 < best.assured - bound < explained
