"""The one loop: step towards the saddle point, or refine the grids and the smoothing, whichever the gap needs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..inputs import Array
from .grid import Mesh
from .guess import Guess
from .passes import Runaway
from .record import Record
from .saddle import Aim, Newton, Step, jacobian
from .state import State
from .threads import Workers

MOST_PASSES = 400
DEBUG = os.environ.get("DEBUG")
X2 = float(os.environ.get("X2", 0.03))
X3 = int(os.environ.get("X3", 1))
X4 = int(os.environ.get("X4", 0))
X5 = float(os.environ.get("X5", 1e99))
X7 = float(os.environ.get("X7", 1))
X6 = int(os.environ.get("X6", 1))
X8 = int(os.environ.get("X8", 0))
X10 = int(os.environ.get("X10", 5))
X11 = int(os.environ.get("X11", 1))
X1 = int(os.environ.get("X1", 0))

# Shares of the gap that is allowed.
_MARGIN = 0.15  # given up by aiming below the limits, so that a near miss still keeps them
_FREE = 0.01  # paid for limits that do not bind
_ERRORS = 0.7  # left to the grids and the smoothing

_WIDEST_MARGIN = 0.01  # of a limit's size
_FINER = 100  # the most by which one refinement divides the grids' part of the gap
_SHARPER = 4  # and the smoothing
_PATIENCE = 5  # passes without progress, after which the grids are taken to be what holds the search back
_BLURRED = 0.1  # errors above this share of what is paid for risk make the derivatives useless
_NEAR, _SHORT = 0.3, 0.03  # the lengths of step below which the grids are refined, and the derivatives are kept
_GOOD, _FAIR, _BAD = 0.3, 0.5, 0.8  # the linear model's relative error up to which the radius grows, and a step is kept


class Search:
    """The states of one search. `allowed` gives the gap to aim for, and `room` how far each limit can be undercut."""

    def __init__(self, record: Record, workers: Workers, accuracy: float, room: Array | float) -> None:
        self.record, self.model, self.workers, self.accuracy, self.room = record, record.model, workers, accuracy, room

    def states(self, start: Guess, mesh: Mesh) -> Iterator[State]:
        """Yield the state after every pass, until no more progress can be made."""
        with suppress(Runaway):
            yield from self._states(start, mesh)

    def _states(self, start: Guess, mesh: Mesh) -> Iterator[State]:
        smoothing = np.array([(risk.SMOOTHING or 1e-9) * start.std for risk in self.model.risks])
        state = self._first(mesh, start.point, smoothing, None)
        yield state
        radius, matrix, source, least, idle = 1.0, np.empty(0), None, np.inf, 0
        kinked = failed = False
        for _ in range(MOST_PASSES):
            if source is None:
                matrix, source = jacobian(state), state
            allowed, errors, fresh = self.record.allowed(state), state.coarseness + state.proof.smoothing, source is state
            aim = self._aim(state, allowed)
            left, probe = self.record.mix(aim.least_price) if kinked else (np.inf, state.point)
            if self.record.done:
                yield state
            newton = Newton(state, matrix, aim)
            step = newton.step(radius)
            least, idle = (step.gain, 0) if step.gain < 0.5 * least else (least, idle + 1)
            stalled = idle > _PATIENCE and (newton.mismatch(state, newton.y) < errors or idle > 4 * _PATIENCE)
            if DEBUG:
                print(
                    f"n={len(state.sweep.mass):6} obj={state.objective:.7g} gap={(state.proof.bound - state.objective) / allowed:.2g} crs={state.coarseness / allowed:.2g} end={state.proof.ends.sum() / allowed:.1g} lost={state.proof.smoothing / allowed:.2g} chg={(state.proof.bound - state.proof.settled) / allowed:.1g} left={left / allowed:.2g} gain={step.gain / allowed:.2g} size={step.size:.1g}/{step.whole:.1g} d={step.damping:.0e} {'F' * state.feasible}{'J' * fresh}",
                    *(
                        [state.point[:, -1], state.sweep.mean[-1], state.sweep.variance[-1] ** 0.5]
                        if DEBUG == "2"
                        else []
                    ),
                    end="\n",
                    flush=True,
                )
            # Far from the saddle point, the grids need only show which way it lies.
            near = stalled or (step.whole < _NEAR and step.gain <= state.coarseness + X2 * state.proof.smoothing)
            near = near or step.stuck or left < X7 * errors
            self.newton = newton
            wanted = max(_BLURRED * newton.total, _BLURRED**1.5 * step.gain, _ERRORS * allowed)
            if (errors > (_FREE if stalled else _ERRORS) * allowed) if near else state.coarseness > wanted:
                share = min(0.8 * _ERRORS * allowed, errors / 2) if near else wanted / 4
                if (finer := self._refine(state, step, share, near)) is None:
                    return
                source = (
                    source
                    if step.whole < _SHORT and (X4 or finer.smoothing is state.smoothing) and not stalled
                    else None
                )
                state, radius, least, idle = finer, max(radius, _NEAR) if stalled or not near else 2 * radius, np.inf, 0
                yield state
                continue
            if kinked and idle > X10 and (X11 or idle % 2):
                with suppress(Runaway):
                    state, source = self._state(state.mesh, probe, state.smoothing, state), None
                    yield state
                radius = max(radius, 0.03)
                continue
            if not step.size:
                return
            try:
                trial = self._state(state.mesh.following(state, step.point), step.point, state.smoothing, state)
            except Runaway:
                miss, blurred, overshoot = np.inf, False, np.inf
            else:
                yield trial
                (miss, blurred), overshoot = newton.judge(step, trial), newton.overshoot(step, trial)
            if DEBUG:
                print(f"   miss {miss:.2g}{'+' * blurred} {overshoot:.2g}", end=" ")
            kinked = kinked or miss > _FAIR or idle > 2
            if miss < _FAIR or overshoot < _BAD or (blurred and X1):
                state, radius = trial, max(radius, 3 * step.size) if miss < _GOOD or overshoot < -_GOOD else radius
                keep = (miss < _FAIR or (X8 and fresh and overshoot < _GOOD and miss < 0.95)) and step.size < _SHORT
                matrix, source = (newton.corrected(step, trial) if X3 else matrix, source) if keep else (matrix, None)
            elif fresh:
                radius = step.size / min(1 + overshoot, 5)
            else:
                source = None

    def _state(self, mesh: Mesh, point: Array, smoothing: Array, known: State | None) -> State:
        return self.record.add(State(mesh, point, smoothing, self.workers, self.accuracy, known))

    def _first(self, mesh: Mesh, point: Array, smoothing: Array, known: State | None) -> State:
        """Return a state on new grids. If amounts run away, what would stop them is further out, or a higher price."""
        model = self.model
        for turn in range(12):
            try:
                return self._state(mesh, point, smoothing, known)
            except Runaway:
                if turn < 4:
                    mesh = mesh.widened(model.path, model.std, np.ones((model.horizon, 2)))
                point = point.copy()
                point[model.price_rows] *= np.where(model.limited & model.risky & np.isinf(model.ceiling), 4, 1)
        raise Runaway

    def _aim(self, state: State, allowed: float) -> Aim:
        model = self.model
        limit, scale, prices = model.limit[model.limited], model.scale[model.limited], state.prices[model.limited]
        margin = scale * min(_MARGIN * allowed / (prices @ scale or 1), _WIDEST_MARGIN)
        unused = np.maximum(scale, limit - state.risks[model.limited])
        return Aim(limit - np.minimum(margin, self.room / 2), _FREE * allowed / max(len(limit), 1) / unused)

    def _refine(self, state: State, step: Step, share: float, near: bool) -> State | None:
        """Return the state on finer grids, with less smoothing, or both. A short step is taken on the way."""
        proof, coarse, smoothing = state.proof, state.coarseness, state.smoothing
        lost = min(proof.smoothing, 0.3 * share)  # what the smoothing may keep
        if near and proof.smoothing > max(lost, 0.1 * coarse):
            smoothing = smoothing / min(max(proof.smoothing / lost, 2) ** 0.75, _SHARPER)
            if X6:
                step = self.newton.step(1.0, float(state.smoothing[0, 0] / smoothing[0, 0]))
        wanted = max(share - lost, near * proof.smoothing / _SHARPER**2)
        factor = max(coarse / wanted, 1.0)
        rounds = max(np.ceil(np.log(factor) / np.log(_FINER)), 1)
        estimate = float(proof.cells.sum() + proof.ends.sum())
        mesh = state.mesh.refined(state.sweep, proof, estimate / factor ** (1 / rounds) or wanted)
        if mesh is None or (len(mesh.nodes) == len(state.mesh.nodes) and smoothing is state.smoothing):
            return None
        point = step.point if step.whole < _NEAR else state.point
        return self._first(mesh.following(state, point), point, smoothing, state)
