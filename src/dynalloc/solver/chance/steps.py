"""The value of the dynamic program on a probability, which is a step function of wealth.

More wealth never hurts: the same shares then end higher in every scenario. So the value rises with wealth, and it is
known once we know, for each of its levels, the least wealth that attains it and the portfolio that does so.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model.inputs import Array, Values

# A threshold is aimed at from this far above, relatively, so that round-off never decides whether it was passed.
MARGIN = 1e-12
LEAST_RISE = 1e-13  # a rise in value no larger than this is round-off, and no step
FEW_STEPS = 64  # describe the value at wealths that cannot occur, so that the policy is still sensible there


@dataclass(frozen=True)
class Steps:
    """From `wealth[j]` upwards, the portfolio `choice[j]` attains at least `value[j]`. Both rise.

    `wealth[0]` is 0, or −inf where there can be debt.
    A choice is two numbers: a line of the period's `Family`, and how far along it to go, from 0 to 1.
    """

    wealth: Array  # (S,)
    value: Array  # (S,)
    choice: Array  # (S, 2)

    def __call__(self, wealth: Values) -> Array:
        return self.value[np.searchsorted(self.wealth, wealth, side="right") - 1]

    def __len__(self) -> int:
        return len(self.wealth)

    def take(self, index: np.ndarray) -> Steps:
        return Steps(self.wealth[index], self.value[index], self.choice[index])

    def improved(self, wealth: Array, value: Array, choice: Array | None = None) -> Steps:
        """The upper envelope of these steps and some more, in any order. By default they hold the safest portfolio."""
        choice = np.zeros((len(wealth), 2)) if choice is None else choice
        better = np.isfinite(wealth) & (value > self(wealth) + LEAST_RISE)
        both = Steps(
            np.append(self.wealth, wealth[better]),
            np.append(self.value, value[better]),
            np.vstack([self.choice, choice[better]]),
        )
        both = both.take(np.argsort(both.wealth, kind="stable"))

        # Keep the steps that beat all poorer ones, and of those at one wealth, the last.
        both = both.take(np.diff(np.maximum.accumulate(both.value), prepend=-np.inf) > LEAST_RISE)
        return both.take(np.diff(both.wealth, append=np.inf) > 0)

    def solvent(self) -> Steps:
        """The steps from a wealth of zero upwards."""
        kept = self.take(np.arange(np.searchsorted(self.wealth, 0, side="right") - 1, len(self)))
        return Steps(np.maximum(kept.wealth, 0), kept.value, kept.choice)

    def thinned(self, low: float, high: float) -> Steps:
        """Keep every step between two wealths, and only a few of the others."""
        first, last = np.searchsorted(self.wealth, [low, high], side="right") - 1
        few = np.searchsorted(self.value, np.linspace(self.value[0], self.value[-1], FEW_STEPS))
        return self.take(np.union1d(np.arange(first, last + 1), few))


def flat(value: float = 0.0, start: float = 0.0) -> Steps:
    """The same value at every wealth from `start`, with the safest portfolio."""
    return Steps(np.array([start]), np.array([value]), np.zeros((1, 2)))


def reward(later: Steps, target: float, weight: float, inflow: float, scale: float) -> Steps:
    """Return W(y) = weight · 1[y + inflow > target] + later(y + inflow), for the period's proceeds y.

    Each edge moves up by `MARGIN` times its own size, or times `scale` if that is more.
    """
    edges = later.wealth[1:] + MARGIN * np.maximum(np.abs(later.wealth[1:]), scale)
    rises = np.diff(later.value)
    if weight > 0:
        edges = np.append(edges, target + MARGIN * max(abs(target), scale))
        rises = np.append(rises, weight)
    order = np.argsort(edges)
    value = later.value[0] + np.cumsum(rises[order])
    return flat(later.value[0], -np.inf).improved(edges[order] - inflow, value)
