"""What a search has found so far: the best policy that keeps the limits, and the least bound."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..inputs import Array
from .bound import Plane
from .mixing import Blend, mix_planes, mix_policies
from .model import FLOOR, Model
from .risks import Tail
from .state import Outcome, State

_OUTGROWN = 10  # with shorting or borrowing, a bound may cover only policies of about its own pass's size
_MOST_PASSES, _MOST_NUMBERS = 60, 5e6  # the latest passes are kept for mixing: so many, with so many amounts in all
_MARGIN = 0.1  # the share of the gap allowed that a mix gives up by aiming below the limits
import os
X, Y = float(os.environ.get('X', 0.5)), float(os.environ.get('Y', 0.5))
_TRIES = 6  # at shares for which a mix keeps the limits


class Record:
    """`aim` gives the gap that is allowed at an objective, and `prices` are those that prove the bound."""

    def __init__(self, model: Model, aim: Callable[[float], float]) -> None:
        self.model, self.aim, self.passes = model, aim, 0
        self.best: Outcome | None = None
        self.proof: State | None = None  # the pass that last lowered the bound
        self.bound, self.prices = np.inf, model.price
        self._planes: list[tuple[Plane, Array]] = []
        self._states: list[State] = []
        self._levels = np.empty(0)

    def allowed(self, outcome: Outcome) -> float:
        return self.aim(outcome.objective if np.isfinite(outcome.objective) else 0.0)

    @property
    def gap(self) -> float:
        return max(self.bound - self.best.objective, 0) / max(abs(self.best.objective), FLOOR) if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.best is not None and self.bound - self.best.assured <= self.allowed(self.best)

    def offer(self, outcome: Outcome) -> None:
        if outcome.feasible and outcome.assured > (self.best.assured if self.best else -np.inf):
            self.best = outcome

    def add(self, state: State) -> State:
        """Take in a pass's policy and its bound."""
        self.passes += 1
        self.offer(state)
        if self.proof and self.best is state and state.size > _OUTGROWN * self.proof.size:
            self.bound, self._planes = np.inf, []
        bound, plane, prices = state.proof.bound, state.proof.plane, state.prices
        if not self.model.proved and bound < (self.best.objective if self.best else -np.inf) - self.allowed(state):
            bound = np.inf  # the function is not concave, and this pass is near a lesser peak
        elif plane.tilt.any() and np.isfinite(plane.height):
            self._planes = [*self._planes[-_MOST_PASSES:], (plane, prices)]
            if bound > state.objective + self.allowed(state) / 2 or not state.feasible:
                *mixed, self._levels = mix_planes(self._planes)
                bound, prices = mixed if mixed[0] < bound else (bound, prices)
        if bound < self.bound or self.proof is None:
            self.bound, self.prices, self.proof = bound, prices, state
        if np.isfinite(state.objective):
            kept = min(max(int(_MOST_NUMBERS / state.sweep.table.amounts.size), 1), _MOST_PASSES)
            self._states = [*self._states[-kept:], state]
        return state

    def mix(self, least_price: Array) -> tuple[float, Array]:
        """Return the gap that a mix of the passes' policies promises, and the point at which a pass would tell most.

        If that gap is small enough, try to attain it.
        """
        model, states, limited = self.model, self._states, self.model.limited
        allowed, proving = self.allowed(self.best or states[-1]), self.prices[limited]
        aim = model.limit - model.scale * min(_MARGIN * allowed / (proving @ model.scale[limited] or 1), 0.01)
        ceiling = np.minimum(model.ceiling[limited], 4 * np.max([state.prices[limited] for state in states], axis=0))
        mix = first = mix_policies(states, aim, ceiling)
        for _ in range(_TRIES):
            if self.done or self.bound - mix.objective > allowed:
                break
            blend = Blend(states, mix.shares)
            self.offer(blend)
            if os.environ.get("B"): print("BL",_,((self.bound-mix.objective)/allowed).__round__(2),round((self.bound-blend.objective)/allowed,2), (self.prices*(blend.risks-aim))[limited].round(9)/allowed, blend.shares.round(3), [s.point[1:,-1].round(4).tolist() for s in blend.states])
            # The risks are not quite linear in the shares, so aim off by as much as this mix was.
            mix = mix_policies(states, aim, ceiling, blend)
        point = np.tensordot(first.shares, [state.point for state in states], 1)
        prices = model.price.copy()
        prices[limited] = np.maximum(X * first.prices + (1 - X) * proving, least_price)
        point[model.price_rows] = prices
        if self._levels.size:
            rows = [row - 1 for risk, row in zip(model.risks, model.price_rows) if isinstance(risk, Tail)]
            spread = np.sqrt(first.shares @ [state.sweep.variance for state in states]) + 0.01 * model.std
            point[rows] += X * np.clip(self._levels.reshape(len(rows), -1) - point[rows], -Y * spread, Y * spread)
        return self.bound - first.objective, point
