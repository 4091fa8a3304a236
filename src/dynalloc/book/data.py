"""The data that several notebooks use."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..model.problem import Problem
from ..model.scenarios import Scenarios

_PORTFOLIOS = {
    "industries": slice("NoDur", "Other"),
    "size and value": slice("S1V1", "S5V5"),
    "size and momentum": slice("S1M1", "S5M5"),
    "factors": slice("MktRF", "Mom"),
}


def industries() -> pd.DataFrame:
    """Yearly net returns of Kenneth French's twelve US industry portfolios: a row a year, 1949 to 2016."""
    return _by_year(_french().loc[:, _PORTFOLIOS["industries"]])


def excess_returns(portfolios: str, yearly: bool = False) -> pd.DataFrame:
    """Net returns less the Treasury bill's, from 1949 to 2016, of one of Kenneth French's sets of US portfolios."""
    if portfolios not in _PORTFOLIOS:
        raise ValueError(f"portfolios must be one of {list(_PORTFOLIOS)}, not {portfolios!r}")
    table = _french()
    returns = table.loc[:, _PORTFOLIOS[portfolios]]
    bill = table["RF"]
    if portfolios == "factors":  # these are differences of returns already
        returns = returns.add(bill, axis=0)
    return _by_year(returns).sub(_by_year(bill), axis=0) if yearly else returns.sub(bill, axis=0)


def _french() -> pd.DataFrame:
    """The monthly returns are French's copyright, so they are read from the linearmodels package, which ships them."""
    try:
        from linearmodels.datasets import french
    except ImportError as error:
        raise ImportError(
            "The industry returns come from linearmodels: install dynalloc with its `notebooks` extra."
        ) from error

    table = french.load()
    return table.set_axis(pd.PeriodIndex(pd.to_datetime(table["dates"]), freq="M", name="month")).loc["1949":"2016"]


def _by_year(monthly: Any) -> Any:
    return (1.0 + monthly).groupby(monthly.index.year.rename("year")).prod() - 1.0


def saver(
    periods: int,
    rate: float = 0.03,
    volatility: float = 0.15,
    price_of_risk: float = 1 / 3,
    contribution: float = 0.1,
    years: float = 20,
    **rules: Any,
) -> Problem:
    """A saver in continuous time, cut into `periods` with two outcomes each. The defaults are Wang and Forsyth's."""
    step = years / periods
    riskless = np.exp(rate * step)
    excess = price_of_risk * volatility * step + volatility * np.sqrt(step) * np.array([1, -1])
    scenarios = Scenarios([[riskless + each, riskless] for each in excess], names=["asset", "riskless"])
    return Problem(scenarios, periods, inflow=contribution * step, **rules)


def frontier_funds(outcomes: int = 100) -> Scenarios:
    """Das, Ostrov, Radhakrishnan and Srivastav's 15 portfolios on the frontier of three funds, the safest last.

    Each returns exp(μ − σ²/2 + σZ) for the same normal Z, which is cut here into equally likely `outcomes`.
    """
    means = np.array([[0.0493, 0.0770, 0.0886], [1, 1, 1]])
    covariance = [[0.0017, -0.0017, -0.0021], [-0.0017, 0.0396, 0.0309], [-0.0021, 0.0309, 0.0392]]
    aims = np.array([np.linspace(0.0886, 0.0526, 15), np.ones(15)])
    mu = aims[0]
    sigma = np.sqrt((aims * np.linalg.solve(means @ np.linalg.solve(covariance, means.T), aims)).sum(0))
    z = np.array([NormalDist().inv_cdf((k + 0.5) / outcomes) for k in range(outcomes)])
    return Scenarios(np.exp(mu - sigma**2 / 2 + np.outer(z / z.std(), sigma)), names=[f"{each:.2%}" for each in mu])
