"""The independent check on the solver: the whole scenario tree as one convex program, and a walk through it."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse

import dynalloc as da
from dynalloc.objectives import cantelli_deviations


def tree_program(problem, goal, utility=None):
    """Return the CVXPY problem with a decision at every node. Money is in units of `problem.money`.

    `utility(mean, std)` states a `Utility` in CVXPY, in the same units.
    """
    money = problem.money
    x, mass, total, constraints = cp.Constant([problem.wealth / money]), np.ones(1), 0, []
    for t, period in enumerate(problem.scenarios, 1):
        held = cp.Variable((len(mass), len(problem.names)))
        if not problem.long_only:  # stretch the trades between nearly collinear entities, which Clarabel would miss
            _, sizes, trades = np.linalg.svd(period.gross, full_matrices=False)
            slight = (sizes > 1e-10) & (sizes < 1e-3)
            if slight.any():
                held = held @ (np.eye(len(problem.names)) + trades[slight].T / sizes[slight] @ trades[slight])
        constraints.append(cp.sum(held, axis=1) == x)
        if problem.long_only:
            constraints.append(held[:, :-1] >= 0)
        if problem.max_weight is not None:
            constraints += [held[:, i] <= share * x for i, share in enumerate(problem.max_weight)]
        if problem.borrow_cost is None:
            constraints.append(held[:, -1] >= 0)
        elif problem.borrow_cost[t - 1] > 0:
            total -= problem.borrow_cost[t - 1] * (mass @ cp.neg(held[:, -1]))
        branch = sparse.kron(sparse.eye(len(mass)), period.gross, format="csr")
        x = branch @ cp.vec(held, order="C") + problem.inflow[t - 1] / money
        mass = np.kron(mass, period.probabilities)
        total += period_terms(goal, t, x, mass, constraints, utility, money)
    return cp.Problem(cp.Maximize(total), constraints)


def period_terms(goal, t, x, mass, constraints, utility, money):
    def at(name):
        powers = {"b": 1, "max_variance": -2, "target": -1, "penalty": getattr(goal, "order", 1) - 1}
        powers["risk_aversion"] = int(isinstance(goal, da.MeanVariance))
        return goal.at(name, t) * money ** powers.get(name, 0)

    mean = cp.Variable()
    constraints.append(mean == mass @ x)
    spread = cp.multiply(np.sqrt(mass), x - mean)
    if isinstance(goal, da.Quadratic):
        return at("a") * mean - at("b") * cp.sum_squares(cp.multiply(np.sqrt(mass), x))
    if isinstance(goal, da.Utility):
        return at("weights") * utility(mean, cp.norm(spread))
    value = at("weights") * mean
    if isinstance(goal, da.MeanVariance):
        value -= at("risk_aversion") * cp.sum_squares(spread)
    elif isinstance(goal, da.VarianceCaps) and at("max_variance") == 0:
        constraints.append(spread == 0)
    elif isinstance(goal, da.VarianceCaps) and np.isfinite(at("max_variance")):
        constraints.append(cp.norm(spread / np.sqrt(at("max_variance"))) <= 1)
    elif isinstance(goal, da.ChanceConstraints) and at("probability") > 0:
        constraints.append(mean - float(cantelli_deviations(at("probability"))) * cp.norm(spread) >= at("target"))
    elif isinstance(goal, da.Shortfall):
        short = cp.pos(at("target") - x)
        value -= at("penalty") * (mass @ (short if goal.order == 1 else cp.square(short)))
    elif isinstance(goal, da.MeanCVaR):
        level = cp.Variable()
        value += at("risk_aversion") * (level - mass @ cp.pos(level - x) / (1 - at("confidence")))
    return value


def tree_optimum(problem, goal, utility=None):
    """Return the optimum: -inf if infeasible, inf if unbounded, and NaN if Clarabel could not tell."""
    program = tree_program(problem, goal, utility)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
            program.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-9, tol_feas=1e-9)
    except cp.SolverError:
        return np.nan
    return program.value * problem.money if program.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED) else np.nan


def play(plan):
    """Follow `plan.allocate` down every branch, checking feasibility. Return its objective, means and variances."""
    problem = plan.problem
    x, mass, total, means, variances = np.array([problem.wealth]), np.ones(1), 0.0, [], []
    for t, period in enumerate(problem.scenarios, 1):
        held = plan.allocate(t, x).to_numpy()
        assert_feasible(problem, x, held)
        if problem.borrow_cost is not None:
            total -= problem.borrow_cost[t - 1] * (mass @ np.maximum(-held[:, -1], 0))
        x = (held @ period.gross.T).ravel() + problem.inflow[t - 1]
        mass = np.kron(mass, period.probabilities)
        means.append(mass @ x)
        variances.append(mass @ (x - means[-1]) ** 2)
        total += plan.goal.period_value(t, x, mass)
    return total, np.array(means), np.array(variances)


def assert_feasible(problem, wealth, held):
    slack = 1e-12 * (np.abs(held).sum(axis=1) + problem.money)
    assert (np.abs(held.sum(axis=1) - wealth) <= slack).all(), "the amounts do not add up to wealth"
    assert not problem.long_only or held[:, :-1].min() >= 0, "a short position"
    assert problem.borrow_cost is not None or held[:, -1].min() >= 0, "over budget"
    if problem.max_weight is not None:
        assert (held[:, :-1] <= np.outer(wealth, problem.max_weight) + slack[:, None]).all(), "over max_weight"
