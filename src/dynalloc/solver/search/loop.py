"""The one loop. Each turn makes one pass: on finer grids, at a mix of the earlier passes, or after a Newton step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ...model.inputs import Array
from ..kernels.sweep import Runaway, node_cost
from ..passes.mesh import Mesh
from ..passes.state import State
from ..threads import Workers
from .derivatives import jacobian
from .guess import Guess
from .newton import LEAST_DAMPING, Aim, Newton, Step
from .record import Record

MOST_PASSES = 400

# Shares of the gap that is allowed.
_MARGIN = 0.15  # given up by aiming below the limits, so that a near miss still keeps them
_FREE = 0.01  # paid for limits that do not bind
_ERRORS = 0.7  # left to the grids and the smoothing

_FINER, _SHARPER = 100, 4  # the most by which one refinement divides the grids' part of the gap, and the smoothing
_GENTLY = 10  # in place of the first, with both a kink and limits: many steps follow then, and each pays for the nodes
_BLURRED = 0.1  # errors above this share of what is paid for risk make the derivatives useless
_VAGUE = 0.03  # unless they are below this share of what a step would gain
_CENTRED = 0.03  # the smoothing is cut once a step would gain no more than this share of what it costs
_WORTH_CUTTING = 0.03  # and if it costs at least this share of what the grids do
_PATIENCE = 5  # passes in which Newton's method fails to halve what is left to gain
_SLOW = 30  # passes, by which nearly every search has ended
_NEAR, _SHORT = 0.3, 0.03  # the lengths of step below which the grids are refined, and the derivatives are kept
_GOOD, _FAIR, _BAD = 0.3, 0.5, 0.8  # the linear model's relative error up to which the radius grows, and a step is kept
_STILL_DOWN = 0.3  # a step that ends with this share of its first slope could have been longer
_NEARER = 0.3  # a mix is preferred to a step if its gap is under this share of what the step should gain
_TOO_SHARP = 10  # a search that is stuck at a gap of this many times the errors has cut the smoothing too soon
_STILL = 0.8  # a refinement that leaves this share of the grids' part of the gap is not repeated before a step
_POLISHES, _SETTLED = 3, 1e-5  # the most steps after the gap is met, and the length of one not worth taking
_CHEAP = 2e7  # operations in a pass that takes some milliseconds
_RESTARTS = 12  # with wider grids and higher prices, if amounts run away


class Search:
    """The search for the saddle point. What it finds goes into `record`.

    `accuracy` is for each node's amounts, and `room` is how far each limit is known to be undercut by some policy.
    `doubt` is called if amounts run away, and may raise an error that says why.
    """

    def __init__(
        self,
        record: Record,
        workers: Workers,
        accuracy: float,
        room: Array | float,
        doubt: Callable[[], None] | None = None,
    ) -> None:
        self.doubt = doubt
        self.record, self.model, self.workers, self.accuracy, self.room = record, record.model, workers, accuracy, room
        self.radius = 1.0  # the longest step that the linear model is trusted for
        self.matrix, self.derived_at = np.empty(0), None  # the derivatives, and the state at which they were taken
        self.least_gain, self.idle = np.inf, 0  # what was left to gain when that last halved, and the passes since
        self.boldness, self.mix_gap = 1, np.inf  # boldness rises for as long as the mix's gap does not fall
        self.futile = np.inf  # a coarseness that shows the last refinement to have been no help
        self.has_kink = any(risk.KINK for risk in self.model.risks)
        self.could_go_further = self.just_mixed = False  # what can be said of the last pass

    derived_at: State | None
    state: State  # the pass from which the next one starts

    def states(self, start: Guess) -> Iterator[State]:
        """Yield the latest state after every turn, until the record is done or can get no better."""
        smoothing = np.array([risk.SMOOTHING * start.std for risk in self.model.risks])
        with suppress(Runaway):
            self.state = self._first_pass(Mesh.around(self.model, start.mean, start.std), start.point, smoothing, None)
            yield self.state
            for _ in range(MOST_PASSES):
                if self.record.done or (latest := self._turn()) is None:
                    break
                yield latest
            yield from self._polish()

    def _polish(self) -> Iterator[State]:
        """Settle the parameters if that is cheap. The gap is of second order in their error, the amounts of first."""
        model, state = self.model, self.record.best
        if model.limited.any() or self.has_kink or not self.record.done or not isinstance(state, State):
            return
        for _ in range(_POLISHES if len(state.sweep.mass) * node_cost(model.markets) < _CHEAP else 0):
            step = Newton(state, jacobian(state), self._aim(0.0)).step(_NEAR)
            if step.size < _SETTLED:
                return
            if (state := self._pass(state.mesh, step.point, state.smoothing, state)) is not self.record.best:
                return
            yield state

    def _turn(self) -> State | None:
        """Make one pass, or return None if nothing is left to try.

        Refine if the grids or the smoothing are what is left of the gap. Else go to the mix, if Newton's method is
        jammed or far behind it. Else take a step.
        """
        state, allowed = self.state, self.record.allowed(self.state)
        aim = self._aim(allowed)
        mix_gap, mix = self.record.mix(aim.least_price, self.boldness) if self.record.mixing else (np.inf, None)
        if self.record.done:
            return state
        if self.derived_at is None:
            self.matrix, self.derived_at = jacobian(state), state
        newton, step = self._plan(aim)
        self.idle += 1
        if step.gain < self.least_gain / 2:
            self.least_gain, self.idle = step.gain, 0
        mix_is_nearer = self.has_kink and mix_gap < _NEARER * step.gain

        errors = state.coarseness + state.proof.smoothing
        if self.has_kink and self.idle > _PATIENCE and _TOO_SHARP * errors < mix_gap < np.inf:
            return self._blur()
        # Refine when the grids and the smoothing are what is left of the gap, or seem to hold the search back.
        stalled = self.idle > _PATIENCE and (newton.mismatch(state, newton.y) < errors or self.idle > 4 * _PATIENCE)
        centred = step.whole < _NEAR and step.gain <= state.coarseness + _CENTRED * state.proof.smoothing
        # Further from the saddle point, it is enough that the grids show which way it lies.
        enough = max(_BLURRED * newton.total, _VAGUE * step.gain, _ERRORS * allowed)
        if stalled or centred or step.cornered or mix_gap < 2 * errors:
            if errors > (_FREE if stalled else _ERRORS) * allowed:
                wanted = min(0.8 * _ERRORS * allowed, errors / 2)
                return self._refine(newton, step, wanted, mix if mix_is_nearer else None, sharpen=True, stalled=stalled)
        elif enough < state.coarseness < self.futile:
            self.futile = _STILL * state.coarseness
            return self._refine(newton, step, enough / 4, mix if mix_is_nearer else None, sharpen=False, stalled=False)

        self.futile = np.inf
        jammed = not step.size or (
            self.idle > _PATIENCE and not self.could_go_further and (self.has_kink or mix_gap < self.mix_gap / 2)
        )
        self.just_mixed = (mix_is_nearer or jammed) and mix is not None and not self.just_mixed
        if self.just_mixed and mix is not None:
            return self._go_to_mix(mix, mix_gap)
        return self._advance(newton, step) if step.size else None

    def _go_to_mix(self, point: Array, gap: float) -> State:
        state = self.state
        with suppress(Runaway):
            self.state = self._pass(state.mesh.following(state, point), point, state.smoothing, state)
            self.derived_at = None
        self.radius = min(max(self.radius, _SHORT / 3), 1)
        self.boldness = 1 if gap < 0.95 * self.mix_gap else self.boldness + 1
        self.mix_gap = gap
        return self.state

    def _plan(self, aim: Aim) -> tuple[Newton, Step]:
        """Return Newton's step. In a slow search it holds the prices for as long as the parameters are further off.

        That step is a plain ascent, whose slope shows if it went too far. A step in both can circle the saddle point.
        """
        state, prices = self.state, self.state.prices[self.model.limited]
        if self.record.passes > _SLOW and len(prices):
            newton = Newton(state, self.matrix, Aim(aim.risk, prices, prices))
            step, mismatch = newton.step(self.radius), newton.mismatch(state, prices)
            if step.size and step.gain - mismatch > max(mismatch, state.coarseness):
                return newton, step
        newton = Newton(state, self.matrix, aim)
        return newton, newton.step(self.radius)

    def _advance(self, newton: Newton, step: Step) -> State:
        """Try the step. Keep it if it went about as foreseen or at least downhill, and else shorten the next."""
        state, fresh = self.state, self.derived_at is self.state
        try:
            trial = self._pass(state.mesh.following(state, step.point), step.point, state.smoothing, state)
        except Runaway:
            trial, miss, overshoot = state, np.inf, np.inf
        else:
            if self.record.done:
                return trial
            miss, overshoot = newton.miss(step, trial), newton.overshoot(step, trial)
        self.could_go_further = overshoot < -_STILL_DOWN and miss < _FAIR
        self.record.mixing |= miss > _FAIR or self.idle > 2
        if miss < _FAIR or overshoot < _BAD:
            self.state = trial
            if overshoot > 1 and self.idle > 1:
                self.radius = step.size / 2
            elif miss < _GOOD or overshoot < -_STILL_DOWN:
                held_back = self.could_go_further and step.damping > LEAST_DAMPING
                self.radius = max(self.radius, 3 * (self.radius if held_back else step.size))
            # Where new derivatives only fell short, the grids are at fault, and newer ones would do no better.
            if step.size < _SHORT and (miss < _FAIR or (fresh and miss < 1 and overshoot < _GOOD)):
                self.matrix = newton.corrected(step, trial)
            else:
                self.derived_at = None
        elif fresh:
            self.radius = step.size / min(1 + overshoot, 5)
        else:
            self.derived_at = None
        return trial

    def _refine(
        self, newton: Newton, step: Step, wanted: float, point: Array | None, sharpen: bool, stalled: bool
    ) -> State | None:
        """Move to finer grids, less smoothing or both, to leave errors of `wanted`. Take a short step on the way."""
        state, short, near = self.state, step.whole < _SHORT, step.whole < _NEAR and not step.cornered
        proof, smoothing = state.proof, state.smoothing
        lost = min(proof.smoothing, 0.3 * wanted)  # what the smoothing may keep
        if sharpen and proof.smoothing > max(lost, _WORTH_CUTTING * state.coarseness):
            sharper = min(max(proof.smoothing / lost, 2) ** 0.75, _SHARPER)
            smoothing, step = smoothing / sharper, newton.step(min(self.radius, 1), sharper)
        # Spread a great refinement over equal rounds, each of which sees better where the nodes are needed.
        wanted = max(wanted - lost, sharpen * proof.smoothing / _SHARPER**2)
        factor = max(state.coarseness / wanted, 1.0)
        finer = _GENTLY if self.has_kink and self.model.limited.any() else _FINER
        rounds = max(np.ceil(np.log(factor) / np.log(finer)), 1)
        estimate = float(proof.cells.sum() + proof.ends.sum())
        mesh = state.mesh.refined(
            state.sweep, proof, estimate / factor ** (1 / rounds) or wanted, np.inf if sharpen else 1.5
        )
        if mesh is None or (len(mesh.nodes) == len(state.mesh.nodes) and smoothing is state.smoothing):
            return None
        if point is None:
            point = step.point if near else state.point
        self.state = self._first_pass(mesh.following(state, point), point, smoothing, state)
        if stalled or not short or (smoothing is not state.smoothing and self.has_kink):
            self.derived_at = None
        floor = _SHORT / 3 if self.record.mixing else _NEAR if stalled or not sharpen else 0.0
        self.radius = max(min(2 * self.radius, 1) if sharpen else self.radius, floor)
        self.least_gain, self.idle = np.inf, 0
        return self.state

    def _blur(self) -> State:
        """Take back some smoothing. Newton's method sees round a kink only from about as far off as that is wide."""
        state = self.state
        self.state = self._first_pass(state.mesh, state.point, _SHARPER * state.smoothing, state)
        self.derived_at, self.least_gain, self.idle, self.radius = None, np.inf, 0, max(self.radius, _SHORT)
        return self.state

    def _aim(self, allowed: float) -> Aim:
        model, state = self.model, self.state
        limit, scale = model.limit[model.limited], model.scale[model.limited]
        margin = np.minimum(model.margins(state.prices, _MARGIN * allowed), self.room / 2)
        unused = np.maximum(np.maximum(scale, model.slight[model.limited]), state.room)
        return Aim(limit - margin, _FREE * allowed / max(len(limit), 1) / unused, self.record.dearest)

    def _pass(self, mesh: Mesh, point: Array, smoothing: Array, known: State | None) -> State:
        return self.record.add(State(mesh, point, smoothing, self.workers, self.accuracy, known))

    def _first_pass(self, mesh: Mesh, point: Array, smoothing: Array, known: State | None) -> State:
        """Make a pass on new grids. If amounts run away, what would stop them is further out, or a higher price."""
        model = self.model
        for turn in range(_RESTARTS):
            with suppress(Runaway):
                return self._pass(mesh, point, smoothing, known)
            if self.doubt:
                self.doubt()
            if turn < _RESTARTS / 3:
                mesh = mesh.widened(model.path, model.std, np.ones((model.horizon, 2)))
            point = point.copy()
            point[model.price_rows] *= np.where(model.limited & model.risky & np.isinf(model.ceiling), 4, 1)
        raise Runaway
