"""Expected wealth on the twelve industries under the same caps: our plan, the best fixed mix, and PyPortfolioOpt."""

import numpy as np
from pages import table
from pypfopt import EfficientFrontier
from scipy.optimize import brentq

import dynalloc as da
from dynalloc.book import industries

YEARS = np.arange(1, 11)
CAPS = 0.01 * YEARS


def moments_of_mix(scenarios, shares):
    """The exact mean and variance of wealth in each year, from 1, when the same shares are held every year."""
    gross = scenarios.gross @ shares
    mean, square = (scenarios.probabilities @ gross) ** YEARS, (scenarios.probabilities @ gross**2) ** YEARS
    return mean, square - mean**2


def one_period_optimum(scenarios):
    """PyPortfolioOpt's best return at a one-year volatility, with that volatility as high as the caps allow."""

    def shares(volatility):
        covariance = scenarios.covariance + 1e-12 * np.eye(len(scenarios.names))  # it inverts the matrix, cash and all
        return np.array(list(EfficientFrontier(scenarios.mean - 1, covariance).efficient_risk(volatility).values()))

    return shares(brentq(lambda v: (moments_of_mix(scenarios, shares(v))[1] / CAPS).max() - 1, 0.01, 0.1, xtol=1e-9))


def quality_table():
    scenarios = da.Scenarios.from_returns(industries(), riskless=0.03)
    problem, goal = da.Problem(scenarios, len(YEARS)), da.VarianceCaps(CAPS)
    plan, mix = da.solve(problem, goal, tolerance=1e-5), da.baselines.fixed_mix(problem, goal).shares.iloc[0]
    policies = {
        "dynalloc's plan": (plan.mean, plan.variance),
        "Best fixed mix": moments_of_mix(scenarios, mix.to_numpy()),
        "PyPortfolioOpt's one-period optimum, scaled": moments_of_mix(scenarios, one_period_optimum(scenarios)),
        "All cash": (1.03**YEARS, 0 * YEARS),
    }
    rows = [
        [name, f"{mean.sum():.3f}", f"{mean[-1]:.3f}", f"{(variance / CAPS).max():.3f}"]
        for name, (mean, variance) in policies.items()
    ]
    return table(["Policy", "Sum of mean wealths", "Mean final wealth", "Highest variance / cap"], rows)
