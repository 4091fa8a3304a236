"""Evaluate and differentiate a user's function of each period's mean and variance."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from .model import Model

PeriodValue = Callable[[int, float, float], float]  # (period from 0, mean, variance), all in the user's units


class Derivatives(NamedTuple):
    """Derivatives in (means, −variances), in the model's units."""

    gradient: Array
    hessian: Array


def blurred(mean: Array, variance: Array, tolerance: float) -> Array:
    """Return the variances plus a trifle. That rounds off the corner which value at risk has at no variance."""
    return variance + (np.clip(0.002 * tolerance, 1e-9, 1e-6) * (np.abs(mean) + 1e-3)) ** 2


def total(value: PeriodValue, model: Model, mean: Array, variance: Array) -> float:
    """Return the sum over periods, or -inf where the function is not defined."""
    return sum(_at(value, model, t, mean[t], variance[t]) for t in range(model.horizon))


def differentiate(value: PeriodValue, model: Model, mean: Array, variance: Array) -> Derivatives:
    """Take central differences in the mean and the standard deviation, in which value at risk is linear.

    The variances must be above zero: see `blurred`.
    """
    T = model.horizon
    size = np.abs(mean) + np.sqrt(variance) + 1e-3
    gradient, hessian = np.zeros(2 * T), np.zeros((2 * T, 2 * T))
    for t in range(T):
        std = variance[t] ** 0.5
        h = min(0.5 * std, max(1e-4 * std, 1e-5 * size[t]))
        for _ in range(4):  # nearer, if the function's domain ends close by
            f = np.array([[_at(value, model, t, mean[t] + i, (std + j) ** 2) for j in (-h, 0, h)] for i in (-h, 0, h)])
            if np.isfinite(f).all():
                break
            h /= 30
        where = f"at a mean of {mean[t] * model.money:.6g} and a variance of {(std * model.money) ** 2:.6g}"
        if not np.isfinite(f).all():
            raise ValueError(f"the utility function of period {t + 1} has no finite value {where}")
        noise = 2e-15 * np.abs(f).max()
        rise, fall = f[2, 1] - f[0, 1], f[1, 0] - f[1, 2]
        if min(rise, fall) < -max(50 * noise, 1e-9 * max(rise, fall)):
            fault = "falls as the mean rises" if rise < fall else "rises with the variance"
            raise ValueError(
                f"the utility function must rise in the mean and fall in the variance, but in period {t + 1} it "
                f"{fault} {where}"
            )
        second = np.array(
            [
                f[2, 1] - 2 * f[1, 1] + f[0, 1],
                f[1, 2] - 2 * f[1, 1] + f[1, 0],
                (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4,
            ]
        )
        by_mean, by_std, by_both = np.where(np.abs(second) > 4 * noise, second, 0) / h**2
        gradient[t], gradient[T + t] = max(rise, 0) / (2 * h), max(fall, 0) / (4 * h * std)
        hessian[t, t], hessian[T + t, T + t] = by_mean, (by_std + 2 * gradient[T + t]) / (4 * std**2)
        hessian[t, T + t] = hessian[T + t, t] = -by_both / (2 * std)
    return Derivatives(gradient, hessian)


def _at(value: PeriodValue, model: Model, t: int, mean: float, variance: float) -> float:
    try:
        with np.errstate(all="ignore"):
            result = value(t, np.float64(mean * model.money), np.float64(variance * model.money**2))
    except (ArithmeticError, ValueError):  # such as math.log of a negative number
        return -np.inf
    return result / model.worth if isfinite(result) else -np.inf
