"""Measures of a discrete distribution: `wealth`, (m,), in any order, and its probabilities `mass`, (m,)."""

from __future__ import annotations

import numpy as np

from .inputs import Array

NO_VARIANCE = 1e-20  # a variance below this share of the squared money is round-off


def mean_and_variance(wealth: Array, mass: Array) -> tuple[float, float]:
    """Return E[x] and E[(x − E[x])²]. They are measured from the likeliest wealth, so a constant has no variance."""
    likeliest = wealth[np.argmax(mass)]
    shift = mass @ (wealth - likeliest)
    return float(likeliest + shift), float(mass @ (wealth - likeliest - shift) ** 2)


def worst_mean(wealth: Array, mass: Array, confidence: float) -> float:
    """Return the mean of the worst 1 − `confidence` of wealth: the conditional value at risk, as a wealth.

    With α = 1 − confidence and q the quantile function, it is ∫₀^α q(p) dp / α. An atom on the edge counts in part.
    """
    order = np.argsort(wealth)
    tail = 1 - confidence
    return float(np.diff(np.minimum(np.cumsum(mass[order]), tail), prepend=0) @ wealth[order] / tail)


def shortfall(wealth: Array, mass: Array, target: float, order: int) -> float:
    """Return E[((target − x)^+)^order]."""
    return float(mass @ np.maximum(target - wealth, 0) ** order)
