"""From the options of `dynalloc plan`, or of the notebook that mirrors it, to a problem and its caps."""

from __future__ import annotations

import csv
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dynalloc as da

from ..errors import ConvergenceError
from ..inputs import Array, per_period
from ..objectives import VarianceCaps
from ..plan import Plan
from ..problem import Problem
from ..reading import read_returns
from ..scenarios import Scenarios

Numbers = str | float | Sequence[str | float]

_LIST = re.compile(r"\s*\[(.*)\]\s*")
_NEEDS_HISTORY = "needs a history, but outcomes with their own odds have no order in time."
_A_YEAR = {"day": 252, "week": 52, "fortnight": 26, "month": 12, "quarter": 4, "half-year": 2}


@dataclass(frozen=True)
class Request:
    """What was read, and what is to be solved. `returns` has a column for each entity, and none for the odds."""

    files: list[Path]
    returns: pd.DataFrame
    problem: Problem
    objective: VarianceCaps
    tolerance: float
    riskless: float | None
    volatility: float | None
    time_limit: float | None
    problem_from: Callable[[pd.DataFrame], Problem]  # the same problem on other rows
    shrink: bool
    calibrate: bool
    known_odds: bool

    @property
    def period(self) -> str | None:
        """The length of a period, such as "month", or None if the files do not say."""
        return self.returns.attrs.get("period")

    def solve(self, progress: bool | Callable[[str], None] = False) -> tuple[Plan, ConvergenceError | None]:
        """The plan and None, or under a time limit, the best plan so far and the error that says how far it got."""
        options: dict[str, Any] = {"tolerance": self.tolerance, "progress": progress, "time_limit": self.time_limit}
        goal = self._goal(self.returns, progress)
        try:
            return da.solve(self.problem, goal, **options), None
        except ConvergenceError as error:
            if self.time_limit is None or error.plan is None:
                raise
            return error.plan, error

    def backtest(self, progress: bool | Callable[[str], None] = False, **walk: Any) -> da.Backtest:
        """Follow this request's plans through the rows after each window."""
        if self.known_odds:
            raise ValueError(f"a backtest {_NEEDS_HISTORY}")

        def fit(rows: pd.DataFrame, _: Any) -> Plan:
            return self._fit(rows, self._goal(rows))

        return da.backtest(self.returns, fit, self.objective, progress=progress, **walk)

    def _goal(self, rows: pd.DataFrame, progress: bool | Callable[[str], None] = False) -> da.Objective:
        return da.calibrate(rows, self._fit, self.objective, progress=progress) if self.calibrate else self.objective

    def _fit(self, rows: pd.DataFrame, goal: da.Objective) -> Plan:
        return da.solve(self.problem_from(rows), goal, tolerance=self.tolerance, time_limit=self.time_limit)


def prepare(
    files: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    horizon: int | None,
    riskless: str | float | None = None,
    reference: str | None = None,
    wealth: str | float = 1.0,
    volatility: str | float | None = None,
    max_std: Numbers | None = None,
    weights: Numbers = 1.0,
    inflow: Numbers = 0.0,
    max_weight: str | float | Mapping[str, str | float] | None = None,
    short: bool = False,
    borrow_cost: Numbers | None = None,
    tolerance: str | float = 1e-4,
    time_limit: str | float | None = None,
    shrink: bool = False,
    calibrate: bool = False,
    kind: str | Sequence[str] = "returns",
    columns: str | Sequence[str] | None = None,
    probabilities: str | None = None,
    **reading: Any,
) -> Request:
    """Read the files and build the problem. Each option may be a number, a list, or text as on the command line."""
    if horizon is None:
        raise ValueError("give horizon=, the number of periods to plan.")
    if (riskless is None) == (reference is None):
        raise ValueError("give either riskless=, a rate for one period, or reference=, the name of a column.")
    if (volatility is None) == (max_std is None):
        raise ValueError("give either volatility=, a share of wealth, or max_std=, an amount of money.")
    rate = None if riskless is None else _rate("riskless", riskless, largest=1)
    spread = None if volatility is None else _rate("volatility", volatility, largest=5)
    if not 0 < (allowed := number("tolerance", tolerance)) < 1:
        raise ValueError(f"tolerance= must lie between 0 and 1, not {tolerance}.")
    seconds = None if time_limit is None else number("time_limit", time_limit)
    if seconds is not None and seconds <= 0:
        raise ValueError(f"time_limit= must be a number of seconds above 0, not {time_limit}.")

    if isinstance(files, str) and _LIST.fullmatch(files) and not Path(files).exists():
        files = _items(files)
    paths = [Path(path).expanduser() for path in ([files] if isinstance(files, str | PathLike) else files)]
    reference = None if reference is None else str(reference)
    wanted = None if columns is None else _items(columns)
    if wanted and reference and reference not in wanted:
        wanted.append(reference)
    kinds = _items(kind)
    reading["kind"] = kinds[0] if len(kinds) == 1 else kinds
    reading["dayfirst"] = _switch("dayfirst", reading.get("dayfirst"))
    returns = read_returns(*paths, columns=wanted, probabilities=probabilities, **reading)
    odds = _odds(returns.pop(probabilities)) if probabilities else None
    if list(returns) == [reference]:
        raise ValueError(f"{reference!r} is the only column, so it cannot be the reference. Use riskless= instead.")
    shrink, calibrate = bool(_switch("shrink", shrink)), bool(_switch("calibrate", calibrate))
    if odds is not None and (shrink or calibrate):
        raise ValueError(f"{'shrink' if shrink else 'calibrate'}= {_NEEDS_HISTORY}")
    problem_on = partial(
        Problem,
        horizon=horizon,
        wealth=number("wealth", wealth),
        long_only=not _switch("short", short),
        borrow_cost=None if borrow_cost is None else _numbers("borrow_cost", borrow_cost, horizon),
        inflow=_numbers("inflow", inflow, horizon),
        max_weight=_shares(max_weight),
    )

    def problem_from(rows: pd.DataFrame) -> Problem:
        holder: dict[str, Any] = {"riskless": rate, "reference": reference}
        return problem_on(Scenarios.from_returns(rows, **holder, probabilities=odds, shrink=shrink))

    problem = problem_from(returns)
    caps = _numbers("max_std", max_std, horizon) if max_std is not None else _growing_caps(spread or 0.0, problem)
    objective = VarianceCaps(caps**2, _numbers("weights", weights, horizon))
    history = problem_from, shrink, calibrate, odds is not None
    request = Request(paths, returns, problem, objective, allowed, rate, spread, seconds, *history)
    _warn_of_likely_slips(request)
    return request


def number(name: str, value: object) -> float:
    """One number, which may be written as a percentage."""
    text = str(value).strip()
    try:
        result = float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except ArithmeticError:
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and name != "max_std"):
        raise ValueError(f"{name}= needs a number such as 2500, 0.03 or 3%, with no separators, not {text!r}.")
    return result


def _rate(name: str, value: object, largest: float) -> float:
    rate = number(name, value)
    if abs(rate) >= largest and "%" not in str(value):
        raise ValueError(
            f"{name}= {rate:g} would be {rate:.0%} a period. Write {rate:g}%, or {rate:.0%} if that is so."
        )
    return rate


def _items(value: object) -> list[str]:
    """The items of a list, or of text with commas between them. Double quotes protect a comma.

    `papermill -p` passes a list as the text "[0.1, 0.15]" or "['Oak', 'Elm']".
    """
    if isinstance(value, str) and (inner := _LIST.fullmatch(value)) and re.search(r"[,'\"]|^[\d.%]+$", inner[1]):
        value = re.sub(r"(^|,)\s*'(.*?)'\s*(?=,|$)", r'\1"\2"', inner[1])
    parts = value if isinstance(value, list | tuple) else [value]
    rows = csv.reader(map(str, parts), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def _switch(name: str, value: Any) -> Any:
    """`papermill -p short false` passes text, which would count as true."""
    if not isinstance(value, str):
        return value
    if value.lower() not in ("true", "yes", "false", "no"):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return value.lower() in ("true", "yes")


def _numbers(name: str, value: Numbers, horizon: int) -> Array:
    items = _items(value)
    if any(re.fullmatch(r"0\d\d(\.\d*)?", item) for item in items):
        raise ValueError(f"{name}= takes commas between periods, so write {value} without thousands separators.")
    values = [number(name, item) for item in items]
    if min(values, default=0) < 0:
        raise ValueError(f"{name}= must be 0 or more, not {min(values):g}.")
    return per_period(f"{name}=", values[0] if len(values) == 1 else values, int(horizon))


def _shares(value: str | float | Mapping[str, str | float] | None) -> float | dict[str, float] | None:
    if isinstance(value, Mapping):
        return {str(name): number("max_weight", share) for name, share in value.items()}
    if isinstance(value, str) and (inner := re.fullmatch(r"\s*\{(.*)\}\s*", value)):  # a dict, from `papermill -p`
        pairs = re.findall(r"""\s*['"]?(.+?)['"]?\s*:\s*['"]?([^,'"]*)['"]?\s*(?:,|$)""", inner[1])
        return _shares(dict(pairs)) if pairs else number("max_weight", value)
    if "=" not in str(value):
        return None if value is None else number("max_weight", value)
    pairs = [item.rpartition("=") for item in _items(value)]
    return _shares({name.strip(): share for name, _, share in pairs})


def _odds(column: pd.Series) -> Array:
    """Odds that add up to 1. Percentages and odds that were rounded, such as three of 0.333, are scaled."""
    total = column.sum()
    if not np.isclose(total, [1, 100], rtol=0.0101, atol=0).any():
        raise ValueError(f"the odds in column {column.name!r} add up to {total:g}. Make them add up to 1, or to 100.")
    if abs(total - 1) > 1e-6:
        warnings.warn(
            f"the odds in column {column.name!r} add up to {total:g}, so each is divided by that.", stacklevel=3
        )
    return column.to_numpy() / total


def _growing_caps(volatility: float, problem: Problem) -> Array:
    if volatility < 0:
        raise ValueError(f"volatility= must be 0 or more, not {volatility:g}.")
    if problem.wealth == 0:
        raise ValueError("volatility= is a share of the wealth now, which is 0. Give the caps in money with max_std=.")
    return volatility * np.sqrt(np.arange(1, problem.horizon + 1)) * problem.wealth


def _warn_of_likely_slips(request: Request) -> None:
    """A yearly figure given for a shorter period, and a history too short for its number of entities."""
    rows, entities = request.returns.shape
    slips = []
    if times := _A_YEAR.get(request.period or ""):
        remedy = f'If you meant a year, give the figure for one {request.period}, or use every="year".'
        if request.riskless and request.riskless * times > 0.15:
            slips.append(f"riskless= is for one {request.period}: {request.riskless * times:.0%} a year. {remedy}")
        held = request.returns[request.problem.names[-1]] if request.riskless is None else None
        if held is not None and held.mean() * times > 0.15 and held.std() < held.mean():  # steady, as no share is
            earns = f"reference= {held.name!r} earns {held.mean():.2%} a {request.period}"
            slips.append(f'{earns}: {held.mean() * times:.0%} a year. If its rates are yearly, use kind="yield".')
        if request.volatility and (yearly := request.volatility * times**0.5) > 0.3:
            slips.append(f"volatility= is for one {request.period}: {yearly:.0%} a year. {remedy}")
    if rows <= entities + 1 and not request.known_odds:
        slips.append(f"with only {rows} rows for {entities} entities, some mix will look far safer than it is.")
    for slip in slips:
        warnings.warn(slip, stacklevel=3)
