"""Mix what several passes found. Where the best level or price lies at a kink, no one pass is good enough.

On either side of the kink the bound's plane tilts, and the policy breaks a limit or leaves it unused. But a mix of
planes is a bound, and a mix of two policies that are nearly best at the same prices is nearly best too.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import linprog

from ...model.inputs import Array
from ..kernels.layout import Table
from ..kernels.sweep import Grids, Sweep
from ..passes.bound import Plane
from ..passes.state import Outcome

_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


def mix_planes(planes: list[Plane], prices: list[Array]) -> tuple[float, Array]:
    """Return the least bound that a mix of the passes' planes proves, and that mix of their `prices`.

    The shares are the duals of the linear program

        maximise h over h and the levels q within reach, with h ≤ height + tilt · (q − levels) for every plane.

    The mixed plane is then added up afresh, so the program's tolerances play no part in the proof.
    """
    last = planes[-1]
    tilts = np.array([plane.tilt for plane in planes])
    heights = np.array([plane.height + plane.tilt @ (last.levels - plane.levels) for plane in planes])
    used = tilts.any(axis=0)
    ranges = [(None, None), *(last.reach - last.levels).T[used]]
    rows = np.column_stack([np.ones(len(tilts)), -tilts[:, used]])
    found = linprog(-np.eye(len(ranges))[0], rows, heights - last.height, bounds=ranges, options=_EXACTLY)
    if not found.success:
        return np.inf, prices[-1]
    shares = np.abs(found.ineqlin.marginals)
    shares /= shares.sum()
    mixed = last._replace(height=float(shares @ heights), tilt=shares @ tilts)
    return mixed.highest(), np.tensordot(shares, prices, 1)


def mix_policies(first: Outcome, second: Outcome, share: float) -> Outcome:
    """Return the outcome of holding, at each wealth, `share` of the second's amounts and the rest of the first's."""
    policy = first.policy
    nodes = []
    amounts = []
    for t in range(first.model.horizon):
        (x, v), (z, w) = _rule(policy.table, t), _rule(second.policy.table, t)
        both = np.union1d(x, z)
        both = both[(both >= max(x[0], z[0])) & (both <= min(x[-1], z[-1]))]
        nodes.append(both)
        amounts.append((1 - share) * make_interp_spline(x, v, 1)(both) + share * make_interp_spline(z, w, 1)(both))
    nodes.append(_rule(policy.table, -2)[0])  # final wealth
    grids = Grids(np.concatenate(nodes), np.array([len(x) for x in nodes]))
    sweep = Sweep(policy.markets, policy.workers, grids, grids.holding(np.vstack(amounts)), policy.atoms.wealth[0])
    mixed = Outcome(first.model, sweep)
    mixed.doubt = max(first.doubt, second.doubt)
    return mixed


def _rule(table: Table, t: int) -> tuple[Array, Array]:
    """Return the nodes and the amounts at time t."""
    part = slice(table.starts[t], table.starts[t + 1])
    return table.nodes[part], table.amounts[part]
