"""One period of the dynamic program on a probability: the best portfolio of a `Family` at every wealth.

`goal` is the value as a function of the period's proceeds. `exact_steps` tries every point that can be optimal, which
is affordable while `goal` has few steps. `bisected_steps` takes a grid of portfolios and loses a chosen amount.
`debt_steps` covers wealth below zero, where there is nothing to choose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.inputs import Array
from ...plans.distribution import Atoms
from ..kernels.compiling import strict_kernel
from ..threads import Workers, split
from .portfolios import Family
from .steps import FEW_STEPS, MARGIN, Steps, flat

BUCKETS = 8  # for each step of the goal, so that most look-ups find no edge in their bucket and need no search
LOOK_UP = 10  # its cost in arithmetic operations, by which work is shared among threads
UNFORESEEN = 0.02  # the weight of wealths that the last pass's policy did not visit, since the next one may
STEEPEST = 30  # a rise of the whole value within 1/30 of the range of returns is a jump, which little mass can straddle
DEBT_WORK = 2_000_000  # look-ups a period for the steps of debt, which matter only if later inflows can repay it


class Expectation:
    """The mean of `goal` one period on, for a wealth and a choice of portfolio. `work` counts the look-ups."""

    def __init__(self, goal: Steps, family: Family, pool: Workers) -> None:
        self.goal, self.family, self.pool, self.work = goal, family, pool, 0
        first, buckets = goal.wealth[min(1, len(goal) - 1)], BUCKETS * len(goal)
        density = buckets / ((goal.wealth[-1] - first) or first or 1.0)
        index = np.minimum((goal.wealth[1:] - first) * density, buckets).astype(np.intp)
        table = np.append(0, np.bincount(index, minlength=buckets + 1).cumsum()).astype(np.uint32)
        self.fixed = (*family.returns, family.odds, goal.wealth, goal.value, table, first, density)

    def __call__(self, wealth: Array, choice: Array) -> Array:
        values, scenarios = np.empty(len(wealth)), len(self.family.odds)
        wealth = self.family.invested(wealth, choice)  # the rest can only add to the proceeds
        if len(wealth):
            parts = split(len(wealth), LOOK_UP * scenarios)
            self.pool.map(lambda part: _expect(wealth[part], choice[part], *self.fixed, values[part]), parts)
        self.work += len(wealth) * scenarios
        return values


@strict_kernel
def _expect(
    wealth: Array,
    choice: Array,
    base: Array,
    added: Array,
    odds: Array,
    edges: Array,
    levels: Array,
    table: np.ndarray,
    first: float,
    density: float,
    out: Array,
) -> None:
    """`table[b]` counts the edges before bucket b, so that the binary search is over one bucket's edges at most."""
    last, one = float(len(table) - 2), np.uint32(1)  # unsigned indices spare Numba a test for negative ones
    proceeds, buckets = np.empty(len(odds)), np.empty(len(odds), np.uint32)
    for i in range(len(wealth)):
        line, along, x, total = int(choice[i, 0]), choice[i, 1], wealth[i], 0.0
        for k in range(len(odds)):  # a loop of its own, which the compiler can vectorise
            proceeds[k] = x * (base[k] + along * added[line, k])
            buckets[k] = np.int32(min(max((proceeds[k] - first) * density, 0.0), last))
        for k in range(len(odds)):
            low, high = table[buckets[k]], table[buckets[k] + one]
            while high > low + one:
                middle = np.uint32((low + high + one) >> one)
                if edges[middle] <= proceeds[k]:
                    low = middle
                else:
                    high = np.uint32(middle - one)
            total += odds[k] * levels[high if edges[high] <= proceeds[k] else low]
        out[i] = total


def exact_cost(goal: Steps, family: Family) -> float:
    """Return about how many look-ups `exact_steps` needs."""
    added, edges = family.returns[1], len(goal) - 1
    pairs = (added > 0).sum(axis=1) @ (added <= 0).sum(axis=1) * edges * (edges - 1) / 2
    return float(pairs + 2 * added.size * edges) * len(family.odds)


def exact_steps(expect: Expectation) -> Steps:
    """Return the best point of the family's lines at every wealth.

    To reach given steps of the goal in every scenario from the least wealth, along one line, is a linear program in two
    amounts. Its optimum lies at an end of the line and lands on a step in one scenario, or it lands on a step both in a
    scenario that gains along the line and in one that does not. All such points are tried.
    """
    (base, lines), edges, best = expect.family.returns, expect.goal.wealth[1:], flat(expect.goal.value[0])

    def offer(line: int, along: Array, wealth: Array) -> Steps:
        kept = (along >= 0) & (along <= 1) & (wealth > 0) & np.isfinite(wealth)
        wealth, choice = wealth[kept] * (1 + MARGIN), np.column_stack([np.full(kept.sum(), line), along[kept]])
        return best.improved(wealth, expect(wealth, choice), choice)

    with np.errstate(divide="ignore", invalid="ignore"):
        for line, added in enumerate(lines):
            for end in (0.0, 1.0):
                wealth = np.outer(1 / (base + end * added), edges).ravel()
                best = offer(line, np.full(len(wealth), end), wealth)
            if len(edges) > 1 or np.ptp(base) > 0:
                up, down = (k.reshape(-1, 1, 1) for k in np.nonzero(np.outer(added > 0, added <= 0)))
                high = edges[:, None]  # where the scenario that gains lands; the other lands on `edges`
                along = (high * base[down] - edges * base[up]) / (edges * added[up] - high * added[down])
                wealth = np.maximum(high / (base[up] + along * added[up]), edges / (base[down] + along * added[down]))
                best = offer(line, along.ravel(), wealth.ravel())
    return best


def debt_steps(goal: Steps, family: Family) -> tuple[Steps, bool]:
    """Return the value of a debt, which grows at the reference's return, and whether that has all its steps."""
    rates, which = np.unique(family.gross[:, -1], return_inverse=True)
    odds, edges = np.bincount(which, family.odds), goal.wealth[1:]
    debts = np.sort(np.outer(edges[edges < 0], (1 - MARGIN) / rates[rates > 0]), axis=None)[::-1]
    stride = 1 + len(debts) * len(rates) // DEBT_WORK
    debts = debts[::stride]
    deepest = odds @ np.where(rates > 0, goal.value[0], goal(np.zeros(1)))
    values = goal(np.outer(debts, rates)) @ odds
    return flat(float(deepest), -np.inf).improved(debts, values, np.zeros((len(debts), 2))), stride == 1


class Focus(NamedTuple):
    """Where accuracy matters at a period's start: the wealths that can occur, and those that the last pass visited."""

    low: float
    high: float
    visited: Atoms | None

    def mass(self, bottom: Array, top: Array, guess: Array) -> Array:
        """Return how likely wealth is to lie in each interval, from the visits and a `guess` that needs none."""
        if self.visited is not None:
            below = np.interp([bottom, top], self.visited.wealth, self.visited.mass.cumsum())
            guess = UNFORESEEN * guess + (below[1] - below[0])
        return guess * ((top > self.low) & (bottom < self.high))


def bisected_steps(expect: Expectation, points: int, steps: int, focus: Focus) -> Steps:
    """Return the best of `points` portfolios on each line, in about `steps` steps that lie where they gain most.

    Each portfolio's value rises with wealth. So within an interval of wealth, it can gain at most its value at the top
    less the best value at the bottom. It stays in the running while that gain, times the interval's mass, exceeds an
    even share of the error. Intervals are halved until no portfolio is left.
    """
    goal, (base, lines) = expect.goal, expect.family.returns
    best, span = flat(goal.value[0]), goal.value[-1] - goal.value[0]
    along = (np.arange(1, points + 1) / points) ** 2  # near a sure thing, small stakes matter
    choices = np.vstack(
        [[0, 0], np.column_stack([np.repeat(np.arange(len(lines)), points), np.tile(along, len(lines))])]
    )
    growth = np.vstack([base, base + lines, base + along[0] * lines, base + along[-2] * lines])
    if len(goal) == 1 or growth.max() <= 0:
        return best
    # Below `least` no portfolio reaches the goal's first step. Above `most` each reaches its last, or loses everything.
    least, most = goal.wealth[1] / growth.max() / 2, 2 * goal.wealth[-1] / growth[growth > MARGIN * growth.max()].min()
    nodes = np.unique(np.clip([least, focus.low, focus.high, most], least, most))
    steepest = STEEPEST / (np.ptp(growth) / growth.max() + MARGIN)

    # One entry for each pair of an interval and a portfolio still in the running there, in the order of the intervals.
    bottom, top = nodes[:-1], nodes[1:]
    interval, tried = np.divmod(np.arange(len(top) * len(choices)), len(choices))
    at_top = expect(top[interval], choices[tried])
    ceiling, winner = _best_by_interval(at_top, interval)
    found = [(top, ceiling, choices[tried[winner]])]
    floor = np.append(goal.value[0], ceiling[:-1])
    while True:
        width = top / bottom - 1
        mass = focus.mass(bottom, top, np.minimum((ceiling - floor) / span, steepest * width))
        allowed = np.where(width > MARGIN, span / np.maximum(steps**2 * mass, FEW_STEPS), np.inf)
        running = at_top > (floor + allowed)[interval]
        if not running.any():
            return best.improved(*(np.concatenate(part) for part in zip(*found, strict=True)))
        interval, tried, at_top = interval[running], tried[running], at_top[running]
        opens = np.diff(interval, prepend=-1) > 0
        bottom, top, floor, ceiling = (array[interval[opens]] for array in (bottom, top, floor, ceiling))
        interval, middle = np.cumsum(opens) - 1, np.sqrt(bottom) * np.sqrt(top)
        at_middle = expect(middle[interval], choices.take(tried, axis=0))
        value, winner = _best_by_interval(at_middle, interval)
        found.append((middle, value, choices[tried[winner]]))
        interval, tried = np.append(interval, interval + len(middle)), np.tile(tried, 2)
        bottom, top, at_top = np.append(bottom, middle), np.append(middle, top), np.append(at_middle, at_top)
        floor, ceiling = np.append(floor, np.maximum(floor, value)), np.append(value, ceiling)


def _best_by_interval(values: Array, interval: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return each interval's highest value, and the first entry that has it."""
    highest = np.maximum.reduceat(values, np.flatnonzero(np.diff(interval, prepend=-1)))
    hits = np.flatnonzero(values == highest[interval])
    return highest, hits[np.diff(interval[hits], prepend=-1) > 0]
