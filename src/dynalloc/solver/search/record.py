"""What a search has found so far: the best policy that keeps the limits, and the least bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...model.inputs import Array
from ..form.model import FLOOR, Model
from ..passes.bound import Plane
from ..passes.state import Outcome, State
from .mixing import Blend, Mix, mix_planes, mix_policies

_OUTGROWN = 10  # with shorting or borrowing, a bound may cover only policies of about its own pass's size
_KEPT_PASSES, _KEPT_NUMBERS = 60, 5e6  # the latest passes are kept for mixing: so many, with so many amounts in all
_MARGIN = 0.1  # the share of the gap allowed that a mix gives up by aiming below the limits
_DEAREST = 4  # a mix may exceed a limit, at this many times the highest price tried
_SLACK = 4  # on the ceiling that the bound puts on prices, so that a step can pass the best ones and come back
_TRIES = 6  # at shares for which a mix keeps the limits


class Record:
    """`aim` gives the gap that is allowed at an objective and a bound, and `prices` are those that prove the bound."""

    def __init__(self, model: Model, aim: Callable[[float, float], float]) -> None:
        self.model, self.aim, self.passes = model, aim, 0
        self.best: Outcome | None = None
        self.prover: State | None = None  # the pass that last lowered the bound
        self.bound, self.prices = np.inf, model.price
        self._planes: list[tuple[Plane, Array]] = []
        self._states: list[State] = []
        self._levels = np.empty(0)
        self._inside: list[tuple[float, Array]] = []  # each policy that keeps the limits: its objective, and its room
        self.mixing = False  # Newton's method has faltered, so mixes are worth the linear programs that they take

    def allowed(self, outcome: Outcome) -> float:
        return self.aim(outcome.objective if np.isfinite(outcome.objective) else 0.0, self.bound)

    @property
    def gap(self) -> float:
        return max(self.bound - self.best.objective, 0) / max(abs(self.best.objective), FLOOR) if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.best is not None and self.bound - self.best.assured <= self.allowed(self.best)

    @property
    def dearest(self) -> Array:
        """A ceiling on each limit's price: at the best ones, a policy and its room are worth at most the bound."""
        most = self.model.ceiling[self.model.limited]
        for objective, room in self._inside:
            if self.bound > objective and self.model.proved:
                most = np.minimum(most, _SLACK * (self.bound - objective + self.aim(objective, self.bound)) / room)
        return most

    def offer(self, outcome: Outcome, rough: bool = False) -> None:
        """Take in a policy. One that is `rough`, from grids that may flatter it, serves only to steer the search."""
        if outcome.feasible and np.isfinite(outcome.objective):
            self._inside.append((outcome.objective, outcome.room.clip(1e-100)))
        if outcome.feasible and not rough and outcome.assured > (self.best.assured if self.best else -np.inf):
            settled, self.best = self.model.proved or self.done, outcome
            # The bound of a function that may not be concave holds only near its own pass.
            if self.prover and not (settled and self._covers(self.bound, self.prover)):
                self.bound, self._planes = np.inf, []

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

    def add(self, state: State) -> State:
        """Take in a pass's policy and its bound."""
        self.passes += 1
        bound, plane, prices = state.proof.bound, state.proof.plane, state.prices
        if self._flattered(bound):
            self.best = None
        self.offer(state)
        if not self.model.proved and self.best:  # an estimate is only as good as its own pass is settled
            bound = max(bound, self.best.objective + bound - state.objective)
        if not self._covers(bound, state):
            bound = np.inf
        elif np.isfinite(plane.height) and self.model.proved:
            self._planes = [*self._planes[-_KEPT_PASSES:], (plane, prices)]
            open_gap = bound > state.objective + self.allowed(state) / 2 or not state.feasible
            if open_gap and plane.tilt.any() and (self.mixing or any(risk.LEVEL for risk in self.model.risks)):
                mixed, mixed_prices, self._levels = mix_planes(self._planes)
                if mixed < bound and self._covers(mixed, state):
                    bound, prices = mixed, mixed_prices
        if bound < self.bound or self.prover is None:
            self.bound, self.prices, self.prover = bound, prices, state
        if np.isfinite(state.objective):
            kept = min(max(int(_KEPT_NUMBERS / state.sweep.table.amounts.size), 1), _KEPT_PASSES)
            self._states = [*self._states[-kept:], state]
        return state

    def mix(self, least_price: Array, boldness: int) -> tuple[float, Array | None]:
        """Return the gap that a mix of the passes' policies promises, and the point at which a pass would tell most.

        If that gap is small enough, blend the policies to attain it, which may improve `best`.
        """
        model, states, limited = self.model, self._states, self.model.limited
        if not states:
            return np.inf, None
        allowed = self.allowed(self.best or states[-1])
        aim = model.limit[limited] - model.margins(self.prices, _MARGIN * allowed)
        ceiling = np.minimum(
            model.ceiling[limited], _DEAREST * np.max([state.prices[limited] for state in states], axis=0)
        )
        mix = first = mix_policies(states, aim, ceiling)
        for _ in range(_TRIES):
            if self.done or self.bound - mix.objective > allowed:
                break
            blend = Blend(states, mix.shares)
            self.offer(blend)
            # The risks are not quite linear in the shares, so aim off by as much as this mix was.
            mix = mix_policies(states, aim, ceiling, blend)
            if self.bound - mix.objective > allowed and len(blend.states) > 1:
                # Its policies were too unlike. Give up the one with the least share, which tends to lie furthest off.
                self._states = [state for state in states if state is not blend.states[blend.shares.argmin()]]

        return self.bound - first.objective, self._point(states, first, least_price, boldness)

    def _point(self, states: list[State], mix: Mix, least_price: Array, boldness: int) -> Array:
        """Return a point that goes 1 − 2^−`boldness` of the way from what is known to what the mix suggests.

        At the prices that the policies suggest and the levels that the planes do, a pass either beats the mix or
        lowers the bound. Going only part of the way there is steadier.
        """
        model, limited, way = self.model, self.model.limited, 1 - 0.5**boldness
        point, prices = np.tensordot(mix.shares, [state.point for state in states], 1), model.price.copy()
        prices[limited] = np.maximum(way * mix.prices + (1 - way) * self.prices[limited], least_price)
        point[model.price_rows] = prices
        if self._levels.size > model.horizon:
            rows = model.price_rows[[risk.LEVEL for risk in model.risks]] - 1
            spread = np.sqrt(mix.shares @ [state.sweep.variance for state in states]) + 0.01 * model.std
            reach = spread * 2.0 ** (boldness - 2)
            point[rows] += way * np.clip(self._levels.reshape(-1, model.horizon)[:-1] - point[rows], -reach, reach)
        return point
