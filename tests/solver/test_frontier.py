"""Sweeps, processes and threads."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers.markets import market
from judges.random_problems import random_scenarios
from judges.tree import tree_optimum

import dynalloc as da

PROBLEM = da.Problem(market(0, False), 3)
CAPS = [da.VarianceCaps(cap) for cap in np.geomspace(0.002, 0.2, 6)]
GOALS = [*CAPS, da.MeanVariance(1), da.MeanVariance(10), da.MeanCVaR(1), da.MeanCVaR(2), da.Shortfall(1, 5)]


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


def test_a_sweep_matches_the_tree_here_and_in_a_process_pool(pool):
    best = [tree_optimum(PROBLEM, goal) for goal in GOALS]
    for executor in (None, pool):
        plans = da.frontier(PROBLEM, GOALS, executor=executor)
        assert [plan.goal for plan in plans] == GOALS
        assert plans.summary()["objective"].tolist() == pytest.approx(best, rel=1e-4)


def test_an_error_in_another_process_arrives_whole(pool):
    with pytest.raises(da.InfeasibleError) as caught:
        da.frontier(PROBLEM, [CAPS[0], da.VarianceCaps([1, 1e-9, 1])], executor=pool)
    assert caught.value.periods == [2] and "objectives[1]" in caught.value.__notes__[0]


def test_threads_do_not_change_a_single_bit(monkeypatch):
    problem = da.Problem(random_scenarios(np.random.default_rng(0), 12, 400, "plain", True, 0.5), 6)
    plans = []
    for threads in "1", "3":
        monkeypatch.setenv("DYNALLOC_THREADS", threads)
        plans.append(da.solve(problem, da.VarianceCaps(0.002 * np.arange(1, 7))))
    assert (plans[0].objective, plans[0].bound) == (plans[1].objective, plans[1].bound)
    assert all(map(np.array_equal, plans[0].policy.amounts, plans[1].policy.amounts))


def test_progress_counts_the_plans(pool):
    for executor in (None, pool):
        da.frontier(PROBLEM, CAPS[:2], executor=executor, progress=(lines := []).append)
        assert lines == ["plan 1 of 2", "plan 2 of 2"]
