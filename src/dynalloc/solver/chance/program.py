"""The dynamic program on the probability itself, refined until its policy stops improving."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...model.objectives import Chance
from ...model.problem import Problem
from ...plans.distribution import Atoms, advance, thin
from ...plans.policy import Policy
from ..threads import Workers
from .period import Expectation, Focus, bisected_steps, debt_steps, exact_cost, exact_steps
from .portfolios import Family, Reach, share_policy
from .steps import MARGIN, Steps, flat, reward

EXACT_WORK = 1e8  # the most look-ups, over all periods, for which a period is searched exactly: under a second
MOST_WORK = 1e10  # no pass is begun that is expected to need more look-ups than this: about half a minute
MOST_AMOUNTS = 20_000_000  # nor one whose policy might hold more numbers than this
MOST_PASSES = 6
GROWTH = 3  # of steps and portfolios in each pass. The error falls in proportion, so the last change is twice the rest
FIRST_STEPS = 2000  # of wealth. Fewer save little, since most work goes on coarse intervals, where all portfolios run
FIRST_RETURNS = 8192  # portfolios times scenarios in the first pass, if that puts between `FIRST_POINTS` on each line
FIRST_POINTS = (24, 256)
LOOSE = 1e-3  # where each unit of weight may err by this much, the first pass is coarser by `GROWTH`
TODAY = 4  # times the portfolios in period 1, which has only one wealth and all the mass
SAMPLE = 200_000  # outcomes a period, on which a pass's policy is followed, from between `SAMPLE_WEALTHS` wealths
SAMPLE_WEALTHS = (100, 2000)
VISITS = 200  # of those wealths tell the next pass where the mass lies. More would describe only the last policy


class Direct(NamedTuple):
    """A policy, the change in its objective at the last refinement, and whether every period was searched exactly."""

    policy: Policy
    change: float
    exact: bool


class Program:
    """The passes for one problem. Each goes backward for a policy, and then follows it forward."""

    def __init__(
        self,
        problem: Problem,
        goal: Chance,
        periods: list[Family],
        reach: Reach,
        pool: Workers,
        progress: Callable[[str], object],
    ) -> None:
        self.problem, self.goal, self.periods, self.pool, self.progress = problem, goal, periods, pool, progress
        room = 1000 * MARGIN  # for the margins that every later period adds to a step
        ranges = zip(reach.low - room * np.abs(reach.low), reach.high + room * np.abs(reach.high), strict=True)
        self.focus = [Focus(low, high, None) for low, high in ranges]
        self.settled = [flat()]  # the values at times T, T − 1, ..., for as long as they are exact

    def refinements(self, allowed: float) -> Iterator[Direct]:
        """Yield the best policy after each pass, until one changes the objective by `allowed` or work runs out."""
        problem, values = self.problem, [-np.inf]
        weight = sum(self.goal.at("weights", t + 1) for t in range(problem.horizon))
        for level in range(MOST_PASSES):
            steps, work = self._backward(level, GROWTH ** (level - int(allowed >= LOOSE * weight)))
            solvent = [step.solvent() for step in steps[:-1]]
            shares = [family.shares(step.choice) for family, step in zip(self.periods, solvent, strict=True)]
            found = share_policy(problem, [step.wealth for step in solvent], shares)
            if len(self.settled) > problem.horizon:
                yield Direct(found, 0.0, True)
                self.progress(f"direct: objective {steps[0](np.array(problem.wealth)):.6f}, by exact search")
                return
            value = self._forward(found, steps)
            if value > max(values):
                policy = found
            change = abs(value - values[-1])
            values.append(value)
            yield Direct(policy, change, False)
            self.progress(f"direct: objective {value:.6f} with up to {max(map(len, steps)):,} steps of wealth")
            amounts = len(problem.names) * sum(map(len, found.nodes))
            if change <= allowed or (level and (GROWTH * work > MOST_WORK or GROWTH * amounts > MOST_AMOUNTS)):
                return

    def _backward(self, level: int, fineness: float) -> tuple[list[Steps], int]:
        """Return the value at times 0..T, and the look-ups made."""
        problem, goal, steps, work = self.problem, self.goal, list(self.settled), 0
        for t in range(problem.horizon - len(steps), -1, -1):
            self.progress(f"direct: pass {level + 1}, period {t + 1}")
            family, inflow, later = self.periods[t], problem.inflow[t], self.focus[t + 1]
            ahead = reward(steps[-1], goal.at("target", t + 1), goal.at("weights", t + 1), inflow, problem.money)
            few = ahead.thinned(later.low - inflow, later.high - inflow).solvent()
            exact = not family.capped and exact_cost(few, family) <= EXACT_WORK / max(problem.horizon, 4)
            expect = Expectation(few if exact else ahead.solvent(), family, self.pool)
            if exact:
                value = exact_steps(expect)
            else:
                points = int(np.clip(FIRST_RETURNS // family.returns[1].size, *FIRST_POINTS)) * (1 if t else TODAY)
                value = bisected_steps(expect, round(points * fineness), round(FIRST_STEPS * fineness), self.focus[t])
            if (problem.inflow[:t] < 0).any():
                debts, whole = debt_steps(ahead, family)
                value, exact = debts.improved(value.wealth, value.value, value.choice), exact and whole
            if exact and len(self.settled) == len(steps):
                self.settled.append(value)
            steps.append(value)
            work += expect.work
        return steps[::-1], work

    def _forward(self, policy: Policy, steps: list[Steps]) -> float:
        """Estimate the policy's objective as the value promised, plus what each period attains beyond its promise.

        Those excesses are tiny at every wealth, so a small sample leaves almost no noise.
        """
        problem, random = self.problem, np.random.default_rng(0)
        atoms = Atoms(np.array([problem.wealth]), np.ones(1))
        total = float(steps[0](atoms.wealth)[0])
        for t, period in enumerate(problem.scenarios, 1):
            after = advance(problem, policy, t, atoms).after
            change = after.mass @ steps[t](after.wealth) - atoms.mass @ steps[t - 1](atoms.wealth)
            total += self.goal.period_value(t, *after) + float(change)
            atoms = thin(after, int(np.clip(SAMPLE // len(period.gross), *SAMPLE_WEALTHS)), random)
            self.focus[t] = self.focus[t]._replace(visited=thin(atoms, VISITS, random))
        return total
