"""One period of the dynamic program on a probability: the best portfolio of a `Family` at every wealth.

`goal` is the value as a function of the period's proceeds. `exact_steps` tries every point that can be optimal, which
is affordable while `goal` has few steps. `bisected_steps` takes a grid of portfolios and loses a chosen amount.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from ...inputs import Array
from .portfolios import Family
from .steps import MARGIN, Steps, flat

_CHUNK = 5_000_000  # look-ups in one compiled call, between which Ctrl-C is heard


class Expectation:
    """The mean of `goal` one period on, for a wealth and a choice of portfolio. `work` counts the look-ups."""

    def __init__(self, goal: Steps, family: Family) -> None:
        self.goal, self.family, self.work = goal, family, 0
        self.first, buckets = goal.wealth[min(1, len(goal) - 1)], 16 * len(goal)
        self.width = max(goal.wealth[-1] - self.first, 1e-6 * self.first, 1e-300) / buckets
        index = np.minimum((goal.wealth[1:] - self.first) / self.width, buckets).astype(np.intp)
        self.table = np.searchsorted(index, np.arange(buckets + 2))

    def __call__(self, wealth: Array, choice: Array) -> Array:
        odds, values = self.family.odds, np.empty(len(wealth))
        fixed = (*self.family.returns, odds, self.goal.wealth, self.goal.value, self.table, self.first, self.width)
        size = _CHUNK // len(odds)
        for start in range(0, len(wealth), size):
            part = slice(start, start + size)
            _expect(wealth[part], choice[part], *fixed, values[part])
        self.work += len(wealth) * len(odds)
        return values


@njit(cache=True, nogil=True, error_model="numpy")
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
    width: float,
    out: Array,
) -> None:
    """`table[b]` counts the edges before bucket b, so that the binary search is over one bucket's edges at most."""
    last = float(len(table) - 2)
    for i in range(len(wealth)):
        line, along, total = int(choice[i, 0]), choice[i, 1], 0.0
        for k in range(len(odds)):
            proceeds = wealth[i] * (base[k] + along * added[line, k])
            bucket = int(min(max((proceeds - first) / width, 0.0), last))
            low, high = table[bucket], table[bucket + 1]
            while low < high:
                middle = (low + high + 1) >> 1
                if edges[middle] <= proceeds:
                    low = middle
                else:
                    high = middle - 1
            total += odds[k] * levels[low]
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
            down = added <= 0
            for up in np.flatnonzero(~down) if len(edges) > 1 or np.ptp(base) > 0 else ():
                low, slope, high = base[down, None, None], added[down, None, None], edges[:, None]
                along = (high * low - edges * base[up]) / (edges * added[up] - high * slope)
                wealth = np.maximum(high / (base[up] + along * added[up]), edges / (low + along * slope))
                best = offer(line, along.ravel(), wealth.ravel())
    return best


def bisected_steps(expect: Expectation, points: int, loss: float, low: float, high: float) -> Steps:
    """Return the best of `points` portfolios on each line, to within `loss` at the wealths from `low` to `high`.

    Each portfolio's value rises with wealth. So within an interval of wealth, only those need be tried whose value at
    its top beats the best value at its bottom. Intervals are halved until none is left.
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
    least, most = goal.wealth[1] / growth.max() / 2, 2 * goal.wealth[-1] / growth[growth > 1e-12 * growth.max()].min()
    nodes = np.unique(np.clip([least, low, high, most], least, most))

    # One entry for each pair of an interval and a portfolio still in the running there, in the order of the intervals.
    bottom, top = nodes[:-1], nodes[1:]
    interval, tried = np.divmod(np.arange(len(top) * len(choices)), len(choices))
    at_top = expect(top[interval], choices[tried])
    value, winner = _best_by_interval(at_top, interval)
    found = [(top, value, choices[tried[winner]])]
    floor = np.append(goal.value[0], value[:-1])
    while True:
        allowed = np.where((top > low) & (bottom < high), loss, max(loss, span / 64))
        narrow = top / bottom - 1
        allowed = np.where(narrow < MARGIN, np.inf, np.where(narrow < 0.01 * loss / span, 16 * allowed, allowed))
        running = at_top > (floor + allowed)[interval]
        if not running.any():
            return best.improved(*(np.concatenate(part) for part in zip(*found, strict=True)))
        interval, tried, at_top = interval[running], tried[running], at_top[running]
        opens = np.diff(interval, prepend=-1) > 0
        bottom, top, floor = (array[interval[opens]] for array in (bottom, top, floor))
        interval, middle = np.cumsum(opens) - 1, np.sqrt(bottom) * np.sqrt(top)
        at_middle = expect(middle[interval], choices[tried])
        value, winner = _best_by_interval(at_middle, interval)
        found.append((middle, value, choices[tried[winner]]))
        interval, tried = np.append(interval, interval + len(middle)), np.tile(tried, 2)
        bottom, top, at_top = np.append(bottom, middle), np.append(middle, top), np.append(at_middle, at_top)
        floor = np.append(floor, np.maximum(floor, value))


def _best_by_interval(values: Array, interval: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return each interval's highest value, and the first entry that has it."""
    highest = np.maximum.reduceat(values, np.flatnonzero(np.diff(interval, prepend=-1)))
    hits = np.flatnonzero(values == highest[interval])
    return highest, hits[np.diff(interval[hits], prepend=-1) > 0]
