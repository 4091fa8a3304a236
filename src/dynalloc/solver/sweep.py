"""The dynamic program for given rewards on given grids: a pass backward, then two forward."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from ..errors import UnboundedError
from ..inputs import Array
from ..objectives import mean_and_variance
from .forward import step_atoms, step_chain
from .model import Model, Rewards
from .primitives import Market, Slope
from .stage import EXACT, Work, solve_nodes
from .threads import Workers, split

_END = Slope.through(np.array([0.0, 1.0]), np.zeros(2), flat=True)  # nothing follows the last period
_TREE = 100_000  # leaves
_NOTHING = (np.empty(0), np.empty((0, 0)))


@dataclass
class Stage:
    """One period, solved at each of its nodes."""

    nodes: Array
    amounts: Array
    slopes: Array
    defects: Array  # how far each node is from optimal, where that is more than round-off
    future: Slope  # the next period's J'


class Sweep:
    """The optimal policy for `rewards`, the moments that it attains, and the dual chain that bounds its value.

    Arrays and lists have an entry for each period, from 0. `mass[t]` is the chain's distribution over the nodes at the
    start of period t, and `mean[t]` is the mean at its end.
    """

    def __init__(
        self,
        model: Model,
        workers: Workers,
        rewards: Rewards,
        grids: list[Array],
        known: list[Stage] | None = None,
        accuracy: float = EXACT,
    ) -> None:
        self.model, self.workers, self.rewards, self.grids = model, workers, rewards, grids
        self.stages = self._backward(known, accuracy)
        self.mean, self.variance, self.borrowing = np.zeros((3, model.horizon))
        self.mass: list[Array] = []
        self.extremes: list[Array] = []  # each node's least and greatest outcome
        self.totals = np.zeros((model.horizon, 5))  # see `step_chain`
        work = sum(len(grid) * len(market.odds) for grid, market in zip(grids, model.markets, strict=True))
        passes = [self._follow_chain(), self._follow_policy()]
        if work < 200_000:
            for each in passes:
                list(each)
        elif work < 20_000_000:
            workers.map(list, passes)
        else:  # a period at a time, so that Ctrl-C is seen
            for _ in grids:
                workers.map(next, passes)

    def _backward(self, known: list[Stage] | None, accuracy: float) -> list[Stage]:
        stages: list[Stage] = []
        future = _END
        for t in reversed(range(self.model.horizon)):
            market, nodes = self.model.markets[t], self.grids[t]
            stage = Stage(
                nodes, np.empty((len(nodes), len(market.lower))), np.empty(len(nodes)), np.empty(len(nodes)), future
            )
            guess = (known[t].nodes, known[t].amounts) if known else _NOTHING
            self.workers.map(partial(self._solve_part, t, stage, guess, accuracy), split(len(nodes), node_cost(market)))
            if stage.defects.max() == np.inf:
                raise UnboundedError(
                    f"the objective has no finite optimum: in period {t + 1}, ever larger short or borrowed positions "
                    "keep raising it. Limit the risk in that period or a later one, raise the cost of borrowing, or "
                    "forbid shorting"
                )
            future = Slope.through(nodes, stage.slopes, flat=self.model.compact)
            stages.append(stage)
        return stages[::-1]

    def _solve_part(self, t: int, stage: Stage, guess: tuple[Array, Array], accuracy: float, part: slice) -> None:
        market = self.model.markets[t]
        results = stage.amounts[part], stage.slopes[part], stage.defects[part]
        solve_nodes(
            market,
            self.rewards.at(t),
            stage.future,
            stage.nodes[part],
            *guess,
            accuracy,
            Work.sized_for(market),
            *results,
        )

    def _follow_chain(self) -> Iterator[None]:
        mass = np.zeros(len(self.grids[0]))
        mass[np.abs(self.grids[0] - self.model.start).argmin()] = 1
        for t, (market, stage) in enumerate(zip(self.model.markets, self.stages, strict=True)):
            self.mass.append(mass)
            self.extremes.append(np.empty((2, len(mass))))
            mass = np.zeros(len(stage.future.edges) - 2)
            results = mass, self.extremes[t], self.totals[t]
            step_chain(
                market,
                self.rewards.at(t),
                stage.future,
                stage.nodes,
                stage.amounts,
                self.mass[t],
                Work.sized_for(market),
                *results,
            )
            yield

    def _follow_policy(self) -> Iterator[None]:
        for t, (atoms, mass, borrowed) in enumerate(self.distributions()):
            self.mean[t], self.variance[t] = mean_and_variance(atoms, mass)
            self.borrowing[t] = borrowed
            yield

    def distributions(self, whole: bool = False) -> Iterator[tuple[Array, Array, float]]:
        """Yield each period's closing wealth under the policy, as atoms and their mass, and the expected borrowing.

        Atoms are merged cell by cell once they outnumber the nodes. With `whole`, a small tree is followed exactly, and
        what is yielded is the distribution before merging.
        """
        atoms, mass = np.array([self.model.start]), np.ones(1)
        sizes = [len(market.odds) for market in self.model.markets]
        exact = whole and prod(sizes) <= _TREE
        for t, stage in enumerate(self.stages):
            merge = not exact and len(atoms) * sizes[t] > 4 * len(stage.future.edges)
            if whole and merge:
                yield self._push(t, atoms, mass, merge=False)
            atoms, mass, borrowed = self._push(t, atoms, mass, merge)
            if not (whole and merge):
                yield atoms, mass, borrowed

    def _push(self, t: int, atoms: Array, mass: Array, merge: bool) -> tuple[Array, Array, float]:
        market, stage = self.model.markets[t], self.stages[t]
        edges = stage.future.edges
        sums = np.zeros((len(edges) - 1 if merge else 0, 6))
        new_atoms, new_mass = np.empty((2, 2 * len(sums) if merge else len(atoms) * len(market.odds)))
        scratch = self.model.bases[t].shape[1], Work.sized_for(market), sums
        count, borrowed = step_atoms(
            market, stage.nodes, stage.amounts, atoms, mass, edges, *scratch, new_atoms, new_mass
        )
        return new_atoms[:count], new_mass[:count], borrowed


def node_cost(market: Market) -> float:
    """Return a rough count of the operations needed to solve one node."""
    n, K = market.excess.shape
    return 300 + K * (20 + n + n * n / 20)
