"""`time_limit`, on a clock that the tests move, so that none depends on the machine's speed."""

import numpy as np
import pytest
from judges.tree import play

import dynalloc as da
from dynalloc.solver import clock

RETURNS = np.random.default_rng(0).normal(0.08, 0.18, (30, 1))
PROBLEM = da.Problem(da.Scenarios.from_returns(RETURNS, riskless=0.02), 4)


def stopped_at(text, goal, monkeypatch):
    """Return the error of a solve whose time runs out at the first line of progress that holds `text`."""
    lines = []
    monkeypatch.setattr(clock, "monotonic", lambda: 9.0 * any(text in line for line in lines))
    with pytest.raises(da.ConvergenceError, match="time limit of 5 s ran out") as caught:
        da.solve(PROBLEM, goal, progress=lines.append, time_limit=5)
    return caught.value


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "soon", [1, 2], True])
def test_a_bad_time_limit_is_refused(value):
    with pytest.raises(ValueError, match="time_limit"):
        da.solve(PROBLEM, da.VarianceCaps(0.01), time_limit=value)


def test_time_to_spare_changes_nothing():
    goal = da.VarianceCaps(0.01)
    assert da.solve(PROBLEM, goal, time_limit=1e6).objective == da.solve(PROBLEM, goal).objective


def test_a_concave_search_stops(monkeypatch):
    plan = stopped_at("", da.VarianceCaps(0.01), monkeypatch).plan
    assert plan is None or (plan.variance <= 0.01 * (1 + 1e-6)).all()


def test_chance_has_no_plan_at_first(monkeypatch):
    assert stopped_at("", da.Chance(1.2), monkeypatch).plan is None


@pytest.mark.parametrize(
    ("method", "text"),
    [("direct", "direct: objective"), ("direct", "small: period 3"), ("direct", "sweep"), ("cantelli", "cantelli:")],
)
def test_chance_hands_over_its_best_plan(method, text, monkeypatch):
    plan = stopped_at(text, da.Chance(1.2, method=method), monkeypatch).plan
    assert plan.objective > 1 and plan.objective == pytest.approx(play(plan)[0])
