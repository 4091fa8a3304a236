"""The baselines against published figures, the scenario tree in CVXPY, and brute force."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from judges.tree import tree_optimum

import dynalloc as da
from dynalloc.baselines import fixed_mix, li_ng, one_period
from dynalloc.book import industries

SCENARIOS = da.Scenarios(
    [[1.3, 0.9, 1.02], [0.8, 1.2, 1.02], [1.1, 1.15, 1.02], [0.95, 0.9, 1.02]],
    [0.4, 0.25, 0.2, 0.15],
    names=["a", "b", "cash"],
)
RISKY = da.Scenarios(SCENARIOS.gross + np.outer([0.02, -0.03, 0.0, 0.01], [0, 0, 1]), names=SCENARIOS.names)
FREE = {"long_only": False, "borrow_cost": 0.0}


def test_li_ng_gives_the_published_examples():
    """Li and Ng (2000), Mathematical Finance 10(3), pp. 402-404."""
    mean, last = [0.162, 0.246, 0.228], np.array([0, 0, 0, 1])
    covariance = [[0.0146, 0.0187, 0.0145], [0.0187, 0.0854, 0.0104], [0.0145, 0.0104, 0.0289]]
    for reference, goal, first, moments in [
        ({"reference": 0}, da.VarianceCaps([np.inf] * 3 + [2], last), [4.3548, 11.9327], [4.5632, 2]),
        ({"riskless": 0.04}, da.MeanVariance(2 * last, last), [3.5440, 5.7494, 20.4751], [10.1043, 2.2336]),
        (
            {"riskless": 0.04},
            da.Utility(lambda m, v: m**2 - np.exp(v), last),
            [4.4318, 7.1897, 25.6044],
            [12.6276, 3.6734],
        ),
    ]:
        problem = da.Problem(da.Scenarios.from_moments(mean, covariance, size=20, **reference), 4)
        policy = li_ng(problem, goal)
        result = da.evaluate(problem, policy)
        assert policy.v.loc[1].tolist() == pytest.approx(first, abs=1e-3)
        assert [result.mean[-1], result.variance[-1]] == pytest.approx(moments, abs=1e-3)
        assert result.budget_broken[0] == 1
    assert policy.K.loc[4].tolist() == pytest.approx([0.4004, 0.6496, 2.3133], abs=1e-4)


@pytest.mark.parametrize("wealth", [1.0, 1e6])
@pytest.mark.parametrize(
    "goal",
    [
        lambda x: da.Quadratic([1, 0, 2], np.array([0.1, 0.3, 0.2]) / x),
        lambda x: da.MeanVariance(np.array([0, 3, 1]) / x, [1, 0, 2]),
        lambda x: da.MeanVariance(np.array([1, 1, 0]) / x, [1, 1, 0]),
        lambda x: da.VarianceCaps(np.array([0.01, 0.5, 0.04]) * x**2),
        lambda x: da.ChanceConstraints(0.9 * x, 0.9),
    ],
)
def test_li_ng_attains_the_optimum_of_the_free_tree(goal, wealth):
    def problem(x):
        return da.Problem([SCENARIOS, RISKY, SCENARIOS], 3, x, inflow=0.1 * x, **FREE)

    result = da.evaluate(problem(wealth), li_ng(problem(wealth), goal(wealth)), goal(wealth))
    assert result.objective / wealth == pytest.approx(tree_optimum(problem(1.0), goal(1.0)), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"max_weight": 0.6}, {"long_only": False}])
def test_clipping_keeps_every_limit_and_changes_nothing_within_them(options):
    problem, goal = da.Problem(SCENARIOS, 3, **options), da.MeanVariance(0.5)
    assert da.evaluate(problem, li_ng(problem, goal)).budget_broken[0] == 1
    result = da.evaluate(problem, li_ng(problem, goal, clipped=True), goal)
    assert not result.budget_broken.any() and not result.limits_broken.any()
    assert result.objective <= tree_optimum(problem, goal) + 1e-8
    timid = da.MeanVariance(50.0)
    assert li_ng(problem, timid, clipped=True)(1, 1.0).tolist() == pytest.approx(li_ng(problem, timid)(1, 1.0).tolist())


def test_li_ng_says_when_it_does_not_exist():
    problem, sure = da.Problem(SCENARIOS, 2), da.Problem(da.Scenarios([[1.1, 1.0]]), 2)
    for case in [
        (problem, da.MeanVariance([1, 0])),
        (problem, da.VarianceCaps([1, np.inf])),
        (sure, da.VarianceCaps(1)),
    ]:
        with pytest.raises(da.UnboundedError):
            li_ng(*case)
    with pytest.raises(da.InfeasibleError):
        li_ng(da.Problem(RISKY, 2), da.VarianceCaps(1e-9))
    with pytest.raises(ValueError, match="not supported with Shortfall"):
        li_ng(problem, da.Shortfall(1, 1))


@pytest.mark.parametrize(
    ("options", "goal"),
    [
        ({}, da.VarianceCaps([0.01, 0.015, 0.05])),
        ({"max_weight": {"a": 0.3}, "inflow": 0.2}, da.MeanVariance(1.0)),
        ({"borrow_cost": 0.02}, da.MeanVariance(0.5)),
        ({"long_only": False}, da.Quadratic(1, 0.4)),
        ({}, da.value_at_risk(0.5, 0.8)),
        ({}, da.ChanceConstraints(0.9, 0.8)),
        ({}, da.Shortfall(1.05, 10)),
        ({"borrow_cost": 0.1}, da.MeanCVaR(0.3, 0.8)),
        ({}, da.Chance(1.15, [0, 1, 1])),
    ],
)
def test_no_mix_on_a_grid_beats_the_best_fixed_mix(options, goal):
    problem = da.Problem([SCENARIOS, RISKY, SCENARIOS], 3, **options)

    def score(policy):
        result = da.evaluate(problem, policy, goal)
        fine = not result.limits_broken.any() and ("borrow_cost" in options or not result.budget_broken.any())
        if isinstance(goal, da.VarianceCaps):
            fine &= (result.variance <= np.array(goal.max_variance) * (1 + 1e-7)).all()
        if isinstance(goal, da.ChanceConstraints):
            fine &= (result.mean - 2 * np.sqrt(result.variance) > 0.9).all()
        return result.objective if fine else -np.inf

    mix = fixed_mix(problem, goal)
    near = mix.shares.loc[1].to_numpy()[:2] + 0.01 * np.array(list(product([-1, 0, 1], repeat=2)))
    grid = [*product(np.linspace(0, 1.2, 7), repeat=2), *near]
    assert score(mix) >= max(score(lambda t, x, s=s: np.multiply.outer(x, s)) for s in grid) - 1e-6
    assert np.isfinite(score(mix))


@pytest.mark.parametrize(("weights", "expected"), [(1.0, 14.830), ([0] * 9 + [1], 1.977)])
def test_the_best_fixed_mix_of_twelve_industries(weights, expected):
    scenarios, t = da.Scenarios.from_returns(industries(), riskless=0.03), np.arange(1, 11)
    growth = scenarios.gross @ fixed_mix(da.Problem(scenarios, 10), da.VarianceCaps(0.01 * t, weights)).shares.loc[1]
    assert (weights * growth.mean() ** t).sum() == pytest.approx(expected, abs=1e-3)
    assert (((growth**2).mean() ** t - growth.mean() ** (2 * t)) / (0.01 * t)).max() == pytest.approx(1, abs=1e-7)


def test_fixed_mix_at_the_edges():
    assert fixed_mix(da.Problem(SCENARIOS, 3), da.VarianceCaps(0)).shares["cash"].tolist() == pytest.approx([1] * 3)
    with pytest.raises(da.InfeasibleError):
        fixed_mix(da.Problem(RISKY, 3), da.VarianceCaps(1e-9))
    with pytest.raises(da.UnboundedError):
        fixed_mix(da.Problem(da.Scenarios([[1.1, 1.0]]), 2, **FREE), da.MeanVariance(1))
    reckless = fixed_mix(da.Problem(da.Scenarios([[1.5, 1.0], [0.8, 1.0]]), 2, **FREE), da.MeanVariance(0))
    assert reckless.shares.iloc[0, 0] == pytest.approx(5)  # any more loses more than everything


def test_one_period_repeats_markowitz_s_portfolio():
    problem = da.Problem([SCENARIOS, RISKY, SCENARIOS], 3, 10.0)
    excess, covariance = SCENARIOS.mean[:2] - 1.02, SCENARIOS.covariance[:2, :2]
    direction = np.linalg.solve(covariance, excess)
    mix = one_period(problem, da.MeanVariance([0, 0, 2], [0, 0, 1]))
    assert mix(3, 20.0)[["a", "b"]].tolist() == pytest.approx(2 * direction / 4, rel=1e-3)
    assert mix.shares.loc[2].tolist() != pytest.approx(mix.shares.loc[1].tolist(), rel=0.01)
    capped = one_period(problem, da.VarianceCaps([np.inf, np.inf, 0.6]))
    assert da.evaluate(problem, capped).variance[0] == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("baseline", [fixed_mix, one_period, li_ng])
def test_bad_arguments_are_refused(baseline):
    problem = da.Problem(SCENARIOS, 3)
    for arguments, message in [
        ((SCENARIOS, da.MeanVariance(1)), "must be a Problem"),
        ((problem, None), "objective must be"),
        ((problem, da.MeanVariance([1, 2])), "each of the 3 periods"),
    ]:
        with pytest.raises(ValueError, match=message):
            baseline(*arguments)


def final(horizon, value=1.0, others=0.0):
    return np.append(np.full(horizon - 1, others), value)


def best_ratio(scenarios, horizon):
    """The greatest (E[x] − the riskless outcome) / sd(x) of any policy, by Li and Ng's frontier."""
    excess, odds = scenarios.gross[:, :-1] - scenarios.gross[:, -1:], scenarios.probabilities
    B = odds @ excess @ np.linalg.solve(excess.T * odds @ excess, odds @ excess)
    return np.sqrt((1 - B) ** -horizon - 1)


def final_moments(problem, policy):
    """The mean and variance of final wealth under `v − K x`, in exact fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    gross, odds = exact(problem.scenarios[0].gross), exact(problem.scenarios[0].probabilities)
    odds, excess = odds / odds.sum(), gross[:, :-1] - gross[:, -1:]
    mean, square = Fraction(problem.wealth), Fraction(problem.wealth) ** 2
    for K, v in zip(exact(policy.K.to_numpy()), exact(policy.v.to_numpy()), strict=True):
        a, b = gross[:, -1] - excess @ K, excess @ v
        mean, square = odds @ (a * mean + b), odds @ (a * a * square + 2 * a * b * mean + b * b)
    return float(mean), float(square - mean**2)


@pytest.mark.parametrize(("horizon", "std"), [(40, 100.0), (40, 1000.0), (60, 1000.0), (5, 1e12)])
def test_li_ng_exists_under_any_finite_final_cap(horizon, std):
    scenarios = da.Scenarios.from_returns(industries(), riskless=0.03)
    problem = da.Problem(scenarios, horizon, 100.0)
    policy = li_ng(problem, da.VarianceCaps(final(horizon, std**2, np.inf), final(horizon)))
    expected = 100 * 1.03**horizon + std * best_ratio(scenarios, horizon)
    assert final_moments(problem, policy) == pytest.approx((expected, std**2), rel=1e-6)


@pytest.mark.parametrize("aversion", [1.0, 1e-9])
def test_li_ng_finds_a_utility_s_optimum_however_far(aversion):
    problem = da.Problem(SCENARIOS, 4)
    policy = li_ng(problem, da.Utility(lambda mean, variance: mean - aversion * variance, final(4)))
    expected = 1.02**4 + best_ratio(SCENARIOS, 4) ** 2 / (2 * aversion)
    assert final_moments(problem, policy)[0] == pytest.approx(expected, rel=1e-5)


def test_li_ng_knows_the_edge_between_an_optimum_and_none():
    """Both objectives are unbounded exactly when they charge less for a deviation than the best policy earns."""
    problem, ratio = da.Problem(SCENARIOS, 6), best_ratio(SCENARIOS, 6)

    def goals(k):
        constraint = da.ChanceConstraints(0.5, final(6, k**2 / (1 + k**2)), final(6))
        return constraint, da.Utility(lambda mean, variance: mean - k * variance**0.5, final(6))

    for goal in goals(ratio * (1 - 1e-3)):
        with pytest.raises(da.UnboundedError):
            li_ng(problem, goal)
    constraint, utility = goals(ratio * (1 + 1e-6))
    assert final_moments(problem, li_ng(problem, constraint))[0] == pytest.approx(
        1.02**6 + (1.02**6 - 0.5) * 1e6, rel=1e-3
    )
    assert final_moments(problem, li_ng(problem, utility))[0] == pytest.approx(1.02**6, abs=1e-2)


def test_a_fixed_mix_may_hold_any_multiple_of_wealth():
    """Returns of a millionth need a million times the stake, and ruin still sets a limit."""
    problem = da.Problem(da.Scenarios([[1 + 0.5e-6, 1.0], [1 - 0.2e-6, 1.0]]), 2, **FREE)
    assert fixed_mix(problem, da.MeanVariance(0)).shares.iloc[0, 0] == pytest.approx(5e6)


def test_an_arbitrage_makes_a_fixed_mix_unbounded_only_if_the_objective_wants_it():
    risky = da.Problem(da.Scenarios([[1.2, 1.0], [1.0, 1.0]]), 1, **FREE)
    assert fixed_mix(risky, da.MeanVariance(1e-5)).shares.iloc[0, 0] == pytest.approx(0.1 / (2e-5 * 0.01), rel=1e-5)
    hedged = da.Problem(da.Scenarios([[1.3, 0.83, 1.02], [0.9, 1.13, 1.02], [1.1, 0.98, 1.02]]), 3, **FREE)
    for case in [(risky, da.MeanVariance(0)), (risky, da.MeanCVaR(1.0)), (hedged, da.VarianceCaps(0.01))]:
        with pytest.raises(da.UnboundedError):
            fixed_mix(*case)
