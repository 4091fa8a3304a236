"""The paper's thresholds x*, read off a policy."""

from __future__ import annotations

import numpy as np

from ..model.inputs import Array

_NO_CASH = 1e-11  # of all the amounts at a node: less than this in the reference is round-off


def cash_signs(cash: Array, held: Array) -> Array:
    """Return 1 at each node that holds `cash` (N,), −1 in debt, and 0 where the budget binds. `held` is Σ |amounts|."""
    return np.sign(cash) * (np.abs(cash) > _NO_CASH * held)


def budget_thresholds(nodes: Array, amounts: Array) -> Array:
    """Return the wealths at which the reference's amount becomes zero, stops being zero, or changes sign.

    The policy is linear between the `nodes`, (N,), and holds `amounts`, (N, n + 1), at them. The reference is last.
    """
    cash = amounts[:, -1]
    sign = cash_signs(cash, np.abs(amounts).sum(axis=1))
    at_nodes = nodes[1:-1][(sign[1:-1] == 0) & (sign[:-2] != sign[2:])]

    # Where borrowing is free, the plan passes from debt to cash at one wealth, which need not be a node.
    cell = np.flatnonzero(sign[:-1] * sign[1:] < 0)
    crossings = nodes[cell] - cash[cell] * np.diff(nodes)[cell] / np.diff(cash)[cell]
    return np.union1d(at_nodes, crossings)
