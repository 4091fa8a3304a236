"""Made-up histories of returns, and functions that fit a policy to them."""

import numpy as np
import pandas as pd

import dynalloc as da

YEARS = pd.date_range("2001", periods=24, freq="YE", name="Date")
YEARLY = pd.DataFrame(
    np.random.default_rng(1).normal([0.1, 0.07, 0.03], [0.2, 0.1, 0.02], (24, 3)).round(4),
    YEARS,
    ["Oak", "Elm", "Bond"],
)
GOAL = da.VarianceCaps(0.02**2 * np.arange(1, 4))


def history(rows=60, seed=0):
    returns = np.random.default_rng(seed).normal([0.012, 0.016, 0.003], [0.03, 0.05, 0.004], (rows, 3))
    return pd.DataFrame(returns, pd.period_range("2000-01", periods=rows, freq="M"), ["steady", "bold", "bill"])


def problem_from(rows, **rules):
    return da.Problem(da.Scenarios.from_returns(rows, riskless=0.001), 3, **rules)


def fit(rows, goal):
    return da.solve(problem_from(rows), goal)


def fit_mix(rows, goal):
    return da.baselines.fixed_mix(problem_from(rows), goal)
