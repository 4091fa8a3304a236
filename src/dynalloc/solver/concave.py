"""Solve any objective but `Chance`: search until the best policy that keeps the limits is near enough to the bound."""

from __future__ import annotations

import numpy as np

from ..errors import ConvergenceError
from ..objectives import Objective, Utility, split
from ..plan import Plan
from ..problem import Problem
from .bound import Bounds
from .clock import OutOfTime, Progress
from .feasibility import make_room
from .finish import make_plan
from .grid import Mesh
from .guess import Guess, guess
from .model import FLOOR, Model
from .passes import Runaway
from .search import Search
from .state import Outcome, State
from .threads import Workers
from .unbounded import Watch

OF_THE_GAIN = 0.01  # the gap should also be within this share of the gain over holding the reference
_OUTGROWN = 10


class Record:
    """The best policy so far that keeps the limits, and the least bound."""

    def __init__(self, held: Outcome, tolerance: float) -> None:
        self.model, self.held, self.tolerance = held.model, held, tolerance
        self.best = held if held.feasible and np.isfinite(held.objective) else None
        self.bounds, self.passes = Bounds(), 0
        self.proof: State | None = None  # the state with that bound, whose prices are the plan's

    def add(self, state: State) -> None:
        self.passes += 1
        if state.feasible and state.assured > (self.best.assured if self.best else -np.inf):
            self.best = state
        # A function that may not be concave has only a local bound, which says nothing of other states' policies.
        proof = state.proof
        if not self.model.proved and self.best is not None:
            bound = self.best.objective + abs(proof.bound - state.objective)
            proof = proof._replace(bound=bound, plane=proof.plane._replace(height=np.inf))
        # With shorting or borrowing, a bound may cover only policies of about its own state's size.
        if self.proof and self.best is state and state.size > _OUTGROWN * self.proof.size:
            self.bounds = Bounds()
        if self.bounds.add(proof, state.prices):
            self.proof = state

    @property
    def bound(self) -> float:
        return self.bounds.least

    def allowed(self, outcome: Outcome) -> float:
        """Return the gap to aim for. Where there is hardly any gain, a share of the tolerance is enough."""
        objective = outcome.objective if np.isfinite(outcome.objective) else 0.0
        allowed, gain = self.tolerance * max(abs(objective), FLOOR), abs(objective - self.held.objective)
        return min(allowed, max(max(OF_THE_GAIN, self.tolerance) * gain, OF_THE_GAIN * allowed))

    @property
    def gap(self) -> float:
        return max(self.bound - self.best.objective, 0) / max(abs(self.best.objective), FLOOR) if self.best else np.inf

    @property
    def done(self) -> bool:
        return self.best is not None and self.bound - self.best.assured <= self.allowed(self.best)

    def line(self, state: State) -> str:
        """Return a line of progress."""
        objective = f"objective {(self.best or state).objective * self.model.worth:.7g}"
        status = f"gap {self.gap:.1e}" if self.best else "over a limit"
        return f"pass {self.passes}, {len(state.sweep.mass):,} nodes: {objective}, {status}"


def solve_concave(
    problem: Problem, goal: Objective, tolerance: float, progress: Progress, workers: Workers, warm: State | None
) -> tuple[Plan, State | None]:
    """Return a plan whose gap is within `tolerance`, and the state from which a like objective can start."""
    if isinstance(own := split(goal)[0], Utility) and own.start is not None:
        warm = solve_concave(problem, own.start, 1e-3, progress, workers, None)[1]
    model, room = make_room(Model(problem, goal), workers, progress)
    start = _start(model, warm)
    mesh = Mesh.around(model, start.mean, start.std)
    record, watch = Record(Outcome.of_holding(mesh, workers), tolerance), Watch(model, workers, progress)
    search, reason = Search(model, workers, record.allowed, min(1e-7, 1e-3 * tolerance), room), "the search stalled"
    try:
        for state in search.states(start, mesh):
            record.add(state)
            if record.done:
                progress(record.line(state))
                break
            progress(record.line(state))
            watch.see(state)
    except OutOfTime as signal:
        reason = str(signal)
    except Runaway:
        pass
    if record.gap <= tolerance:
        return make_plan(record), record.proof
    if reason == "the search stalled":
        watch.check()
    raise _not_converged(record, reason)


def _start(model: Model, warm: State | None) -> Guess:
    if warm is None:
        return guess(model)
    std = np.maximum(np.sqrt(warm.sweep.variance), 0.01 * model.std)
    return guess(model) if model.limited.any() else guess(model, warm.sweep.mean, std)


def _not_converged(record: Record, reason: str) -> ConvergenceError:
    after, timed = f"{reason} after {record.passes} passes", "time" in reason
    if record.best is None or record.proof is None:
        remedy = "allow more time" if timed else "ease the limits a little"
        return ConvergenceError(f"{after}, before there was a plan that keeps the limits: {remedy}")
    measure = "gap" if record.model.proved else "estimated relative error"
    message = f"the {measure} reached {record.gap:.1e}, not the tolerance of {record.tolerance:g}: {after}. "
    message += "This error's `plan` is the best one found"
    if timed:
        message += "; more time would improve it"
    elif record.gap < 0.1:
        message += f"; a tolerance of {2 * record.gap:.0e} would accept it"
    return ConvergenceError(message, make_plan(record))
