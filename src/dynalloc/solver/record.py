"""What a search has found so far: the best policy that keeps the limits, and the least bound."""

from __future__ import annotations

from collections.abc import Callable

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
_TRIES = 6  # at shares for which a mix keeps the limits


class Record:
    """`aim` gives the gap that is allowed at an objective and a bound, and `prices` are those that prove the bound."""

    def __init__(self, model: Model, aim: Callable[[float, float], float]) -> None:
        self.model, self.aim, self.passes = model, aim, 0
        self.best: Outcome | None = None
        self.proof: State | None = None  # the pass that last lowered the bound
        self.bound, self.prices = np.inf, model.price
        self._planes: list[tuple[Plane, Array]] = []
        self._states: list[State] = []
        self._levels = np.empty(0)

    def allowed(self, outcome: Outcome) -> float:
        return self.aim(outcome.objective if np.isfinite(outcome.objective) else 0.0, self.bound)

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
        if not self.model.proved and self.best is state:
            self.bound = np.inf  # if a function is not concave, its bound holds only nearby
        bound, plane, prices = state.proof.bound, state.proof.plane, state.prices
        if not self.model.proved and bound < (self.best.objective if self.best else -np.inf) - self.allowed(state):
            bound = np.inf
        elif plane.tilt.any() and np.isfinite(plane.height):
            self._planes = [*self._planes[-_MOST_PASSES:], (plane, prices)]
            if bound > state.objective + self.allowed(state) / 2 or not state.feasible:
                mixed, mixed_prices, self._levels = mix_planes(self._planes)
                bound, prices = (mixed, mixed_prices) if mixed < bound else (bound, prices)
        if bound < self.bound or self.proof is None:
            self.bound, self.prices, self.proof = bound, prices, state
        if np.isfinite(state.objective):
            kept = min(max(int(_MOST_NUMBERS / state.sweep.table.amounts.size), 1), _MOST_PASSES)
            self._states = [*self._states[-kept:], state]
        return state

    def mix(self, least_price: Array, boldness: int) -> tuple[float, Array | None]:
        """Return the gap that a mix of the passes' policies promises, and the point at which a pass would tell most.

        If that gap is small enough, try to attain it.
        """
        model, states, limited = self.model, self._states, self.model.limited
        if not states:
            return np.inf, None
        allowed = self.allowed(self.best or states[-1])
        aim = model.limit[limited] - model.margins(self.prices, _MARGIN * allowed)
        ceiling = np.minimum(model.ceiling[limited], 4 * np.max([state.prices[limited] for state in states], axis=0))
        mix = first = mix_policies(states, aim, ceiling)
        for _ in range(_TRIES):
            if self.done or self.bound - mix.objective > allowed:
                break
            blend = Blend(states, mix.shares)
            self.offer(blend)
            # The risks are not quite linear in the shares, so aim off by as much as this mix was.
            mix = mix_policies(states, aim, ceiling, blend)
            if self.bound - mix.objective > allowed and len(blend.states) > 1:
                # Its policies were too unlike. Give up the one that lies furthest from the mix.
                self._states = [state for state in states if state is not blend.states[blend.shares.argmin()]]

        # Go half way to the prices that the policies suggest, and to the levels that the planes do. A pass there
        # either beats the mix or lowers the bound. The other half keeps to what is known, which is steadier.
        point = np.tensordot(first.shares, [state.point for state in states], 1)
        prices = model.price.copy()
        prices[limited] = np.maximum(first.prices + (self.prices[limited] - first.prices) / 2**boldness, least_price)
        point[model.price_rows] = prices
        if self._levels.size:
            rows = model.price_rows[[isinstance(risk, Tail) for risk in model.risks]] - 1
            reach = (np.sqrt(first.shares @ [state.sweep.variance for state in states]) + 0.01 * model.std) * 2.0 ** (
                boldness - 2
            )
            point[rows] += np.clip(self._levels.reshape(len(rows), -1) - point[rows], -reach, reach) * (
                1 - 0.5**boldness
            )
        return self.bound - first.objective, point
