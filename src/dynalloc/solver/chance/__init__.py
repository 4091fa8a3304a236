"""Solve `Chance`: choose a policy by the method asked for, then measure the probabilities that it really attains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ConvergenceError
from ...model.inputs import Array, per_period
from ...model.objectives import Chance
from ...model.problem import Problem
from ...plans.evaluation import REPLICATES, Evaluation, default_size, evaluate
from ...plans.plan import Plan
from ...plans.policy import Policy
from ..clock import OutOfTime
from ..threads import Workers, workers
from .moment_bounds import BoundSearch
from .portfolios import Reach, families, reach, share_policy
from .program import Program
from .steps import MARGIN

SEARCH_SHARE = 0.6  # of the error allowed; the rest is for the sample that measures the policy
MOST_OUTCOMES = 300_000_000  # the largest sample that measures a policy, counted over its periods and replicates
MOST_AT_ONCE = 5_000_000  # and in one period, for the sake of memory
ROUGH = 100  # wealths a period, in the sample that shows whether a rival is worth measuring
SPARE = 1.3  # a sample grows by this much more than its error asks, since that error is itself an estimate
SAMPLE_GROWTH = (2, 8)  # and by a factor in this range


class Choice(NamedTuple):
    """A policy, the estimated error of the search that found it, and what to say of it."""

    policy: Policy
    error: float = 0.0
    notes: tuple[str, ...] = ()
    source: Plan | None = None  # a plan with this policy, whose moments have no sampling noise


@dataclass(frozen=True, eq=False)
class _Watched(Policy):
    """A policy that reports each use, so that the time limit can stop a long measurement."""

    report: Callable[[int], object]

    def __call__(self, period: int, wealth: ArrayLike) -> Array:
        self.report(period)
        return super().__call__(period, wealth)


def solve_chance(problem: Problem, objective: Chance, tolerance: float, progress: Callable[[str], object]) -> Plan:
    """Return a plan whose estimated error is within `tolerance` times the sum of the weights."""
    method = objective.method
    if method != "direct" and problem.withdrawals:
        raise ValueError(f"the method {method!r} is not supported with withdrawals: use method='direct'")
    with workers() as pool:
        search = _Search(problem, objective, tolerance, progress)
        try:
            plan = search.by_program(pool) if method == "direct" else search.measured(search.by_bound(method))
        except OutOfTime as signal:
            if (best := search.best_so_far()) is None:
                raise
            raise ConvergenceError(f"{signal}. This error's `plan` is the best one found in that time", best) from None
    error = plan.error or 0.0
    if not error <= search.allowed:
        # Either part of the error may be nearly all of it, and each must fit in its own share.
        enough = tolerance * error / search.allowed / min(SEARCH_SHARE, 1 - SEARCH_SHARE)
        raise ConvergenceError(
            f"the estimated error reached {error:.1e} in an objective of {plan.objective:.6g}, not the "
            f"{search.allowed:.1e} that a tolerance of {tolerance:g} allows. This error's `plan` is the best one found"
            + (f"; tolerance={enough:.1e} can be met" if enough < 1 else ""),
            plan,
        )
    return plan


class _Search:
    """The three methods, for one problem."""

    def __init__(self, problem: Problem, goal: Chance, tolerance: float, progress: Callable[[str], object]) -> None:
        self.problem, self.goal, self.progress = problem, goal, progress
        self.weights = per_period("weights", goal.weights, problem.horizon)
        self.targets = per_period("target", goal.target, problem.horizon)
        self.allowed = tolerance * float(self.weights.sum())
        self.latest: Plan | Choice | None = None  # what is handed over if time runs out
        self.periods = families(problem)
        self.reach = reach(problem, self.periods)
        live = self.weights * _above(self.reach.mean, self.targets)
        self.bounds = BoundSearch(problem, goal, live, tolerance, progress)

    def by_program(self, pool: Workers) -> Plan:
        """Return the best of the dynamic program's policy and, unless that is proved optimal, its rivals."""
        possible = self.weights * _above(self.reach.high, self.targets)
        if not (possible * ~_above(self.reach.sure, self.targets)).any():
            return self.measured(Choice(self._fixed("safest" if possible.any() else "richest")))
        program = Program(self.problem, self.goal, self.periods, self.reach, pool, self.progress)
        for found in program.refinements(SEARCH_SHARE * self.allowed):
            self.latest = Choice(found.policy, min(found.change, self.weights.sum()))
        if len(self.problem.names) > 2:
            lines = max(len(family.ends) for family in self.periods)
            scope = f"The search covered {lines} lines of portfolios; a portfolio off those lines may do better."
        elif found.exact:
            return self.measured(Choice(found.policy, notes=("The search was exhaustive: no policy does better.",)))
        else:
            scope = "The search covered every share of the one entity, on a grid."
        self.latest = best = self.measured(Choice(found.policy, found.change, (scope,)))
        choices = {}
        if (self.weights * _above(self.reach.sure, self.targets)).any():
            choices["the safest portfolio"] = Choice(self._fixed("safest"))
        # With one entity the program has seen every policy, so a rival leads by at most its error. A sample hides that.
        sampled = (best.error or 0.0) > found.change
        covered = len(self.problem.names) == 2 and sampled and found.change <= SEARCH_SHARE * self.allowed
        for method in () if covered or self.problem.withdrawals else ("cantelli", "chebyshev"):
            choice = self.by_bound(method)
            if all(choice.policy is not other.policy for other in choices.values()):
                choices[f"the method {method!r}"] = choice
        for name, choice in choices.items():
            rough = self._evaluated(choice.policy, ROUGH)
            if (rough.objective or 0) + 2 * rough.error > best.objective + MARGIN * self.weights.sum():
                notes = (scope, f"The policy of {name} did better than the dynamic program's, and is used.")
                rival = self.measured(choice._replace(error=found.change, notes=notes))
                self.latest = best = max(best, rival, key=lambda plan: plan.objective)
        return best

    def by_bound(self, method: str) -> Choice:
        """Return the policy with the highest weighted bound."""
        live = self.bounds.weights
        if not live.any():
            return Choice(self._fixed("richest"), notes=("With no bound to raise, this plan seeks the highest mean.",))
        riskless = all(np.ptp(family.gross @ family.safest) < MARGIN for family in self.periods)
        certain = float(live @ _above(self.reach.sure, self.targets)) if riskless else 0.0
        plan = (
            self.bounds.best(method) if (live * ~_above(self.reach.sure, self.targets)).any() or not riskless else None
        )
        value = 0.0 if plan is None else self.bounds.height(method, plan)
        if plan is None or (certain and certain >= value):
            return Choice(self._fixed("safest"), notes=(_bound_note(method, certain),))
        if not value:
            note = "Chebyshev's bound is vacuous: it is zero for every policy tried. This plan maximises Cantelli's."
            return Choice(plan.policy, plan.error or 0.0, (note,), plan)
        return Choice(plan.policy, plan.error or 0.0, (_bound_note(method, value),), plan)

    def best_so_far(self) -> Plan | None:
        """Return what there is when time has run out, measured roughly if it has not been measured yet."""
        if self.latest is None and self.bounds.seen:
            self.latest = Choice(max(self.bounds.seen, key=partial(self.bounds.height, "cantelli")).policy)
        if not isinstance(self.latest, Choice):
            return self.latest
        self.progress = lambda _: None
        choice = self.latest._replace(notes=("The search was stopped by its time limit.",))
        return self._plan(choice, self._evaluated(choice.policy, ROUGH))

    def measured(self, choice: Choice) -> Plan:
        """Return the plan, from the whole tree or from a sample that is large enough for the error left to spend."""
        self.latest = self.latest or choice
        problem, size = self.problem, default_size(self.problem)
        counts = [len(period.gross) for period in problem.scenarios]
        most = min(MOST_OUTCOMES // (REPLICATES * sum(counts)), MOST_AT_ONCE // max(counts))
        wanted = max(self.allowed - choice.error, (1 - SEARCH_SHARE) * self.allowed)
        while (result := self._evaluated(choice.policy, size)).error > wanted and SPARE * size < most:
            size = min(int(size * np.clip(SPARE * result.error / wanted, *SAMPLE_GROWTH)), most)
        return self._plan(choice, result)

    def _plan(self, choice: Choice, result: Evaluation) -> Plan:
        moments: Plan | Evaluation = result if result.exact or choice.source is None else choice.source
        notes = (*_target_notes(self.goal, self.weights, self.targets, self.reach), *choice.notes)
        if not result.exact:
            notes += (f"The probabilities are sampled: each is within {result.errors['probability'].max():.1e}.",)
        return Plan(
            self.problem,
            self.goal,
            choice.policy,
            result.objective or 0.0,
            moments.mean,
            moments.variance,
            np.zeros(self.problem.horizon),
            probability=result.probability,
            error=choice.error + result.error,
            notes=notes,
            ruin=result.ruin,
        )

    def _evaluated(self, policy: Policy, size: int) -> Evaluation:
        line = f"measuring the probabilities on {size:,} wealths a period, unless the tree is small: period"
        watched = _Watched(policy.nodes, policy.amounts, lambda period: self.progress(f"{line} {period}"))
        nothing = np.zeros(self.problem.horizon)  # a plan, so that what is measured is exactly what `allocate` gives
        return evaluate(self.problem, Plan(self.problem, self.goal, watched, 0.0, nothing, nothing, nothing), size=size)

    def _fixed(self, portfolio: str) -> Policy:
        shares = [getattr(family, portfolio)[None] for family in self.periods]
        return share_policy(self.problem, [np.zeros(1)] * len(shares), shares)


def _above(wealth: Array, targets: Array) -> np.ndarray:
    """Whether the wealth at times 1..T passes each target by more than round-off."""
    return wealth[1:] > targets + MARGIN * np.abs(targets)


def _bound_note(method: str, value: float) -> str:
    return f"{method.capitalize()}'s bound guarantees an objective of {value:.6g}; the figures here are those attained."


def _target_notes(goal: Chance, weights: Array, targets: Array, far: Reach) -> list[str]:
    """Say which targets are certain, out of reach, or beyond every mean."""
    cases = [
        (_above(far.sure, targets), "The target is certain in {}: the safest portfolio passes it in every scenario."),
        (~_above(far.high, targets), "The target is out of reach in {}: no policy passes it in any scenario."),
    ]
    if goal.method != "direct":
        text = "The bound is vacuous in {}: no policy's mean passes the target. The method 'direct' needs no bound."
        cases.append((~_above(far.mean, targets), text))
    return [text.format(_periods(which & (weights > 0))) for which, text in cases if (which & (weights > 0)).any()]


def _periods(which: np.ndarray) -> str:
    """Return text such as "periods 1-3, 7"."""
    edges = np.flatnonzero(np.diff(which, prepend=False, append=False)).reshape(-1, 2)
    runs = ", ".join(f"{first + 1}-{last}" if last > first + 1 else f"{last}" for first, last in edges)
    return f"periods {runs}" if which.sum() > 1 else f"period {runs}"
