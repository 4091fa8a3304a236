"""A quick subset of the long problems. Their judge passes a right plan, and each of its checks fails a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

import dynalloc as da
from judges import long_problems as long

SCENARIOS = da.Scenarios([[1.3, 1.02], [1.08, 1.02], [0.85, 1.02]])
LAST = 1.0 * (np.arange(8) == 7)


@pytest.fixture(scope="module")
def plan():
    return da.solve(da.Problem(SCENARIOS, 8), da.MeanVariance(2 * LAST, LAST))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("VarianceCaps", 18),
        ("VarianceCaps", 49),
        ("MeanVariance", 0),
        ("Shortfall", 34),
        ("MeanCVaR", 12),
        ("value_at_risk", 4),
        ("Utility", 57),
    ],
)
def test_a_long_problem_passes_its_judge(kind, seed):
    assert long.kind_of(seed) == kind and long.judge_long(seed) == ("solved", True)


def test_a_right_plan_passes(plan):
    assert long.judge_plan(plan)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda plan: {"gap": 2e-4}, "the gap is"),
        (lambda plan: {"goal": da.VarianceCaps(0.999 * plan.variance)}, "over a cap"),
        (lambda plan: {"goal": da.ChanceConstraints(plan.mean, 0.5)}, "chance constraint"),
        (lambda plan: {"mean": plan.mean + 0.3 * plan.variance**0.5}, "simulated mean"),
        (lambda plan: {"variance": plan.variance / 2}, "simulated variance"),
        (lambda plan: {"mean": plan.mean + 0.01 * plan.variance**0.5}, "mean attained"),
        (lambda plan: {"variance": 1.02 * plan.variance}, "deviation attained"),
        (lambda plan: {"objective": 0.999 * plan.objective}, "objective attained"),
        (lambda plan: {"goal": da.MeanVariance(0, LAST), "objective": plan.mean[-1], "bound": None}, "a fixed mix"),
    ],
)
def test_a_wrong_plan_fails(plan, change, fault):
    with pytest.raises(AssertionError, match=fault):
        long.judge_plan(replace(plan, **change(plan)))


def test_the_best_sharpe_ratio_compounds_as_li_and_ng_show():
    square = (SCENARIOS.mean[0] - 1.02) ** 2 / SCENARIOS.covariance[0, 0]
    assert long.best_sharpe_ratio([SCENARIOS] * 5) == pytest.approx(((1 + square) ** 5 - 1) ** 0.5)
    assert not long.has_arbitrage(SCENARIOS) and long.has_arbitrage(da.Scenarios([[1.1, 1.0], [1.0, 1.0]]))
