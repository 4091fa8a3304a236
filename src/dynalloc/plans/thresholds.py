"""The paper's thresholds x*, read off a policy."""

from __future__ import annotations

import numpy as np

from ..model.inputs import Array

_NO_CASH = 1e-11  # of all the amounts at a node: less than this in the reference is round-off


def budget_thresholds(nodes: Array, amounts: Array) -> Array:
    """Return the wealths at which the reference's amount becomes zero, stops being zero, or changes sign.

    The policy is linear between the `nodes`, (N,), and holds `amounts`, (N, n + 1), at them. The reference is last.
    """
    cash = amounts[:, -1]
    sign = np.sign(cash) * (np.abs(cash) > _NO_CASH * np.abs(amounts).sum(axis=1))
    binds = (sign[:-1] == 0) & (sign[1:] == 0)  # by cell
    ends = nodes[1:-1][binds[:-1] != binds[1:]]

    # Where borrowing is free, the plan passes from debt to cash at one wealth.
    cell = np.flatnonzero(sign[:-1] * sign[1:] < 0)
    crossings = nodes[cell] - cash[cell] * np.diff(nodes)[cell] / np.diff(cash)[cell]
    return np.union1d(ends, crossings)
