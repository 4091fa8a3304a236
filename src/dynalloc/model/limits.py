"""Limits on risk, for `Objective.subject_to`. Each holds in every period that its arguments cover."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .inputs import Array
from .measures import mean_and_variance, shortfall, worst_mean
from .schedule import CAP, FLOOR, PROBABILITY, SIGNED, PerPeriod, Schedule, Scheduled


@dataclass(frozen=True)
class Limit(Scheduled, ABC):
    """Base class of the limits: sense · measure ≤ sense · level, where `LEVEL` names the argument with the level.

    A period that any of a limit's mappings leaves out has no limit, and so an infinite level.
    """

    NAME: ClassVar[str]  # of its columns in a summary
    LEVEL: ClassVar[str]
    SENSE: ClassVar[int]  # 1 for a ceiling, −1 for a floor
    _RANGES = {"cap": CAP, "limit": CAP, "floor": FLOOR, "target": SIGNED, "confidence": PROBABILITY}
    _FIXED = ("order",)

    @abstractmethod
    def measure(self, period: int, wealth: Array, mass: Array) -> float:
        """Return what is limited in `period` (1..T), if `wealth` has probabilities `mass`."""

    def each(self, name: str, horizon: int) -> Array:
        """Return the argument `name` in each of `horizon` periods. The level is infinite where a mapping has a gap."""
        values = super().each(name, horizon)
        if name == self.LEVEL:
            for argument in vars(self).values():
                if isinstance(argument, Schedule):
                    values = np.where([t + 1 in argument for t in range(horizon)], values, self.SENSE * np.inf)
        return values

    def levels(self, horizon: int) -> Array:
        """Return the cap or floor in each of `horizon` periods, which is infinite where there is none."""
        return self.each(self.LEVEL, horizon)

    def excess(self, values: Array, money: float) -> Array:
        """Return sense · (value − level) / |level|, the share by which the limit is broken: −inf where there is none.

        Args:
            values: what the limit measures, (..., T). The result has the same shape.
            money: the scale on which a level near zero is judged.
        """
        levels = self.levels(values.shape[-1])
        least = (1e-4 * money) ** (2 if isinstance(self, MaxVariance) else getattr(self, "order", 1))
        return self.SENSE * (values - levels) / np.maximum(np.abs(np.where(np.isinf(levels), 0, levels)), least)

    def moved_to(self, levels: Array) -> Self:
        """Return this limit with other `levels`, (T,). The infinite ones are left out."""
        finite = {t: level for t, level in enumerate(levels, 1) if np.isfinite(level)}
        return replace(self, **{self.LEVEL: levels if len(finite) == len(levels) else finite})


@dataclass(frozen=True)
class MaxVariance(Limit):
    """Var[x] ≤ cap."""

    NAME = "max_variance"
    LEVEL = "cap"
    SENSE = 1

    cap: PerPeriod

    def measure(self, period: int, wealth: Array, mass: Array) -> float:
        return mean_and_variance(wealth, mass)[1]


@dataclass(frozen=True)
class MinMean(Limit):
    """E[x] ≥ floor."""

    NAME = "min_mean"
    LEVEL = "floor"
    SENSE = -1

    floor: PerPeriod

    def measure(self, period: int, wealth: Array, mass: Array) -> float:
        return mean_and_variance(wealth, mass)[0]


@dataclass(frozen=True)
class MinCVaR(Limit):
    """The mean of the worst 1 − confidence of x is at least `floor`."""

    NAME = "min_cvar"
    LEVEL = "floor"
    SENSE = -1

    floor: PerPeriod
    confidence: PerPeriod = 0.95

    def measure(self, period: int, wealth: Array, mass: Array) -> float:
        return worst_mean(wealth, mass, self.at("confidence", period))


class OfOrder(Scheduled):
    """A limit or an objective on a shortfall, whose `order` must be 1 or 2."""

    order: int

    def __post_init__(self) -> None:
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order!r}")
        object.__setattr__(self, "order", int(self.order))
        super().__post_init__()


@dataclass(frozen=True)
class MaxShortfall(OfOrder, Limit):
    """E[((target − x)^+)^order] ≤ limit, of order 1 or 2."""

    NAME = "max_shortfall"
    LEVEL = "limit"
    SENSE = 1

    target: PerPeriod
    limit: PerPeriod
    order: int = 1

    def measure(self, period: int, wealth: Array, mass: Array) -> float:
        return shortfall(wealth, mass, self.at("target", period), self.order)


def labels(limits: Sequence[Limit]) -> list[str]:
    """Return a name for each limit, with a number on the second of a kind and on later ones."""
    names = [limit.NAME for limit in limits]
    return [f"{name}_{names[:i].count(name) + 1}" if name in names[:i] else name for i, name in enumerate(names)]
