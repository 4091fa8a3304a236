"""Section 3.1: one entity and a riskless reference, by the dynamic program (9)-(10) on the whole distribution.

The text leaves three choices. Our readings:

1. In the last period the two printed cases overlap, since the second one's threshold is misprinted. The first wins.
2. Earlier, the threshold x* is "the" solution of y*(x) = x. Where there are several we take the lowest.
3. Above x* the text allocates the constant x*, but values the future by (9). We value it by (9), at the optimum.

`mended=True` allocates min(x, y*(x)) in every period, as the paper also says in words. That policy is optimal.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.inputs import Array
from ..model.objectives import Quadratic
from ..model.problem import Problem
from .setting import Period, Rule, as_policy, joined, periods

NODES = 4001  # y* and J' are piecewise linear, so interpolating them errs only in the cells that hold a kink
_REACH = 50  # of the search for y*, in s. Any further, and its first step could follow round-off in a flat W′


def one_dimension(problem: Problem, objective: Quadratic, *, mended: bool = False) -> Rule:
    """Section 3.1: all of x below the threshold x*; above it y*(x) in the last period, and the constant x* before."""
    data = periods(problem, objective, borrows=False)
    if len(problem.names) != 2 or any(np.ptp(period.e) > 0 for period in data):
        raise ValueError("section 3.1 is for one entity and a riskless reference; otherwise use paper.general_case")
    reach = 200 * max(problem.wealth, *(abs(period.a) / period.b for period in data if period.b > 0))
    grid = problem.wealth * np.sinh(np.linspace(-1, 1, NODES) * np.arcsinh(reach / problem.wealth))
    slope = np.zeros_like(grid)
    stationary: list[Array] = []
    for period in reversed(data):
        y, slope = _step(period, joined(grid, period.a - 2 * period.b * grid + slope), grid)
        stationary.insert(0, y)
    curves = [joined(grid, y) for y in stationary]
    thresholds = [_threshold(grid, y - grid) for y in stationary]

    def entities(t: int, x: Array) -> Array:
        if mended:
            return np.minimum(x, curves[t](x))
        above = curves[t](x) if t == problem.horizon - 1 or np.isinf(thresholds[t]) else thresholds[t]
        return np.where(x < thresholds[t], x, above)

    return as_policy(entities, problem.horizon)


def _step(period: Period, marginal: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Return y*(x) and J′(x) at the wealths x (N,), given W′, the `marginal` worth of end-of-period wealth.

    y* is the root of (10), E[P W′(r0 x + P y)] = 0, found by bisection in s, where y goes as sinh(s). At the amount
    min(x, y*), the value's slope is J′ = E[r0 W′], plus E[P W′] where the budget binds.

    With b = 0 before a riskless entity, W′ is flat at one end. Of many roots, y* is then the greatest. With none,
    either more is always better, so that y* is vast and the budget binds, or less is, and there is no optimum.
    """
    r0 = period.e[0]
    P = period.P[:, 0]

    def worth_after(y: Array) -> Array:
        """A row for each scenario: a spline searches on from its last point, so neighbours should come together."""
        return marginal(r0 * x + P[:, None] * y)

    y = s = np.zeros_like(x)
    for step in _REACH / 2.0 ** np.arange(1, 58):
        s = s + np.where(period.p * P @ worth_after(y) < 0, -step, step)
        y = x[NODES // 2 + 1] * np.sinh(s)
    if s.min() < 1 - _REACH:
        raise ValueError("equation (10) has no root: with b = 0 in some period, an entity must carry risk")
    worth = worth_after(np.minimum(x, y))
    if np.ptp(P) == 0:  # (10) says that W′ = 0 at y*. Round-off there would give the period before a false root
        worth *= y > x
    return y, (period.p * r0) @ worth + np.maximum((period.p * P) @ worth, 0) * (y > x)


def _threshold(grid: Array, excess: Array) -> float:
    """The lowest root of y*(x) − x. With none, the budget binds at every wealth or at none."""
    roots = joined(grid, excess).roots(extrapolate=False)
    return roots[0] if len(roots) else np.copysign(np.inf, excess[0])
