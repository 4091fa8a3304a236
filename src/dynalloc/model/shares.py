"""Limits on holdings as a user gives them: `Share`, `max_weight` and `max_amount`, checked and combined."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .holdings import Condition, Holdings, assemble, in_conflict
from .inputs import Array, numbers, per_period
from .schedule import CAP, CEILING, FLOOR, PerPeriod, checked, expand

Names = tuple[Hashable, ...]

_PERCENT = 10  # even with leverage, a share of this size or more is taken for a percentage


@dataclass(frozen=True, repr=False)
class Share:
    """Limits on the share of current wealth in one entity, or in a list of them together. 0.6 is 60%.

    The reference may be among them. A negative `at_least` limits shorting, or on the reference, leverage.
    """

    entities: Any
    at_least: PerPeriod | None = None
    at_most: PerPeriod | None = None

    def __post_init__(self) -> None:
        several = isinstance(self.entities, Iterable) and not isinstance(self.entities, str)
        object.__setattr__(self, "entities", tuple(self.entities) if several else (self.entities,))
        if not self.entities or not all(isinstance(name, Hashable) for name in self.entities):
            raise ValueError(f"a Share needs an entity's name, or a flat list of names, not {list(self.entities)}")
        if self.at_least is None and self.at_most is None:
            raise ValueError(f"{self} limits nothing: give at_least, at_most or both")
        for name, allowed in (("at_least", FLOOR), ("at_most", CEILING)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked(name, getattr(self, name), allowed))

    def __repr__(self) -> str:
        entities = self.entities[0] if len(self.entities) == 1 else list(self.entities)
        given = [(name, getattr(self, name)) for name in ("at_least", "at_most")]
        return f"Share({entities!r}{''.join(f', {name}={value}' for name, value in given if value is not None)})"

    def members(self, names: Names) -> tuple[int, ...]:
        """Return the positions of the entities among `names`."""
        entities = (self.entities,) if self.entities in names else self.entities  # a name may be a tuple
        _check_known(str(self), entities, names)
        if len(set(entities)) < len(entities):
            raise ValueError(f"{self} names an entity twice")
        return tuple(sorted(map(names.index, entities)))

    def bounds(self, horizon: int) -> tuple[Array, Array]:
        """Return the floor and the ceiling in each period, which are infinite where there is none."""
        lower: Any = -np.inf if self.at_least is None else self.at_least
        upper: Any = np.inf if self.at_most is None else self.at_most
        return per_period(f"at_least of {self}", lower, horizon), per_period(f"at_most of {self}", upper, horizon)


def check_shares(shares: Any, horizon: int, compact: bool) -> tuple[Share, ...]:
    """Return the argument `shares` as a tuple."""
    given = [] if shares is None else [shares] if isinstance(shares, Share) else shares
    given = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(share, Share) for share in given):
        raise ValueError(f"shares must be a list such as [Share('stocks', at_most=0.6)], not {shares!r}")
    for share in given:
        lower, upper = share.bounds(horizon)
        _check_fractions(f"each limit of {share}", np.concatenate([lower, upper]), compact)
        if (crossed := np.flatnonzero(lower > upper)).size:
            t = crossed[0]
            raise ValueError(
                f"{share} has its floor {lower[t]:g} above its ceiling {upper[t]:g} in period {t + 1}: "
                "lower at_least, or raise at_most"
            )
    return given


def check_max_weight(limit: Any, names: Names, compact: bool) -> Array:
    """Return the largest share of each of entities 1..n. An entity that a mapping leaves out has no limit."""
    if isinstance(limit, Mapping | pd.Series):
        _check_known("max_weight", list(dict(limit)), names[:-1], names[-1])
        limit = [limit.get(name, 1.0 if compact else np.inf) for name in names[:-1]]
    shares = numbers("max_weight", limit, least=0, infinite=not compact)
    if shares.ndim and shares.shape != (len(names) - 1,):
        raise ValueError(f"max_weight needs one number, a mapping by name, or {len(names) - 1} numbers")
    _check_fractions("max_weight", shares, compact)
    return np.broadcast_to(shares, len(names) - 1)


def check_max_amount(limit: Any, names: Names, horizon: int) -> dict[Hashable, Array]:
    """Return the most money in each period for each entity that has such a limit."""
    if not isinstance(limit, Mapping | pd.Series):
        if not isinstance(most := checked("max_amount", limit, CAP), float):
            raise ValueError("max_amount needs one number, or a mapping by name such as {'plant': [2.0, 2.5, 3.0]}")
        limit = dict.fromkeys(names[:-1], most)
    _check_known("max_amount", list(dict(limit)), names[:-1], names[-1])
    return {name: expand(f"max_amount of {name!r}", most, CAP, horizon) for name, most in dict(limit).items()}


def holdings_by_period(
    names: Names, horizon: int, always: Sequence[Condition], shares: Sequence[Share], most: Mapping[Hashable, Array]
) -> tuple[Holdings, ...]:
    """Return each period's `Holdings`, or raise a `ValueError` that names the limits in conflict."""
    ranges = [(str(share), share.members(names), *share.bounds(horizon)) for share in shares]
    capacities = [(f"max_amount of {name!r}", (names.index(name),), money) for name, money in most.items()]
    built: dict[tuple[Condition, ...], Holdings] = {}
    periods = []
    for t in range(horizon):
        own = [Condition(label, members, lower[t], upper[t]) for label, members, lower, upper in ranges]
        own += [Condition(label, members, most=money[t]) for label, members, money in capacities]
        key = tuple(condition for condition in own if np.isfinite(condition[2:]).any())
        if key not in built:
            if (holdings := assemble([*always, *key], len(names))) is None:
                raise ValueError(_conflict(in_conflict([*always, *key], len(names)), t + 1))
            built[key] = holdings
        periods.append(built[key])
    return tuple(periods)


def _conflict(labels: list[str], period: int) -> str:
    text = f"in period {period}, no shares that add up to 1 meet {' and '.join(labels)}"
    if any(label.startswith("max_amount") for label in labels):
        return f"{text} once wealth is large: leave an entity without max_amount free to take the rest"
    return f"{text}: ease or remove {'one of them' if len(labels) > 1 else 'it'}"


def _check_fractions(name: str, shares: Array, compact: bool) -> None:
    finite = shares[np.isfinite(shares)]
    if (wrong := finite[np.abs(finite) > 1 if compact else np.abs(finite) >= _PERCENT]).size:
        scale = "from 0 to 1" if compact else f"below {_PERCENT} in size"
        raise ValueError(
            f"{name} is a share of wealth {scale}, not {wrong[0]:g}: for {wrong[0]:g}%, give {wrong[0] / 100:g}"
        )


def _check_known(what: str, given: Sequence[Hashable], known: Names, reference: Hashable = None) -> None:
    if unknown := [name for name in given if name not in known]:
        near = get_close_matches(str(unknown[0]), [str(name) for name in known], n=1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        if reference is not None and reference in unknown:
            hint = ". The reference takes the rest: limit it with a Share"
        raise ValueError(f"{what} names {unknown}, but only {list(known)} can have a limit{hint}")
