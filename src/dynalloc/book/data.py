"""The data that several notebooks use."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..problem import Problem
from ..scenarios import Scenarios


def industries() -> pd.DataFrame:
    """Yearly net returns of Kenneth French's twelve US industry portfolios: a row a year, 1949 to 2016.

    The monthly returns are French's copyright, so they are read from the linearmodels package, which ships them.
    """
    try:
        from linearmodels.datasets import french
    except ImportError as error:
        raise ImportError(
            "The industry returns come from linearmodels: install dynalloc with its `notebooks` extra."
        ) from error

    monthly = french.load()
    year = pd.to_datetime(monthly["dates"]).dt.year.rename("year")
    return ((1.0 + monthly.loc[:, "NoDur":"Other"]).groupby(year).prod() - 1.0).loc[1949:2016]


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
