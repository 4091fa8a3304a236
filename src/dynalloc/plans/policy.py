"""A rule for what to hold at any wealth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.inputs import Array


@dataclass(frozen=True, eq=False)
class Policy:
    """Amounts that are linear in wealth between nodes and beyond the end nodes.

    For period t, `nodes[t - 1]` holds two or more wealths in rising order, and `amounts[t - 1]` a row of n + 1 amounts
    for each. A node that is repeated, away from the ends, is a jump: at that wealth the later row applies.
    """

    nodes: tuple[Array, ...]
    amounts: tuple[Array, ...]

    def __call__(self, period: int, wealth: ArrayLike) -> Array:
        """Return the amounts for `period` (1..T) at each `wealth`: (..., n + 1) for a wealth of shape (...)."""
        nodes = self.nodes[period - 1]
        amounts = self.amounts[period - 1]
        x = np.asarray(wealth, float)
        cell = np.searchsorted(nodes[1:-1], x, side="right")  # the end cells reach without limit
        left = nodes[cell]
        right = nodes[cell + 1]
        slope = (amounts[cell + 1] - amounts[cell]) / (right - left)[..., None]
        nearer = cell + (x - left > right - x)  # exact at nodes, however wide the cell
        return amounts[nearer] + (x - nodes[nearer])[..., None] * slope
