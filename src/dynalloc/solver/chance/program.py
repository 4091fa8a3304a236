"""The dynamic program on the probability itself, refined until its policy stops improving."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...distribution import Atoms, advance, thin
from ...objectives import Chance
from ...policy import Policy
from ...problem import Problem
from .period import Expectation, bisected_steps, exact_cost, exact_steps
from .portfolios import Family, Reach, share_policy
from .steps import Steps, flat, reward

EXACT_WORK = 1e8  # the most look-ups, over all periods, for which a period is searched exactly
MOST_WORK = 4e9  # no pass is begun that is expected to need more look-ups than this
MOST_AMOUNTS = 20_000_000  # nor one whose policy might hold more numbers than this
_LEVELS = 7


class Direct(NamedTuple):
    """A policy, the change in its objective at the last refinement, and whether every period was searched exactly."""

    policy: Policy
    change: float
    exact: bool


def direct(
    problem: Problem,
    goal: Chance,
    periods: list[Family],
    reach: Reach,
    allowed: float,
    progress: Callable[[str], None],
) -> Iterator[Direct]:
    """Yield the best policy after each refinement, until one changes it by `allowed` or less, or work runs out."""
    values: list[float] = []
    for level in range(_LEVELS):
        steps, exact, work = _backward(problem, goal, periods, reach, level, progress)
        shares = [family.shares(step.choice) for family, step in zip(periods, steps, strict=False)]
        found = share_policy([step.wealth for step in steps[:-1]], shares, problem.money)
        if exact:
            progress(f"direct: objective {steps[0](np.array(problem.wealth)):.6f}, by exact search")
            yield Direct(found, 0.0, True)
            return
        value = _attained(problem, goal, found, steps)
        if not values or value > max(values):
            policy = found
        change = abs(value - values[-1]) if values else np.inf
        values.append(value)
        yield Direct(policy, change, False)
        progress(f"direct: objective {value:.6f} with up to {max(map(len, steps)):,} steps of wealth")
        amounts = len(problem.names) * sum(map(len, found.nodes))
        if change <= allowed or (level and (4 * work > MOST_WORK or 3 * amounts > MOST_AMOUNTS)):
            break


def _backward(
    problem: Problem, goal: Chance, periods: list[Family], reach: Reach, level: int, progress: Callable[[str], None]
) -> tuple[list[Steps], bool, int]:
    """Return the value at times 0..T, whether it is exact at every wealth that can occur, and the work done."""
    steps, exact, work = [flat()], True, 0
    low, high = reach.low * (1 - 1e-9), reach.high * (1 + 1e-9)
    for t, family in reversed(list(enumerate(periods))):
        inflow = problem.inflow[t]
        progress(f"direct: pass {level + 1}, period {t + 1}")
        ahead = reward(steps[-1], goal.at("target", t + 1), goal.at("weights", t + 1), inflow, problem.money)
        few = ahead.thinned(max(low[t + 1] - inflow, 0), high[t + 1] - inflow)
        if exact_cost(few, family) <= EXACT_WORK / max(problem.horizon, 4):
            steps.append(exact_steps(Expectation(few, family)))
        else:
            expect, loss = Expectation(ahead, family), (ahead.value[-1] - ahead.value[0]) / (1000 * 3**level)
            points = max(256 // len(family.ends), 24) * 2**level * (4 if t == 0 else 1)  # the first choice weighs most
            steps.append(bisected_steps(expect, points, loss, low[t], high[t]))
            exact, work = False, work + expect.work
    return steps[::-1], exact, work


def _attained(problem: Problem, goal: Chance, policy: Policy, steps: list[Steps]) -> float:
    """Estimate the policy's objective as the value promised, plus what each period attains beyond its promise.

    Those excesses are tiny at every wealth, so a small sample leaves almost no noise.
    """
    atoms, random = Atoms(np.array([problem.wealth]), np.ones(1)), np.random.default_rng(0)
    total = float(steps[0](atoms.wealth)[0])
    for t in range(1, problem.horizon + 1):
        after = advance(problem, policy, t, atoms).after
        change = after.mass @ steps[t](after.wealth) - atoms.mass @ steps[t - 1](atoms.wealth)
        total += goal.period_value(t, *after) + float(change)
        atoms = thin(after, max(100, min(2000, 200_000 // len(problem.scenarios[t - 1].gross))), random)
    return total
