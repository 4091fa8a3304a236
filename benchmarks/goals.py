"""The time that `Chance` takes on real returns, with a reference that is itself risky."""

import time

from linearmodels.datasets import french

import dynalloc as da
from dynalloc.book import industries


def chance_row():
    """The best odds of turning 100 into 250 in ten years, among the twelve industries and Treasury bills."""
    months, returns = french.load().set_index("dates"), industries()
    returns["bills"] = (1 + months["RF"]).groupby(months.index.year).prod() - 1
    problem = da.Problem(da.Scenarios.from_returns(returns, reference="bills"), 10, 100.0)
    seconds = []
    for _ in range(2):  # the first also loads the kernels
        start = time.perf_counter()
        plan = da.solve(problem, da.Chance(250, [0] * 9 + [1]))
        seconds.append(time.perf_counter() - start)
    measured = f"**{min(seconds):.1f} s**: a probability of {plan.objective:.4f} ± {plan.error:.0e}"
    return ["`Chance`, twelve industries and bills, ten years, tolerance 1e-4", "at most 10 s", measured]
