"""The notes on leverage and on rare outcomes, against cases worked by hand and against the whole tree."""

import re

import numpy as np
import pytest

import dynalloc as da
from dynalloc.plans.cautions import cautions
from dynalloc.plans.distribution import exact_stages
from dynalloc.plans.policy import Policy

COIN = da.Scenarios([[1.3, 1.02], [0.9, 1.02]])
FREE = {"long_only": False, "borrow_cost": 0.0}


def holding(share, periods=1):
    return Policy((np.array([0.0, 1.0]),) * periods, (np.array([[0, 0], [share, 1 - share]]),) * periods)


def notes_of(wealth, mass):
    return cautions(da.Problem(COIN, 1), holding(1), [(np.array(wealth, float), np.array(mass))])


@pytest.mark.parametrize(("share", "text"), [(4.9, None), (-6.0, "to 6 times"), (1200.0, "1,200 times")])
def test_long_and_short_positions_count_as_leverage(share, text):
    problem, policy = da.Problem(COIN, 1, 50.0, **FREE), holding(share)
    notes = cautions(problem, policy, [stage.after for stage in exact_stages(problem, policy)])
    assert [text in note for note in notes] == ([True] if text else [])


def test_a_solved_plan_carries_the_note_and_a_modest_one_none():
    """One period of mean and variance holds E[P] / (2 y Var[P]) = 1 / y."""
    problem = da.Problem(COIN, 1, 100.0, **FREE)
    (note,) = da.solve(problem, da.MeanVariance(1 / 2000)).notes
    assert "In period 1" in note and "20 times" in note
    assert da.solve(problem, da.MeanVariance(1 / 200)).notes == ()


def test_a_saver_s_empty_account_is_not_leverage():
    assert da.solve(da.Problem(COIN, 3, 0.0, inflow=100.0, **FREE), da.MeanVariance(1 / 100)).notes == ()


@pytest.mark.parametrize(
    ("stake", "odds", "text"), [(1.0, 0.25, "25.0% in period 2"), (0.0, 0.25, None), (1.0, 1e-4, None)]
)
def test_investing_in_debt_is_noted_unless_it_is_rare(stake, odds, text):
    """After a loss, the withdrawal leaves a debt of 0.1."""
    market = da.Scenarios([[1.3, 1.02], [0.9, 1.02]], [1 - odds, odds])
    problem = da.Problem(market, 2, inflow=-1.0, borrow_cost=0.1)
    nodes = np.array([-1.0, 0.0, 1.0])
    policy = Policy((nodes,) * 2, (np.array([[stake, -1 - stake], [stake, -stake], [1, 0]]),) * 2)
    notes = cautions(problem, policy, [stage.after for stage in exact_stages(problem, policy)])
    assert [text in note for note in notes if "debt" in note] == ([True] if text else [])


def test_rare_outcomes_are_described():
    """The variance is about 1 + 0.0001 · 300² = 10."""
    (note,) = notes_of([101, -200, 99], [0.49995, 0.0001, 0.49995])
    assert "90% of the variance" in note and "below the mean" in note and "near 1, not 3.16" in note
    assert "above the mean" in notes_of([1, 5], [0.9995, 0.0005])[0]


@pytest.mark.parametrize(
    ("wealth", "mass"),
    [
        ([1, -200], [0.998, 0.002]),  # not rare enough
        ([1, -200, -200, -200], [0.9976, 0.0008, 0.0008, 0.0008]),  # nor is one outcome that is listed in parts
        ([101, 20, 99], [0.49995, 0.0001, 0.49995]),  # 39% of the variance
        ([1, 1 - 1e-9], [0.9999, 0.0001]),  # round-off
        ([0, 5], [1.0, 0.0]),
    ],
)
def test_other_distributions_get_no_note(wealth, mass):
    assert notes_of(wealth, mass) == []


@pytest.mark.parametrize("seed", range(20))
def test_the_share_agrees_with_a_full_sort(seed):
    random = np.random.default_rng(seed)
    wealth = random.standard_t(random.uniform(1.5, 3), 20_500)
    square = np.sort((wealth - wealth.mean()) ** 2)
    share, notes = square[-20:].sum() / square.sum(), notes_of(wealth, np.full(len(wealth), 1 / len(wealth)))
    assert [f"{share:.0%} of" in note for note in notes] == ([True] if share > 0.5 else [])


def test_a_final_cap_hides_its_variance_in_one_path():
    """With free borrowing the best policy ends on its target, unless it loses in all twelve periods."""
    problem = da.Problem(da.Scenarios([[1.3, 1.02], [0.97, 1.02]]), 12, **FREE)
    plan = da.solve(problem, da.VarianceCaps([np.inf] * 11 + [0.01], [0] * 11 + [1]))
    *_, last = exact_stages(problem, plan.policy)
    wealth, mass = last.after
    share = mass[0] * (wealth[0] - mass @ wealth) ** 2 / plan.variance[-1]
    assert share > 0.5
    assert int(re.search(r"In period 12, (\d+)%", plan.notes[-1])[1]) == pytest.approx(100 * share, abs=1)
