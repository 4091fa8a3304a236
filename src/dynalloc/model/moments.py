"""Equally likely scenarios that have a given mean and covariance."""

from __future__ import annotations

import numpy as np

from .inputs import Array, check_size, whole_number


def matching_scenarios(mean: Array, covariance: Array, distribution: str, size: int | None, seed: int) -> Array:
    """Return gross returns, a row a scenario, whose mean is `1 + mean` and whose covariance is `covariance`.

    A sample of the distribution is moved to the nearest set of points that has exactly these moments.
    """
    if distribution not in ("lognormal", "normal"):
        raise ValueError(f"distribution must be 'lognormal' or 'normal', not {distribution!r}")
    size = max(200, 10 * len(mean)) if size is None else whole_number("size", size)
    check_size("scenarios", size)
    check_size("entities × scenarios", size * len(mean))
    spread, factor = _factorise(covariance)
    if size <= len(factor):
        raise ValueError(f"size must be at least {len(factor) + 1} to match this covariance, not {size}")
    gross = 1 + mean
    half = np.random.default_rng(seed).standard_normal(((size + 1) // 2, len(mean)))
    normal = np.vstack([half, -half])[:size]  # mirrored draws have no skew
    if len(half) <= len(factor):
        normal = np.random.default_rng(seed).standard_normal((size, len(mean)))
    if distribution == "normal":
        return gross + spread * _nearest(normal[:, : len(factor)] @ factor, factor)

    if (gross <= 0).any():
        raise ValueError("a lognormal return needs a net mean above -1")
    ratio = np.maximum(covariance / np.outer(gross, gross), -0.99)
    values, vectors = np.linalg.eigh(np.log1p(ratio))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    sample = gross * np.exp(normal @ root - 0.5 * (root**2).sum(axis=0))
    for _ in range(500):  # alternate between the right moments and positive returns
        sample = gross + spread * _nearest(sample / np.where(spread > 0, spread, 1), factor)
        if sample.min() >= 0:
            return sample
        sample = np.maximum(sample, 0.01 * gross)
    raise ValueError(f"{size} positive returns cannot have these moments: raise size, or use distribution='normal'")


def _factorise(covariance: Array) -> tuple[Array, Array]:
    """Return the standard deviations, and F of full row rank such that F'F is the correlation matrix."""
    if np.abs(covariance - covariance.T).max() > 1e-10 * np.abs(covariance).max():
        raise ValueError("covariance is not symmetric")
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    if values[0] < -1e-10 * max(values[-1], 0):
        lowest = np.linalg.eigvalsh(covariance)[0]
        raise ValueError(f"covariance is indefinite (not positive semidefinite): it has the eigenvalue {lowest:.3g}")
    kept = values > 1e-14 * len(values) * values[-1]
    return spread, (vectors[:, kept] * np.sqrt(values[kept])).T


def _nearest(sample: Array, factor: Array) -> Array:
    """Solve the Procrustes problem: the points nearest to `sample` with mean zero and covariance F'F."""
    left, _, right = np.linalg.svd((sample - sample.mean(axis=0)) @ factor.T, full_matrices=False)
    return np.sqrt(len(sample)) * left @ right @ factor
