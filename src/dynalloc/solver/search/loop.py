"""The search for the saddle point: Newton's method in a trust region, on grids that are refined as it converges.

The gap has three parts: the point is not yet the saddle point, the grids are coarse, and kinks are smoothed. Each turn
works on the part that matters most, as a rule with one pass. The last two parts are the pass's *errors*.
Start at `Search._turn`. docs/method.md tells the same story in prose.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...model.inputs import Array, Values
from ..kernels.sweep import Runaway, node_cost
from ..passes.bends import cuts_for_amounts
from ..passes.mesh import Mesh
from ..passes.state import State
from .guess import Guess
from .newton import LEAST_DAMPING, Aim, Newton, Step
from .record import Record

MOST_TURNS = 400

# Shares of the gap that is allowed.
_MARGIN = 0.2  # given up by aiming below the limits, so that a near miss still keeps them
_FREE = 0.01  # paid for limits that do not bind. A restart leaves grids alone that cost less than this.
_ERRORS = 0.78  # left to the grids and the smoothing
_WIDEST_MARGIN = 0.01  # but no margin is more than this share of its limit's size

# The trust region. A step of length 1 is about as large as the spread of wealth, or as the prices.
_GOOD = 0.3  # the radius grows if the linear model misses by less than this, or this share of the slope is left
_FAIR = 0.5  # a step is kept if the model misses by less than this,
_UPHILL = 0.8  # or if it ends uphill less steeply than this share of how it began downhill
_NEAR = 0.3  # a step this short is taken along with a refinement
_ARRIVED = 0.03  # with one this short, the grids can be made final, and may keep the old derivatives
_SHORT = 0.01  # one this short leaves the derivatives nearly as they were. Also a restart's step, and a jump's radius.

# Refining.
_LEFT = 4  # a step is taken to leave less than its gain divided by this, until the search has stalled
_FINER = 100  # the most by which one turn divides the grids' part of the gap,
_SHARPER = 4  # and the smoothing. It is also the modest refinement: at a restart, or far from the saddle point.
_SLIGHT = 0.03  # one part of the gap is negligible beside another below this share of it
_BLURRED = 0.1  # grids that add this share of what is paid for risk make the derivatives useless

# The safeguard.
_PATIENCE = 12  # turns in which what is left to gain must halve, or the search has stalled
_BETTER = 0.9  # a mix has improved if its gap has fallen to this share
_MOST_GROWTH = 100  # of the grids after a stall, before the search gives up
_DWINDLING = 0.9  # the factor by which each stall cuts that allowance

_POLISHES = 3  # the most steps after the gap is met
_SETTLED = 1e-5  # the length of such a step that is not worth taking
_CHEAP = 1e8  # operations in a pass that takes some hundredths of a second
_RETRIES = 12  # of a pass in which amounts run away


class Search:
    """The search for the saddle point. What it finds goes into `record`.

    Args:
        accuracy: the relative error allowed in each node's optimality conditions.
        slack: by how much some policy is known to undercut each limit. The search aims less far below it than that.
        on_runaway: called if amounts run away. It may raise an error that says why.
    """

    derived: State  # the pass whose derivatives were last taken
    first_prices: Array  # (terms, T) as guessed

    def __init__(
        self,
        record: Record,
        accuracy: float,
        slack: Values = np.inf,
        on_runaway: Callable = lambda: None,
    ) -> None:
        self.record = record
        self.model = record.model
        self.accuracy = accuracy
        self.slack = slack
        self.on_runaway = on_runaway
        self.state: Any = None  # the `State` from which the next pass starts
        self.radius = 1.0  # of the trust region
        # Whether the last derivatives still serve. `_try` says so after a short step that the model foresaw, and
        # `_refine` if the point has arrived. Any other pass says no, and after a restart nobody is asked.
        self.carried = False
        self.gains: list[float] = []  # what each turn's step promised, since the last refinement or restart
        self.mixing = False  # true once the search has stalled, or a step has missed at a kink
        self.mix_gap = np.inf  # when it last went to the mix's point
        self.restarts = 0  # one after each stall
        self.most_nodes = np.inf  # at which it gives up

    def states(self, start: Guess) -> Iterator[State]:
        """Yield the pass of each turn, even one whose step was not kept, and each pass that `_polish` keeps.

        A turn that has no new pass to show yields the present one again. The search ends when the record is done,
        the turns or the nodes allowed are used up, or amounts run away whatever is tried.
        """
        mesh = Mesh.around(self.model, start.mean, start.std)
        smoothing = np.array([risk.SMOOTHING * start.std for risk in self.model.risks])
        self.first_prices = start.point[self.model.price_rows]
        with suppress(Runaway):
            state = self.derived = self._move_to(mesh, start.point, smoothing)
            for _ in range(MOST_TURNS):
                yield state
                with suppress(Runaway):  # the pass that closed the gap will do
                    yield from self._polish()
                self.record.finish(state)
                if self.record.done or len(self.state.mesh.nodes) > self.most_nodes:
                    break
                state = self._turn()

    def _turn(self) -> State:
        """Make a pass: on finer grids if they are what a step would leave of the gap, and else after the step.

        A search that stalls also mixes its passes. That may finish it, or lead to a restart or to the mix's point.
        """
        state = self.state
        if self.restarts or not self.carried:
            self.derived = state
        newton = self._newton()
        step = newton.step(self.radius)
        self.gains.append(step.gain)
        stalling = self._is_stalling(step)

        # The safeguard: at a corner, a mix of the passes from both its sides stands in for the saddle point.
        self.mixing |= stalling
        mix_gap, mix_point = self.record.mix(newton.aim.risk) if self.mixing else (np.inf, None)
        if self.record.done:
            return state
        if mix_gap >= step.gain:  # Newton's step promises more
            mix_point = None

        if (step.price_soars or self._needs_grids(newton, step, mix_gap)) and self._refine(newton, step, mix_point):
            return self.state

        if stalling:
            return self._restart(newton, step)
        # The mix's point takes turns with Newton's steps, for as long as the mix improves.
        if mix_point is not None and self.model.kinked and len(self.gains) % 2 and mix_gap < _BETTER * self.mix_gap:
            self.mix_gap = mix_gap
            self.radius = np.clip(self.radius, _SHORT, 1)
            return self._move_to(state.mesh, mix_point, state.smoothing)
        return self._try(newton, step)

    def _needs_grids(self, newton: Newton, step: Step, mix_gap: float) -> bool:
        """Whether the errors are what the step or the mix would leave of the gap, or else hold the search back."""
        state = self.state
        negligible = (1 if self.restarts else _LEFT) * state.coarseness + _SLIGHT * state.proof.smoothing
        centred = step.gain <= negligible or mix_gap < 2 * state.errors
        if len(self.gains) == 1:  # after a refinement or a restart, a step comes first unless the saddle point is near
            return centred and step.whole < _NEAR
        return centred or state.coarseness > _blurring(newton, step)

    def _is_stalling(self, step: Step) -> bool:
        """Whether there is no step, or what is left to gain has not halved for some turns.

        A small radius is no sign of a stall: where wealth has hardly any spread, the right steps are tiny.
        """
        no_progress = min(self.gains[-_PATIENCE:]) > min(self.gains[:-_PATIENCE], default=np.inf) / 2
        return no_progress or not step.size

    def _try(self, newton: Newton, step: Step) -> State:
        """Make a pass at the end of the step, and return it. Keep it unless it both missed and overshot."""
        state = self.state
        last = max(state.errors, step.gain / _LEFT) < self.record.allowed(state)
        try:
            trial = self._pass(state.mesh, step.point, state.smoothing, last)
        except Runaway:
            self.radius = step.size / 5
            return state

        miss = newton.miss(step, trial)
        overshoot = newton.overshoot(step, trial)
        self.mixing |= miss > _FAIR and self.model.kinked
        if not (miss < _FAIR or overshoot < _UPHILL):
            if self.derived is state:  # or else the derivatives may be at fault
                self.radius = step.size / min(1 + overshoot, 5)
            return trial

        self.state = trial
        self.carried = step.size < _SHORT and miss < _FAIR
        fell_short = overshoot < -_GOOD
        if overshoot > 1:
            self.radius = step.size / 2
        elif fell_short and miss < _FAIR and step.damping > LEAST_DAMPING:
            self.radius *= 3  # it was damped to fit the radius, so its own size understates how far it could go
        elif fell_short or miss < _GOOD:
            self.radius = max(self.radius, 3 * step.size)
        return trial

    def _refine(self, newton: Newton, step: Step, mix_point: Array | None) -> bool:
        """Move to finer grids, less smoothing or both. Return False if they are fine enough, or can get no finer.

        On the way, go to `mix_point` if there is one, and else take the step if it is short.
        """
        state = self.state
        allowed = self.record.allowed(state)
        if state.errors <= _ERRORS * allowed:
            return False
        smoothing_cost = state.proof.smoothing
        near = step.whole < _NEAR and not step.price_soars
        wanted = min(0.8 * _ERRORS * allowed, state.errors * 0.7)  # of the grids and the smoothing together
        for_smoothing = min(smoothing_cost, 0.3 * wanted)

        # The smoothing's cost falls faster than its width. It is cut only if it matters beside the grids.
        # Where wealth has no spread, a step is about as long as its smoothing. So that is not cut while far off.
        sharper = 1.0
        may_cut = near or step.price_soars or self.model.kinked
        if may_cut and smoothing_cost > max(for_smoothing, _SLIGHT * state.coarseness):
            sharper = min(max(smoothing_cost / for_smoothing, 2) ** 0.75, _SHARPER)
            step = newton.step(min(self.radius, 1), sharper)

        # The grids need not get ahead of the smoothing. Far from the saddle point, they need only show where it lies.
        for_grids = max(wanted - for_smoothing, smoothing_cost / _SHARPER**2)
        if not near or (step.gain > state.errors and step.whole > _ARRIVED):
            for_grids = max(for_grids, min(_blurring(newton, step), state.coarseness) / _SHARPER)

        # A great refinement is spread over equal rounds, each of which sees better where the nodes are needed.
        factor = max(state.coarseness / for_grids, 1.0)
        rounds = max(np.ceil(np.log(factor) / np.log(_FINER)), 1)
        least: Values = 0.0
        if for_grids < allowed and state.misplaced and not self.model.kinked:
            least = cuts_for_amounts(state.values, state.size, state.misplaced)
        mesh = state.mesh.refined(state.sweep, state.proof, factor ** (1 / rounds), least ** (1 / rounds))
        if len(mesh.nodes) == len(state.mesh.nodes) and sharper == 1:
            return False

        point = mix_point if mix_point is not None else step.point if near else state.point
        self._move_to(mesh, point, state.smoothing / sharper)

        # Derivatives from the old grids are rough. They will not do if those grids blurred them, at a kink, or if
        # the bound's charge for parameters that are not at their best is what keeps the gap open.
        unsettled = state.proof.plane.bound - state.proof.settled
        rough_will_do = unsettled < state.errors < _BLURRED * newton.total and not self.model.kinked
        self.carried = step.whole < _ARRIVED and rough_will_do

        self.gains = []
        self.radius = max(self.radius, min(2 * self.radius, 1), _SHORT)
        return True

    def _restart(self, newton: Newton, step: Step) -> State:
        """Go on after a stall: resolve the corner with finer grids, and take a short step across it at any cost.

        A high price makes a corner sharp. So every other restart also takes the prices back down to the first guess.
        """
        state = self.state
        mesh = state.mesh
        if state.coarseness > _FREE * self.record.allowed(state):
            mesh = mesh.refined(state.sweep, state.proof, _SHARPER)
        self.restarts += 1
        self.gains = []
        self.most_nodes = _DWINDLING * min(self.most_nodes, _MOST_GROWTH * len(mesh.nodes))
        self.radius = max(min(self.radius, step.whole), 1)  # wider only on the way to a saddle point that is far off
        point = newton.step(_SHORT).point.copy()
        if self.restarts % 2:
            rows = self.model.price_rows
            point[rows] = np.minimum(point[rows], self.first_prices)
        return self._move_to(mesh, point, state.smoothing)

    def _polish(self) -> Iterator[State]:
        """Settle the point if that is cheap. The gap is of second order in its error, but the amounts are of first."""
        model = self.model
        record = self.record
        state = record.best
        if not (record.misplaced and isinstance(state, State) and record.closes(state)):
            return
        if model.kinked or len(state.mesh.nodes) * node_cost(model.markets) > _CHEAP:
            return
        settled = 3 * record.misplaced if model.limited.any() else _SETTLED  # margins leave an error in any case
        for _ in range(_POLISHES):
            self.state = state
            if self._newton().step(_NEAR).size < settled:  # old derivatives can tell that much
                return
            self.derived = state
            state = self._pass(state.mesh, self._newton().step(_NEAR).point, state.smoothing, True)
            if state is not record.best:
                return
            yield state

    def _newton(self) -> Newton:
        """Return the linear model at the present pass, which aims a little below each limit."""
        state = self.state
        model = self.model
        allowed = self.record.allowed(state)
        limited = model.limited
        scale = model.scale[limited]
        prices = state.prices[limited]
        share = min(_MARGIN * allowed / (prices @ scale or 1), _WIDEST_MARGIN)
        margin = np.minimum(share * scale, self.slack / 2)
        unused = np.maximum.reduce([scale, model.slight[limited], state.room])
        least_price = _FREE * allowed / unused / len(unused)

        # The price of a limit that is less than half used does not rise, whatever the derivatives say.
        most_price = np.where(state.room > scale / 2, np.maximum(prices, least_price), np.inf)
        aim = Aim(model.limit[limited] - margin, least_price, np.minimum(most_price, model.ceiling[limited]))
        return Newton(state, aim, self.derived.jacobian)

    def _pass(self, mesh: Mesh, point: Array, smoothing: Array, sharp: bool) -> State:
        """Make a pass and record it. It should be `sharp` if it is likely to be the last."""
        record = self.record
        self.carried = False  # unless the caller finds otherwise
        sharp |= self.restarts > 0  # for its policy may go into a mix
        return record.add(State(mesh, point, smoothing, self.accuracy, self.state, record.misplaced, sharp))

    def _move_to(self, mesh: Mesh, point: Array, smoothing: Array) -> State:
        """Go on from a pass that no step of the trust region leads to.

        If amounts run away, what would stop them is further out than the grids reach, or else is a higher price.
        """
        model = self.model
        for retry in range(_RETRIES):
            with suppress(Runaway):
                self.state = self._pass(mesh, point, smoothing, False)
                return self.state
            self.on_runaway()
            if retry < _RETRIES / 3:
                mesh = mesh.widened(model.path, model.std, np.ones((model.horizon, 2)))
            point = point.copy()
            point[model.price_rows] *= np.where(model.limited & model.risky & np.isinf(model.ceiling), 4, 1)
        raise Runaway


def _blurring(newton: Newton, step: Step) -> float:
    """Return the grids' part of the gap above which they blur the derivatives, and matter beside the step's gain."""
    return max(_BLURRED * newton.total, _SLIGHT * step.gain)
