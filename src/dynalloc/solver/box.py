"""A small quadratic program with bounds."""

from __future__ import annotations

import numpy as np

from ..inputs import Array


def box_minimum(hessian: Array, pull: Array, low: Array, high: Array) -> Array:
    """Minimise s'Hs/2 − pull·s between `low` and `high`, for a positive definite H."""
    scale = np.sqrt(np.diag(hessian))
    matrix, right = hessian / np.outer(scale, scale) + 1e-12 * np.eye(len(pull)), pull / scale
    bottom, top = low * scale, high * scale
    below, above = (bottom >= 0) & (right < 0), (top <= 0) & (right > 0)
    for _ in range(25):  # guessing which bounds hold usually settles in a few rounds
        free = ~(below | above)
        s = np.where(below, bottom, np.where(above, top, 0.0))
        s[free] = np.linalg.solve(matrix[free][:, free], (right - matrix @ s)[free])
        force = right - matrix @ s
        guess = np.where(free, s < bottom, below & (force <= 0)), np.where(free, s > top, above & (force >= 0))
        if (guess[0] == below).all() and (guess[1] == above).all():
            return np.where(below, low, np.where(above, high, s / scale))
        below, above = guess
    from scipy.optimize import lsq_linear

    root = np.linalg.cholesky(matrix)
    limits = bottom, np.maximum(top, np.nextafter(bottom, np.inf))
    found = lsq_linear(root.T, np.linalg.solve(root, right), limits, method="bvls", tol=1e-15)
    return np.where(found.active_mask < 0, low, np.where(found.active_mask > 0, high, found.x / scale))
