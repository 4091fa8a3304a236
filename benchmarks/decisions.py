"""How much wealth a plan at the default tolerance puts in the wrong entity, beside the time that it takes."""

import time

import numpy as np
from linearmodels.datasets import french
from pages import machine, table

import dynalloc as da
from dynalloc.book import industries


def problems():
    """Yield each problem's description, the problem and its objective."""
    years = da.Scenarios.from_returns(industries(), riskless=0.03)
    monthly = french.load().set_index("dates").loc["1949":"2016", industries().columns]
    months = da.Scenarios.from_returns(monthly, riskless=0.003)
    monthly_caps = da.VarianceCaps(2**2 * np.arange(1, 13))
    groups = [da.Share(["NoDur", "Hlth", "Utils"], at_most=0.4), da.Share(["Utils", "Enrgy", "Telcm"], at_most=0.3)]
    yield "12 months, a cap in each", da.Problem(months, 12, 100.0), monthly_caps
    yield "The same, with two groups", da.Problem(months, 12, 100.0, shares=groups), monthly_caps
    yield "The same, with borrowing", da.Problem(months, 12, 100.0, borrow_cost=0.01), monthly_caps
    yield "10 years, a cap in each", da.Problem(years, 10, 100.0), da.VarianceCaps(10**2 * np.arange(1, 11))
    yield "10 years, a final cap", da.Problem(years, 10, 100.0), da.VarianceCaps({10: 25**2}, {10: 1})


def misplaced(plan, tight):
    """The largest share of wealth that the two plans hold in different entities, after the first period."""
    paths, worst = plan.simulate(20_000, seed=1).to_numpy(), 0.0
    for period in range(2, plan.problem.horizon + 1):
        low, high = np.quantile(paths[:, period - 1], [0.001, 0.999])
        margin = (high - low) / 2
        wealth = np.linspace(max(low - margin, low / 2), high + margin, 300)
        apart = (plan.allocate(period, wealth) - tight.allocate(period, wealth)).abs().sum(axis=1)
        worst = max(worst, (apart.to_numpy() / 2 / wealth).max())
    return worst


def decisions_table():
    rows = []
    for name, problem, goal in problems():
        tight = da.solve(problem, goal, tolerance=1e-7)  # first, so that it loads the kernels
        start = time.perf_counter()
        plan = da.solve(problem, goal)
        rows.append([name, f"{time.perf_counter() - start:.2f} s", f"**{misplaced(plan, tight):.2%}**"])
    return f"{table(['Problem', 'Time', 'Wealth misplaced'], rows)}\n\n{machine('numba')}"
