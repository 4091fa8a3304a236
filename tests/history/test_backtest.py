"""A walk forward through made-up histories, against plain loops and sums done by hand."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers.histories import GOAL, fit, fit_mix, history, problem_from

import dynalloc as da
from dynalloc.history.ratio import spread
from dynalloc.history.rows import History


def fit_with_bill(rows, goal):
    return da.solve(da.Problem(da.Scenarios.from_returns(rows.iloc[:, ::-1], reference="bill"), 3, inflow=0.1), goal)


def fit_until_2003(rows, goal):
    if rows.index[-1].year >= 2003:
        raise da.ConvergenceError("no luck")
    return fit(rows, goal)


@pytest.mark.parametrize(("fitter", "step", "inflow"), [(fit, None, 0), (fit, 2, 0), (fit_with_bill, 7, 0.1)])
def test_a_backtest_equals_a_plain_loop(fitter, step, inflow):
    returns, paths, promises = history(), [], []
    starts = range(40, 58, step or 3)
    for start in starts:
        plan, path = fitter(returns.iloc[start - 40 : start], GOAL), [1.0]
        for t in range(3):
            held, row = plan.allocate(t + 1, path[-1]), returns.iloc[start + t]
            path.append(sum(amount * (1 + row.get(name, 0.001)) for name, amount in held.items()) + inflow)
        paths.append(path)
        promises.append(plan.mean)
    test = da.backtest(returns, fitter, GOAL, window=40, step=step)
    table, variance = test.summary(), np.var(np.array(paths)[:, 1:] - promises, axis=0, ddof=1)
    assert test.wealth.to_numpy() == pytest.approx(np.array(paths), rel=1e-12)
    assert test.wealth.index.equals(returns.index[list(starts)]) and list(test.wealth) == [0, 1, 2, 3]
    assert table["promised_mean"].to_numpy() == pytest.approx(np.mean(promises, axis=0))
    assert table["mean"].to_numpy() == pytest.approx(np.mean(paths, axis=0)[1:])
    assert table["ratio"].to_numpy() == pytest.approx(variance / GOAL.max_variance)
    assert (table["ratio_low"] < table["ratio"]).all() and (table["ratio"] < table["ratio_high"]).all()


def test_later_rows_change_no_earlier_decision():
    returns, changed = history(), history()
    changed.iloc[47:] = history(seed=1).iloc[47:]
    first, second = (da.backtest(each, fit, GOAL, window=40).wealth.to_numpy() for each in (returns, changed))
    assert np.array_equal(first[:2], second[:2]) and np.array_equal(first[2, :2], second[2, :2])
    assert (first[2:, 2:] != second[2:, 2:]).all()


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pd.DataFrame.to_numpy])
def test_a_fit_that_changes_its_rows_changes_no_history(convert):
    def careless(rows, goal):
        plan = fit(rows, goal)
        rows *= 0
        return plan

    found = da.backtest(convert(history()), careless, GOAL, window=50).wealth.to_numpy()
    assert found == pytest.approx(da.backtest(history(), fit, GOAL, window=50).wealth.to_numpy(), rel=1e-9)


@pytest.mark.parametrize("layout", ["%Y-%m", "%b %Y", "%m/%Y", "%d/%m/%Y", "01/%m/%Y", "%m/01/%Y", "%B %d, %Y"])
def test_dates_as_text_must_be_in_order_too(layout):
    returns = history().set_axis(history().index.strftime(layout))
    assert da.backtest(returns, fit, GOAL, window=57).wealth.index.tolist() == [returns.index[57]]
    with pytest.raises(ValueError, match="not in order of time"):
        da.backtest(returns[::-1], fit, GOAL, window=57)


def test_turnover_and_cost_by_hand():
    def half(rows, goal):
        return da.Problem(da.Scenarios.from_returns(rows, riskless=0.0), 2, 100), lambda period, wealth: [wealth / 2]

    test = da.backtest([0.0, 0.1, 0.2, -0.1], half, da.MeanVariance(1), window=2, cost=0.01)
    # Buy 50 for a fee of 0.5. It grows to 60, so sell 5.25 to hold half of 109.5.
    assert test.wealth.iloc[0].tolist() == pytest.approx([100, 109.5, 109.5 - 5.475 - 0.0525])
    table = test.summary()
    assert table["turnover"].tolist() == pytest.approx([0.5, 5.25 / 109.5])
    assert table["lost_to_cost"].tolist() == pytest.approx([0.5, 104.5 - 103.9725])
    assert table[["variance", "ratio"]].isna().all(axis=None)


def test_after_ruin_nothing_is_held_and_the_debt_grows():
    def all_in(rows, goal):
        problem = da.Problem(da.Scenarios.from_returns(rows, riskless=0.1), 3, 100, inflow={1: -60, 2: -10})
        return problem, lambda period, wealth: [wealth]

    test = da.backtest([0.0, 0.2, -0.5, 0.3, 0.3], all_in, da.Chance(0), window=2)
    assert test.wealth.iloc[0].tolist() == pytest.approx([100, -10, -21, -23.1])


@pytest.mark.parametrize("baseline", [da.baselines.fixed_mix, da.baselines.one_period, da.baselines.li_ng])
def test_a_baseline_promises_what_the_whole_tree_gives(baseline):
    problem = problem_from(history()[:40])
    exact = da.evaluate(problem, baseline(problem, GOAL))
    test = da.backtest(history()[:43], lambda rows, goal: baseline(problem_from(rows), goal), GOAL, window=40)
    assert exact.exact and test.summary()["promised_mean"].to_numpy() == pytest.approx(exact.mean, rel=1e-10)
    assert test.summary()["promised_variance"].to_numpy() == pytest.approx(exact.variance, rel=1e-3)


@pytest.mark.parametrize(("starts", "step"), [(48, 6), (200, 1), (60, 2)])
def test_the_interval_covers_the_truth_about_as_often_as_it_claims(starts, step):
    random = np.random.default_rng(0)
    scenarios = da.Scenarios.from_returns(random.normal(0.008, 0.04, (100, 2)), riskless=0.0)
    plan = da.solve(da.Problem(scenarios, 6), da.VarianceCaps(0.02**2 * np.arange(1, 7)))
    own = plan.simulate(20_000).to_numpy()[:, 1:] - plan.mean
    moments, trials = np.array([(own**2).mean(axis=0), (own**4).mean(axis=0)]), 400
    rows = scenarios.gross[random.integers(100, size=(trials, starts * step + 6))]
    wealth, surprise = np.ones(trials * starts), []
    for t in range(6):
        gross = rows[:, t : t + starts * step : step].reshape(-1, 3)
        wealth = (plan.allocate(t + 1, wealth).to_numpy() * gross).sum(axis=1)
        surprise.append((wealth - plan.mean[t]).reshape(trials, starts))
    risks = [spread(each, step, 1.0, moments) for each in np.stack(surprise, axis=-1)]
    covered = np.mean([(each.limit(0.05) < plan.variance) & (plan.variance < each.limit(0.95)) for each in risks], 0)
    assert ((covered > 0.85) & (covered < 0.96)).all(), covered


def test_with_the_true_scenarios_the_ratio_is_near_one():
    rows = history(30)
    plan = fit(rows, GOAL)
    returns = rows.sample(1201, replace=True, random_state=0).reset_index(drop=True)
    table = da.backtest(returns, lambda *_: plan, GOAL, window=1).summary(confidence=0.99)
    assert table["ratio_low"].between(0.7, 1).all() and table["ratio_high"].between(1, 1.4).all()


def test_processes_give_the_same_and_a_failure_keeps_the_windows_done():
    lines, whole = [], da.backtest(history(), fit, GOAL, window=30)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        apart = da.backtest(history(), fit, GOAL, window=30, executor=pool, progress=lines.append)
        assert apart.summary().equals(whole.summary()) and lines == [f"window {i} of 10" for i in range(1, 11)]
        for executor in (None, pool):
            with pytest.raises(da.ConvergenceError, match="rows 10 to 39, 2000-10 to 2003-03: no luck") as caught:
                da.backtest(history(), fit_until_2003, GOAL, window=30, executor=executor)
            assert caught.value.backtest.wealth.equals(whole.wealth.iloc[:3])


@pytest.mark.parametrize("goal", [GOAL, da.VarianceCaps([np.inf, 0, 1e-3]), da.MeanVariance(5)])
def test_the_figure_draws_the_summary(goal):
    test = da.backtest(history(), fit_mix, goal, window=48)
    paths, risk = test.plot().axes
    assert paths.lines[-1].get_ydata()[1:] == pytest.approx(test.summary()["mean"].to_numpy())
    assert ("cap" in risk.get_ylabel()) == isinstance(goal, da.VarianceCaps) and "starts 4" in repr(test)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"window": 60}, "window is 60 rows, but returns has 60"),
        ({"window": 58}, "need 61 rows"),
        ({"window": 0}, "window"),
        ({"step": 0}, "step"),
        ({"cost": -0.01}, "cost"),
        ({"cost": 5}, "share of the amount"),
        ({"returns": history()[::-1]}, "not in order of time"),
        ({"returns": history().assign(probability=1 / 60)}, "holds odds"),
        ({"returns": history(3).set_axis(["boom", "flat", "bust"])}, "no order in time"),
        ({"returns": da.Scenarios.from_returns(history(), riskless=0)}, "no order in time"),
        ({"returns": history().mask(history() > 0.08)}, "returns holds NaN in column 'bold'"),
        ({"returns": history()[:0]}, "returns is empty"),
        ({"returns": history().reset_index()}, "column 'index' of returns must hold only numbers"),
        ({"returns": history().to_timestamp().reset_index()}, "returns holds dates in column 'index'"),
        ({"returns": history().set_axis(["bold", "bold", "bill"], axis=1)}, "returns repeats the label 'bold'"),
        (
            {"fit": lambda rows, goal: fit(rows.rename(columns={"bold": "new"}), goal)},
            "entities that fit returns.*new.*bold",
        ),
        ({"fit": lambda rows, goal: None}, "fit must return a Plan"),
        ({"fit": "solve"}, "fit must be a function"),
        ({"goal": 0.01}, "goal must be an objective"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        da.backtest(**{"returns": history(), "fit": fit, "goal": GOAL, "window": 40} | change)


@pytest.mark.parametrize("names", [[np.nan, 1.0, 2.0], [np.nan, "bold", "bill"]])
def test_a_column_s_label_may_be_nan(names):
    assert History(history().set_axis(names, axis=1)).net == pytest.approx(history().to_numpy())


def test_a_history_may_hold_the_most_entities_and_their_reference():
    def walk(columns, **reference):
        def hold_the_reference(rows, _):
            problem = da.Problem(da.Scenarios.from_returns(rows, **reference), 1)
            return problem, lambda period, wealth: np.zeros(1000)

        return da.backtest(np.full((3, columns), 0.01), hold_the_reference, da.MeanVariance(1), window=2)

    assert walk(1001, reference=-1).wealth[1].tolist() == pytest.approx([1.01])
    with pytest.raises(ValueError, match="1,001 entities"):
        walk(1001, riskless=0)
    with pytest.raises(ValueError, match="^the problem is too large: 1,001 entities"):
        walk(1002, reference=-1)
