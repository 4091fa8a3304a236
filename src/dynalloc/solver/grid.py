"""Where to put each period's wealth nodes.

A scaffold at centre + spread · sinh(s), with s evenly spaced, covers the long tails. More nodes go where the gap
arises: a cell of width h, over which J' falls by Δ and which the chain enters with probability p, adds about p h Δ/12.
"""

from __future__ import annotations

import numpy as np

from ..inputs import Array, Mask
from .model import Model
from .sweep import Sweep, node_cost

ZERO = 1e-12  # stands for no wealth in a compact problem, where at zero itself every portfolio is the same
_MOST_NUMBERS = 40_000_000  # in all nodes' amounts together
_MOST_WORK = 1e11  # operations in a backward pass


class Mesh:
    """The grids, and the rules for moving and refining them. `grids[t]` holds wealth at the start of period t."""

    def __init__(self, model: Model, mean: Array, std: Array, tolerance: float) -> None:
        self.model, self._negligible = model, 1e-3 * tolerance
        work = sum(map(node_cost, model.markets))
        size = sum(len(market.lower) + 8 for market in model.markets)
        self.most = min(_MOST_NUMBERS / size, _MOST_WORK / work, 100_000)
        self.budget = max(16.0, 3 * model.horizon**0.5)  # nodes a period, on average, placed by the gap
        self._spacing = 0.25 if work < 20_000 else 0.7  # of the scaffold, in s
        self._covered = np.zeros(model.horizon, bool)  # grids that hold every outcome of the grid before
        self._stretch = 1.0
        self._set_shape(mean, std)
        self.grids = [self._place(t, *self._least_range(t, model.rewards.level)) for t in range(model.horizon)]

    @property
    def size(self) -> int:
        return sum(map(len, self.grids))

    def fits(self, sweep: Sweep) -> bool:
        """Whether the grids still lie where the sweep's wealth does."""
        centre, spread = self._shape(sweep.mean, np.sqrt(sweep.variance))
        near = np.abs(centre - self._centre) <= 2 * np.maximum(spread, self._spread)
        return bool((near & (spread < 5 * self._spread) & (self._spread < 5 * spread)).all())

    def restore(self, sweep: Sweep) -> None:
        """Take up the grids of an earlier sweep that fitted them."""
        if self.grids is not sweep.grids:
            self.grids = sweep.grids
            self._set_shape(sweep.mean, np.sqrt(sweep.variance))

    def cover(self, periods: Mask) -> None:
        """From now on, make the grids after `periods` (a mask) hold every outcome of those periods."""
        self._covered[1:] |= periods[:-1]

    def widen(self) -> bool:
        """Stretch the grids far out at both ends, unless that has been done twice already."""
        if self._stretch > 1e4:
            return False
        self._stretch *= 1e4
        outwards = np.geomspace(1.3, 1e4, 36)
        self.grids = [
            np.concatenate([x[0] - (x[-1] - x[0]) * outwards[::-1], x, x[-1] + (x[-1] - x[0]) * outwards])
            for x in self.grids
        ]
        return True

    def rebuild(self, sweep: Sweep, reduction: float | None = None) -> None:
        """Place the nodes afresh to suit `sweep`, with enough of them to divide its gap by `reduction`."""
        before = self._spread
        self._set_shape(sweep.mean, np.sqrt(sweep.variance))
        stale = (self._spread > 1.25 * before).any()  # then the gap may come from where the nodes are, not their number
        if not self.model.compact:  # a reward with little curvature of its own cannot make up for missing cuts
            risk = sweep.rewards.curvature * sweep.variance
            self.cover(risk <= 0.01 * risk.mean())
        needs = [_cell_gaps(sweep, t) ** (1 / 3) for t in range(self.model.horizon)]
        total, periods = sum(need.sum() for need in needs), max(self.model.horizon - 1, 1)
        if reduction is not None and total > 0:
            enough = total * (reduction * total / sum((need**3).sum() for need in needs)) ** 0.5 / periods
            self.budget = min(max(enough, (1 if stale else 1.2) * self.budget), self.most)
        kept = 0.0 if reduction is None else 0.6  # so that refining does not thin out where wealth may yet move
        self.grids = []
        for t, need in enumerate(needs):
            counts = np.maximum(need * (self.budget * periods / (total or 1)), kept)
            self.grids.append(self._place(t, *self._range(sweep, t), sweep.grids[t], counts))

    def _shape(self, mean: Array, std: Array) -> tuple[Array, Array]:
        centre = np.append(self.model.start, mean[:-1])
        spread = np.maximum(np.append(0, std[:-1]), 0.3 * std)
        spread[0] = max(spread[0], 0.03)
        return centre, np.maximum(spread, 1e-8 * (np.abs(centre) + 1e-2))

    def _set_shape(self, mean: Array, std: Array) -> None:
        self._centre, self._spread = self._shape(mean, std)

    def _least_range(self, t: int, levels: Array) -> tuple[float, float]:
        centre = self._centre[t]
        width = max(30 * self._spread[t], 3 * abs(centre), 1.0)
        if self.model.rewards.penalty.any():  # out to where J' has passed all the kinks
            width = max(width, 2 * np.abs(levels).max()) * (1 if self.model.compact else 1000)
        width *= self._stretch
        return ZERO if self.model.compact else centre - width, centre + width

    def _range(self, sweep: Sweep, t: int) -> tuple[float, float]:
        low, high = self._least_range(t, sweep.rewards.level)
        if t == 0:
            return low, high
        centre, nodes, extremes = self._centre[t], sweep.grids[t - 1], sweep.extremes[t - 1]
        if self._covered[t]:
            ends = self.grids[t - 1][[0, -1]]
            slopes = (extremes[:, [0, -1]] - extremes[:, [1, -2]]) / (nodes[[0, -1]] - nodes[[1, -2]])
            beyond = np.array([min(ends[0] - nodes[0], 0), max(ends[1] - nodes[-1], 0)])
            inside = slice(max(np.searchsorted(nodes, ends[0]) - 1, 0), np.searchsorted(nodes, ends[1]) + 1)
            reached = np.column_stack([extremes[:, [0, -1]] + slopes * beyond])[:, beyond != 0]
            reached = np.append(reached, _within(nodes[inside], extremes[:, inside], ends))
            margin = 1 + 3 / max(self.model.horizon, 10)  # it compounds from period to period
        else:
            weight = sweep.mass[t - 1] * (1 + ((extremes - centre) / self._spread[t]) ** 2)
            reached, margin = extremes[weight > self._negligible], 2.0
        if not self.model.compact:
            low = min(low, centre + margin * (reached.min(initial=centre) - centre))
        return max(low, -1e100), min(max(high, centre + margin * (reached.max(initial=centre) - centre)), 1e100)

    def _place(self, t: int, low: float, high: float, old: Array | None = None, counts: Array | None = None) -> Array:
        """Return nodes from `low` to `high`, no sparser than the scaffold, with about `counts` in the `old` cells."""
        centre, spread = min(max(self._centre[t], low), high), self._spread[t]
        ends = np.arcsinh((np.array([low, high]) - centre) / spread)
        if old is None or counts is None:
            marks, running = ends, (ends - ends[0]) / min(self._spacing, (ends[1] - ends[0]) / (8 + self.budget))
        else:
            marks = np.clip(np.concatenate([ends[:1], np.arcsinh((old - centre) / spread), ends[1:]]), *ends)
            width = np.diff(marks)
            wanted = np.maximum(np.concatenate([[0], counts, [0]]) * (width > 0), width / self._spacing)
            running = np.append(0, np.cumsum(wanted))
        s = np.interp(np.linspace(0, running[-1], max(int(running[-1]), 12) + 2), running, marks)
        s[np.abs(s[1:-1]).argmin() + 1] = 0  # riskless wealth, and the start, fall on a node
        inner = np.unique(centre + spread * np.sinh(s[1:-1]))
        inner = inner[(inner > low * (1 + 1e-9 * np.sign(low))) & (inner < high)]
        distinct = np.diff(inner, prepend=-np.inf) > 1e-13 * np.abs(inner)
        return np.concatenate([[low], inner[distinct | (inner == centre)], [high]])


def _within(nodes: Array, extremes: Array, ends: Array) -> Array:
    """Return the extreme outcomes of the wealths between `ends`."""
    points = np.clip(nodes, *ends)
    return np.concatenate([np.interp(points, nodes, row) for row in extremes])


def _cell_gaps(sweep: Sweep, t: int) -> Array:
    """Return what each cell of period t's grid adds to the gap, up to a common factor."""
    stage, mass = sweep.stages[t], sweep.mass[t]
    width = np.diff(stage.nodes)
    if t == 0:  # the start is a node
        return np.zeros(len(width))
    return (mass[1:] + mass[:-1]) * width * np.abs(np.diff(stage.slopes))
