"""The paper's algorithm with its errors corrected: the optimal policy for problem (8). Notebooks 04 and 06 derive it.

A period takes wealth x to z = ex + P′u, and z is worth W(z) = az − bz² + J(z), where J is the next period's value.
The paper takes W to be one quadratic. It has many pieces once a later budget can bind, so we keep its slope W′ on a
grid of wealth. Going back from the last period, the amounts u and the budget's multiplier ν at each node solve

    E[W′(z) P] = ν1,    with ν = 0 within the budget, 0 ≤ ν ≤ c on it, and ν = c beyond it.

Here c is the cost of borrowing, which is infinite for a strict budget. The value's slope is J′(x) = E[W′(z) e] + ν,
and that gives W′ for the period before.

In the shapes below there are N wealths, K scenarios and n entities besides the reference.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm
from scipy.interpolate import PPoly

from ..errors import ConvergenceError
from ..model.inputs import Array
from ..model.objectives import Quadratic
from ..model.problem import Problem
from .setting import Period, Rule, as_policy, joined, periods

GRID = np.sinh(np.linspace(-40, 40, 201))  # the first nodes, in units of starting wealth: even near 0, then geometric

# The errors allowed, as shares of the money at stake.
AMOUNTS_ERROR = 5e-4  # in the amounts between two nodes
SLOPE_ERROR = 5e-5  # in the wealth at which W′ takes a given value between two nodes
NEWTON_ERROR = 1e-6  # in the amounts at a node


def corrected(problem: Problem, objective: Quadratic) -> Rule:
    """Return the optimal policy for problem (8), as a function of (period, wealth) that gives the amounts.

    Args:
        problem: with `long_only=False`, and a strict budget or a `borrow_cost`. Scenarios may differ by period.
        objective: a `Quadratic` whose b is positive in the last period.

    Raises:
        ValueError: the problem is outside the paper's setting. The message names the cause.
        ConvergenceError: round-off hides the optimum, as it can when a market is close to an arbitrage.
    """
    data = periods(problem, objective, borrows=problem.borrow_cost is not None)
    x = problem.wealth * GRID
    future = np.zeros_like(x)  # J′: nothing follows the last period
    policies: list[PPoly] = []
    for t, period in reversed(list(enumerate(data, 1))):
        if np.linalg.matrix_rank(np.c_[period.e, period.P][period.p > 0]) < len(problem.names):
            raise ValueError(
                f"E[ee'] is singular in period {t}, against Assumption 1: some mix of the entities and the reference "
                "ends at zero in every scenario, which is an arbitrage"
            )
        marginal = joined(x, period.a - 2 * period.b * x + future)  # W′
        try:
            x, u, future = _tabulate(period, marginal, problem.wealth)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise ConvergenceError(
                f"the amounts of period {t} did not converge ({error}). Round-off hides the optimum where later "
                "periods are close to an arbitrage, or where some entity is nearly a mix of others"
            ) from None
        policies.insert(0, joined(x, u))
    return as_policy(lambda t, wealth: policies[t](wealth[:, 0]), problem.horizon)


def _tabulate(period: Period, marginal: PPoly, wealth: float) -> tuple[Array, Array, Array]:
    """Return nodes (N,) with their amounts (N, n) and J′ (N,), so close that straight lines may join them.

    Each round solves at the middles of some cells, at first those of `GRID`. Where the line across a cell misses what
    is found there, the policy or J′ bends, and both halves go to the next round. So nodes gather at the thresholds.
    """
    x = wealth * GRID
    u, slope = _best_amounts(period, marginal, x, np.zeros((len(x), len(period.m))), wealth)
    cells = np.arange(len(x) - 1)
    while cells.size:
        right = cells + 1
        middle = (x[cells] + x[right]) / 2
        u_line = (u[cells] + u[right]) / 2
        slope_line = (slope[cells] + slope[right]) / 2
        curvature = (slope[cells] - slope[right]) / (x[right] - x[cells])
        if not (curvature > 0).all():
            raise FloatingPointError("the value is too flat")
        u_middle, slope_middle = _best_amounts(period, marginal, middle, u_line, wealth)

        stake = _stake(wealth, middle, u_middle)
        bent = norm(u_middle - u_line, 1, axis=1) > AMOUNTS_ERROR * stake
        bent |= np.abs(slope_middle - slope_line) > SLOPE_ERROR * stake * curvature
        x = np.insert(x, right, middle)
        u = np.insert(u, right, u_middle, axis=0)
        slope = np.insert(slope, right, slope_middle)
        added = x.searchsorted(middle[bent])
        cells = np.union1d(added - 1, added)
    return x, u, slope


def _best_amounts(period: Period, marginal: PPoly, x: Array, start: Array, wealth: float) -> tuple[Array, Array]:
    """Return the best amounts (N, n) and J′ (N,) at the wealths x (N,), by Newton's method from the amounts `start`."""
    u = start.copy()
    slope = np.empty_like(x)
    moving = np.ones(len(x), bool)
    for _ in range(100):
        step, length, slope[moving] = _newton_step(period, marginal, x[moving], u[moving])
        u[moving] += length * step
        stake = _stake(wealth, x, u)[moving]
        moving[moving] = ~(norm(step, 1, axis=1) <= NEWTON_ERROR * stake)
        if not moving.any():
            return u, slope
    raise FloatingPointError("Newton's method did not settle")


def _newton_step(period: Period, marginal: PPoly, x: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return Newton's step (N, n) from the amounts u, the share of it to take (N, 1), and J′ (N,) at its end.

    With the scenarios weighted by the curvature of W where they land, M = E[|W″| PP′], the step is

        M⁻¹(E[W′P] − ν1),    ν = min(δ⁺ / 1′M⁻¹1, c),

    where δ is how far the step would exceed the budget with ν = 0. This is formula (14) with the multiplier inside
    M⁻¹. In the last period W is one quadratic, and one step is exact.
    """
    p = period.p
    e = period.e
    P = period.P
    z = np.outer(e, x) + P @ u.T  # (K, N)
    worth = marginal(z)
    curvature = -marginal(z, 1)
    M = np.tensordot(curvature.T * p, P[:, :, None] * P[:, None], 1)  # (N, n, n)
    gradient = worth.T * p @ P
    # The step without a budget, M⁻¹E[W′P], and the direction in which the budget cuts it, M⁻¹1.
    free, cut = np.linalg.solve(M, np.dstack([gradient, np.ones_like(u)])).transpose(2, 0, 1)
    excess = (u + free).sum(axis=1) - x
    nu = np.clip(excess / cut.sum(axis=1), 0, period.cost)
    step = free - nu[:, None] * cut
    move = P @ step.T  # (K, N) what the step does to z

    # Where W bends more than M knew, the objective turns down before the step's end. Halve those steps.
    rise = p @ (curvature * move**2)  # the objective's slope along the step, at its start
    length = np.ones_like(x)
    long = np.arange(len(x))
    while long.size:  # a tenth of `rise` may be overshot, or the last steps would all be halved
        drop = worth[:, long] - marginal(z[:, long] + length[long] * move[:, long])
        long = long[p @ (drop * move[:, long]) > 1.1 * rise[long]]
        length[long] /= 2
    slope = p * e @ (worth - curvature * move) + nu
    return step, length[:, None], slope


def _stake(wealth: float, x: Array, u: Array) -> Array:
    """Return the money (N,) against which errors are measured. The amounts count only once they dwarf the wealth."""
    return wealth + np.abs(x) + norm(u, 1, axis=1) / 100
