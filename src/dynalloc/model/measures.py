"""Measures of a discrete distribution: wealths, and their probabilities `mass`."""

from __future__ import annotations

import numpy as np

from .inputs import Array


def mean_and_variance(wealth: Array, mass: Array) -> tuple[float, float]:
    """Return the first two moments. A constant has a variance of exactly zero."""
    likeliest = wealth[np.argmax(mass)]
    shift = mass @ (wealth - likeliest)
    return float(likeliest + shift), float(mass @ (wealth - likeliest - shift) ** 2)


def worst_mean(wealth: Array, mass: Array, confidence: float) -> float:
    """Return the mean of the worst 1 − `confidence` of wealth: the conditional value at risk, as a wealth."""
    order, tail = np.argsort(wealth), 1 - confidence
    return float(np.diff(np.minimum(np.cumsum(mass[order]), tail), prepend=0) @ wealth[order] / tail)


def shortfall(wealth: Array, mass: Array, target: float, order: int) -> float:
    """Return E[((target − x)^+)^order]."""
    return float(mass @ np.maximum(target - wealth, 0) ** order)
