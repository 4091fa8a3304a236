"""Variance caps: the caps of zero, whether the caps can be met at all, and the start of the search."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np

from ..errors import ConvergenceError, InfeasibleError
from ..inputs import Array
from .concave import Candidate, capped_candidates, priced_candidates
from .guess import prices_and_means
from .model import Model
from .prices import Prices
from .search import Progress, Search
from .sweep import Sweep
from .threads import Workers

LEAST_STD = 1e-7  # relative to wealth: a smaller cap is raised to this, unless the reference alone must be held
EDGE = 1e-6  # caps that are this near (relative) to the least attainable are raised by as much


def prepare(model: Model, workers: Workers, progress: Progress) -> Model:
    """Return the model with caps that leave some room, or raise `InfeasibleError`."""
    zero, riskless = np.flatnonzero(model.cap == 0), model.riskless_periods()
    while len(zero) and not (zero[-1] < riskless and _forces_reference(model, zero[-1] + 1)):
        zero = zero[:-1]
    locked = zero[-1] + 1 if len(zero) else 0
    model = model.locked(locked)
    model.cap = np.maximum(model.cap, (LEAST_STD * np.maximum(np.abs(model.reference_path()), 1)) ** 2)
    model.cap[:locked] = np.inf
    if np.isfinite(model.cap[riskless:]).any():
        model.cap = _attainable(model, workers, progress)
    return model


def candidates(
    model: Model, workers: Workers, tolerance: float, progress: Progress, warm: Sweep | None
) -> tuple[Search, Iterator[Candidate]]:
    """Start the search under the caps of a prepared model."""
    capped, std = np.isfinite(model.cap), np.sqrt(model.cap)
    typical = model.typical_std()
    std = np.where(capped, np.minimum(std, 3 * typical) if model.compact else std, typical)
    curvature, mean = prices_and_means(model, std)
    rewards, path = model.rewards.but(curvature=curvature, centre=mean), model.reference_path()
    if warm is not None and np.array_equal(capped, np.isfinite(warm.model.cap)) and capped.any():
        ratio = np.sqrt(np.median(warm.model.cap[capped] / model.cap[capped]))
        rewards = rewards.but(
            curvature=warm.rewards.curvature * ratio, centre=path + (warm.rewards.centre - path) / ratio
        )
    search = Search(model, workers, tolerance, progress, rewards, std, warm)
    if not capped.any():
        return search, priced_candidates(search)
    return search, capped_candidates(search, Prices(model.cap), search.allowed)


def _forces_reference(model: Model, periods: int) -> bool:
    """Whether holding a riskless reference throughout is the only way to end `periods` periods with no variance."""
    return all(growth != 0 and sharpe < np.inf for growth, sharpe in model.trade_offs[:periods])


def _attainable(model: Model, workers: Workers, progress: Progress) -> Array:
    """Minimise the sum of the relative excesses over the caps. A bound above zero proves that they cannot be met."""
    progress("checking that the caps can be met")
    least, none = copy(model), np.zeros(model.horizon)
    least.cost = none
    least.markets = [market._replace(gain=0 * market.gain) for market in model.markets]
    least.rewards = model.rewards.but(weight=none, centre=model.reference_path())
    capped, typical = np.isfinite(model.cap), model.typical_std()
    ceiling = np.where(capped, 1 / np.maximum(model.cap, 1e-4 * typical**2), 0)
    search = Search(least, workers, 1e-3, progress, least.rewards.but(curvature=ceiling), typical)
    units = np.where(capped, model.cap, 0) * ceiling  # each cap's size in the objective
    edge = EDGE * units[capped].min()

    def allowance(objective: float) -> float:
        return max((1e-3 if found.bound < 0 else 0.5) * abs(objective), 0.3 * edge)  # the sign first, then the size

    for found in capped_candidates(search, Prices(model.cap, ceiling), allowance):
        variance = found.sweep.variance
        if (variance <= model.cap * (1 - EDGE)).all():
            return model.cap
        if found.bound < 0 and found.gap <= allowance(found.objective) and (variance > model.cap * (1 + EDGE)).any():
            raise _infeasible(model, variance)
        if found.gap <= edge and (variance <= model.cap * (1 + 2 * EDGE)).all():
            return np.maximum(model.cap, variance * (1 + EDGE))
    if found.bound < 0:
        raise _infeasible(model, found.sweep.variance)
    raise ConvergenceError("could not tell whether the caps can be met: they are at the very edge. Raise them a little")


def _infeasible(model: Model, variance: Array) -> InfeasibleError:
    given, needed = model.given_cap * model.money**2, variance * (1 + 10 * EDGE) * model.money**2
    over = variance > model.cap
    relative = np.where(over, 1 - model.cap / np.maximum(variance, 1e-300), 0)
    fault = np.flatnonzero(relative > min(1e-3, 0.1 * relative.max()))
    attainable = np.where(variance > model.cap * (1 - 10 * EDGE), np.maximum(needed, given), given)
    rises = [f"period {t + 1} from {given[t]:.6g} to {attainable[t] * (1 + 5e-6):.6g}" for t in fault]
    listed = "; ".join(rises[:8]) + (f"; and {len(rises) - 8} more" if len(rises) > 8 else "")
    message = f"no policy meets the variance caps. They can be met if the caps rise: {listed}"
    return InfeasibleError(message, (fault + 1).tolist(), attainable.tolist())
