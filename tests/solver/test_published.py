"""Figures that others have published, and reference figures on real data, all through `solve`."""

import numpy as np
import pytest
from scipy.optimize import minimize

import dynalloc as da
from dynalloc.book import industries
from dynalloc.book.data import frontier_funds

# Li and Ng (2000), Mathematical Finance 10(3), pp. 402-404.
MEAN = [0.162, 0.246, 0.228]
COVARIANCE = [[0.0146, 0.0187, 0.0145], [0.0187, 0.0854, 0.0104], [0.0145, 0.0104, 0.0289]]
LAST = np.array([0, 0, 0, 1])
K = [0.4004, 0.6496, 2.3133]
LI_NG = {
    "example 1": (
        {"reference": 0},
        da.VarianceCaps([np.inf, np.inf, np.inf, 2], LAST),
        ([1.6238, 4.2907], [4.3548, 11.9327], [7.0335, 19.2726], 4.5632, 2),
    ),
    "example 2": (
        {"riskless": 0.04},
        da.MeanVariance(2 * LAST, LAST),
        (K, [3.5440, 5.7494, 20.4751], [3.9865, 6.4673, 23.0317], 10.1043, 2.2336),
    ),
    "example 3": (
        {"riskless": 0.04},
        da.Utility(lambda mean, variance: mean**2 - np.exp(variance), LAST),
        (K, [4.4318, 7.1897, 25.6044], [4.9852, 8.0874, 28.8015], 12.6276, 3.6734),
    ),
}


@pytest.mark.parametrize("example", LI_NG)
def test_li_and_ng(example):
    reference, goal, (slope, first, last, mean, variance) = LI_NG[example]
    scenarios = da.Scenarios.from_moments(MEAN, COVARIANCE, **reference)
    plan = da.solve(da.Problem(scenarios, 4, long_only=False, borrow_cost=0.0), goal)
    for period, intercept in ((1, first), (4, last)):
        at_zero, at_one = plan.allocate(period, [0.0, 1.0]).to_numpy()[:, :-1]
        assert at_zero == pytest.approx(intercept, abs=1e-3)
        assert at_zero - at_one == pytest.approx(slope, abs=1e-3)
    assert (plan.mean[-1], plan.variance[-1]) == pytest.approx((mean, variance), abs=1e-3)


def test_birge_and_louveaux():
    scenarios = da.Scenarios([[1.25, 1.14], [1.06, 1.12]], names=["stocks", "bonds"])
    plan = da.solve(da.Problem(scenarios, 3, 55.0), da.Shortfall(80, [0, 0, 3], order=1, weights=[0, 0, 1]))
    assert plan.objective - 80 == pytest.approx(-1.514085, abs=0.01)
    assert plan.bound - 80 >= -1.514086


@pytest.mark.parametrize("weights, optimum", [(1.0, 17.1307), ([0] * 9 + [1], 2.4117)])
def test_twelve_industries(weights, optimum):
    returns, caps = industries(), 0.01 * np.arange(1, 11)
    assert returns.shape == (68, 12)
    problem = da.Problem(da.Scenarios.from_returns(returns, riskless=0.03), 10)
    plan = da.solve(problem, da.VarianceCaps(caps, weights), tolerance=1e-5)
    assert plan.objective == pytest.approx(optimum, abs=5e-4)
    assert plan.gap <= 1e-5
    assert (plan.variance <= caps * (1 + 1e-6)).all()


@pytest.mark.parametrize("free", [True, False], ids=["free borrowing", "strict budget"])
def test_eighty_periods_with_inflows_and_a_cap_on_the_last_alone(free):
    """Wang and Forsyth's (2010) saver, rebalanced quarterly. Free borrowing has a closed form."""
    periods, rate, inflow, cap = 80, np.exp(0.03 / 4), 0.1 / 4, 0.8307**2
    excess, spread = 0.05 / 4, 0.15 / 2
    scenarios = da.Scenarios([[rate + excess + spread, rate], [rate + excess - spread, rate]])
    options = {"long_only": False, "borrow_cost": 0.0} if free else {}
    problem = da.Problem(scenarios, periods, inflow=inflow, **options)
    plan = da.solve(problem, da.VarianceCaps([np.inf] * 79 + [cap], [0] * 79 + [1]))

    safe = rate**periods + inflow * (rate**periods - 1) / (rate - 1)
    closed_form = safe + np.sqrt(cap * ((1 + (excess / spread) ** 2) ** periods - 1))
    assert plan.gap <= 1e-4
    assert plan.variance[-1] == pytest.approx(cap, rel=1e-3) and plan.variance[-1] <= cap * (1 + 1e-6)
    if free:
        assert plan.objective == pytest.approx(closed_form, rel=1e-4)
    else:
        assert safe < plan.objective < closed_form - 0.1
        final = plan.simulate(20_000).iloc[:, -1]
        assert final.mean() == pytest.approx(plan.objective, abs=4 * np.sqrt(cap / len(final)))
        assert final.var() == pytest.approx(cap, rel=0.1)


@pytest.mark.parametrize(("flow", "published"), [(0, 0.669), (5, 0.944), (-10, 0.182)])
def test_das_ostrov_radhakrishnan_and_srivastav(flow, published):
    """Their working paper of May 2019. The notebook has the other flows, and the 30 years of retirement."""
    problem = da.Problem(frontier_funds(), 10, 100, inflow=dict.fromkeys(range(1, 10), flow))
    assert da.solve(problem, da.Chance(200, {10: 1}), tolerance=5e-3).objective == pytest.approx(published, abs=0.01)


@pytest.mark.parametrize("aversion", [1, 3, 8])
def test_samuelson_s_shares_are_those_of_one_period(aversion):
    scenarios = da.Scenarios.from_returns(industries()[["NoDur", "Enrgy", "Hlth"]] - 0.06, riskless=0.03)

    def loss(shares):
        growth = scenarios.gross @ np.append(shares, 1 - shares.sum())
        return -np.mean(np.log(growth) if aversion == 1 else growth ** (1 - aversion) / (1 - aversion))

    budget = {"type": "ineq", "fun": lambda shares: 1 - shares.sum()}
    best = minimize(loss, np.full(3, 0.1), method="SLSQP", bounds=[(0, 1)] * 3, constraints=budget, tol=1e-14).x
    plan = da.solve(da.Problem(scenarios, 10), da.PowerUtility(aversion, {10: 1}), tolerance=1e-6)
    for period, wealth in ((1, 1.0), (5, 0.8), (5, 1.6), (10, 1.0), (10, 2.5)):
        assert plan.allocate(period, wealth).to_numpy()[:-1] / wealth == pytest.approx(best, abs=1e-3)
