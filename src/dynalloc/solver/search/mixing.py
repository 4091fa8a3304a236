"""Mix the bounds of several passes. Where the best level lies at a kink, no one pass's bound is good enough.

On either side of the kink the bound's plane tilts, so it is high at one end of the levels' range. But a mix of planes
is a bound too, and the right mix is flat.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from ...model.inputs import Array
from ..passes.bound import Plane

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
