"""The dynamic program for given rewards on given grids.

The passes know nothing of objectives: a reward is its slope at each node.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ...model.inputs import Array, Mask
from ..threads import Workers, split
from .backward import COVERED, EXACT, Table, solve_nodes
from .forward import Atoms, Chain, follow_chain, follow_policy
from .layout import Indices, Markets
from .response import Changes, respond

__all__ = ["EXACT", "COVERED", "Grids", "Runaway", "Sweep", "backward", "node_cost"]

_WHOLE_TREE = 1000  # outcomes in a period up to which none are merged
_FINE, _WIDEST = 60_000, 4  # for so many outcomes of a grid's nodes, one more cell is merged, up to 4
_RESPONSE_SPACING = 0.04  # of the nodes that the response needs, in standard deviations near the mean
_ONE_CALL = 300_000  # operations in a period below which threads cost more than they save
_LONGEST_CALL = 100_000_000  # operations: Ctrl-C is seen between calls

Task = tuple[int, int, int, int]  # the first period, the end, the part, and the number of parts


class Runaway(Exception):  # noqa: N818  (a signal within the solver, which no caller sees)
    """At some node, ever larger amounts do ever better. The cause may be the prices or the grids, not the problem."""


class Grids:
    """The nodes of wealth at each time from 0 to T, in one array. Time 0 has the starting wealth alone."""

    def __init__(self, nodes: Array, counts: Indices) -> None:
        self.nodes, self.counts, self.starts = nodes, counts, np.append(0, counts.cumsum())
        self.closing = nodes[counts[0] :]  # all but time 0, where a period ends and has its reward
        self.period = np.arange(len(counts) - 1).repeat(counts[1:])  # that period, for each of them
        self.firsts = self.starts[1:-1] - counts[0]  # where each period's closing nodes begin

    def total(self, values: Array) -> Array:
        """Return each period's sum of `values`, which has an entry for each closing node."""
        return np.add.reduceat(values, self.firsts)

    def holding(self, amounts: Array) -> Table:
        """Return the table of a policy that no backward pass found. It can be followed, and has no slopes."""
        return Table(self.nodes, self.starts, amounts, np.empty(0), np.empty(0))


def node_cost(markets: Markets) -> float:
    """Return a rough count of the operations needed to solve one node."""
    n = markets.rules.shape[2]
    return 300 + float(markets.blocks[:, 1].max()) * (20 + n + n * n / 20)


def backward(
    markets: Markets,
    workers: Workers,
    grids: Grids,
    slopes: Array,
    curvature: Array,
    known: Table | None,
    accuracy: float,
) -> Table:
    """Solve every node. `slopes` is the rewards' slope at the closing nodes, and W″ ≤ −2 `curvature` in each period."""
    size = grids.starts[-2]
    slopes = np.concatenate([np.zeros(grids.counts[0]), slopes])
    table = Table(grids.nodes, grids.starts, np.empty((size, markets.rules.shape[2])), slopes, np.empty(size))
    known = known or table._replace(starts=0 * grids.starts)
    for tasks in _rounds(grids, node_cost(markets)):
        if not all(workers.map(lambda task: solve_nodes(markets, task, table, known, curvature, accuracy), tasks)):
            raise Runaway
    return table


class Sweep:
    """A solved table, followed forward: what its policy attains, and the chain that bounds what any policy can.

    `mean`, `variance` and `borrowing` are the policy's, by period. `mass` is the chain's, by closing node.
    """

    def __init__(self, markets: Markets, workers: Workers, grids: Grids, table: Table) -> None:
        self.markets, self.workers, self.grids, self.table = markets, workers, grids, table
        horizon, room = len(markets.inflow), np.maximum(4 * grids.counts[1:] + 4, _WHOLE_TREE)
        self.chain = Chain(np.zeros(len(grids.nodes)), np.zeros(len(grids.nodes)), np.zeros((horizon, 2, 2)))
        self._strides = np.clip(grids.counts[1:] * markets.blocks[:, 1] // _FINE, 1, _WIDEST)
        wealth, mass = np.empty((2, 1 + room.sum()))
        rays = np.empty((horizon, 2, table.amounts.shape[1]))
        self.atoms = Atoms(wealth, mass, np.zeros(horizon + 2, np.int64), np.zeros((3, horizon)), rays)
        wealth[0], mass[0], self.atoms.starts[1], self.chain.mass[0] = grids.nodes[0], 1, 1, 1
        work = 30 * len(grids.nodes) * int(markets.blocks[0, 1])
        stride = max(horizon * _LONGEST_CALL // work, 1)
        for first in range(0, horizon, stride):
            span = markets, first, min(first + stride, horizon), table
            passes: list[Callable[[], None]] = [partial(follow_chain, *span, self.chain)]
            passes.append(partial(follow_policy, *span, self.atoms, room, self._strides))
            if work < 10 * _ONE_CALL:
                passes[0](), passes[1]()
            else:
                workers.map(lambda each: each(), passes)
        self.merged = np.diff(self.atoms.starts[:-1]) * markets.blocks[:, 1] > room
        self.mass = self.chain.mass[1:]
        self.mean, self.variance, self.borrowing = self.atoms.totals

    def expect(self, values: Array) -> Array:
        """Return the chain's mean of `values` at the end of each period."""
        return self.grids.total(self.mass * values)

    @cached_property
    def chain_moments(self) -> tuple[Array, Array]:
        """The chain's mean and variance at the end of each period."""
        apart = self.grids.closing - self.mean[self.grids.period]
        shift = self.expect(apart)
        return self.mean + shift, np.maximum(self.expect(apart * apart) - shift * shift, 0)

    def distribution(self, t: int) -> tuple[Array, Array]:
        """Return the policy's wealth at the end of period t, as atoms and their mass."""
        part = slice(*self.atoms.starts[t + 1 : t + 3])
        return self.atoms.wealth[part], self.atoms.mass[part]

    def edges(self, t: int) -> Array:
        """Return the wealths at the end of period t across which no outcomes were merged, if any were."""
        return self.grids.nodes[self.grids.starts[t + 1] : self.grids.starts[t + 2] : self._strides[t]]

    def response(self, bends: Array, shapes: list[Array | float], shape: Indices, period: Indices) -> Array:
        """Return the optimal value's Hessian in some changes to the rewards, whose −φ″ at the closing nodes is `bends`.

        Change c adds the row `shape[c]` of `shapes` to the slope of the reward of `period[c]`. Entry (b, c) is also
        what change c does to the mean of the function whose slope is change b's shape.
        """
        (grids, table, mass, kept), order = self._thinned(bends), np.argsort(-period, kind="stable")
        counts = np.searchsorted(-period[order], -np.arange(len(grids.counts)), side="right")
        padded = np.zeros((len(shapes) + 1, len(grids.nodes)))
        for row, values in zip(padded, [*shapes, bends], strict=True):
            row[1:] = values[kept] if isinstance(values, np.ndarray) else values
        changes = Changes(padded, shape[order], counts, padded[-1], np.empty((2, grids.counts.max(), len(order))))

        def term(task: Task) -> Array:
            first, end, part, parts = task
            held = table.amounts[grids.starts[first] : grids.starts[end]]
            held = held[len(held) * part // parts : len(held) * (part + 1) // parts]
            unbounded = 0 if self.markets.compact else held.size
            rows = np.zeros((unbounded or np.count_nonzero(held), counts[first]))
            rows = rows[: respond(self.markets, task, table, mass, changes, rows)]
            return rows.T @ rows

        packed = np.zeros((len(order), len(order)))
        for tasks in _rounds(grids, node_cost(self.markets) + 20 * len(order)):
            for each in self.workers.map(term, tasks):
                packed[: len(each), : len(each)] += each
        rank = order.argsort()
        return packed[rank][:, rank]

    def _thinned(self, bends: Array) -> tuple[Grids, Table, Array, Mask | slice]:
        """Return fewer nodes, with their amounts and mass, and which closing nodes they are.

        Derivatives need less accuracy than the bound does, if every period's reward bends evenly. Otherwise the value
        functions have narrow features, which need their nodes.
        """
        grids, t = self.grids, self.grids.period
        even = bends.min() > 0 and (bends == bends[grids.firsts][t]).all() and self.variance.all()
        if not even or len(t) < 5 / _RESPONSE_SPACING * len(grids.firsts):
            return grids, self.table, self.chain.mass, slice(None)
        s = np.arcsinh((grids.closing - self.mean[t]) / np.sqrt(self.variance)[t])
        kept = np.diff(np.floor(s / _RESPONSE_SPACING), prepend=np.inf) != 0
        kept[grids.firsts] = kept[grids.firsts - 1] = True
        thin = Grids(np.append(grids.nodes[0], grids.closing[kept]), np.append(1, np.bincount(t[kept])))
        x, left = thin.closing, kept.cumsum() - 1
        right = left + ~kept
        share = self.mass * (grids.closing - x[left]) / np.where(kept, 1, x[right] - x[left])
        mass = np.bincount(left, self.mass - share) + np.bincount(right, share)
        amounts = self.table.amounts[np.append(True, kept)[: len(self.table.amounts)]]
        return thin, thin.holding(amounts), np.append(1, mass), kept


def _rounds(grids: Grids, cost: float) -> Iterator[list[Task]]:
    """Yield the tasks of a backward pass, in rounds that can run side by side. Cheap periods share one call."""
    counts, end = grids.counts[:-1].tolist(), len(grids.counts) - 1
    while end:
        first, work = end, 0.0
        while first and counts[first - 1] * cost < _ONE_CALL and work < _LONGEST_CALL / 10:
            first, work = first - 1, work + counts[first - 1] * cost
        first = min(first, end - 1)
        parts = 1 if work else len(split(counts[first], cost))
        yield [(first, end, part, parts) for part in range(parts)]
        end = first
