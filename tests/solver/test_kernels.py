"""The backward pass by itself, against the closed form of a quadratic reward."""

import numpy as np
import pytest

import dynalloc as da
from dynalloc.solver.form.model import Model
from dynalloc.solver.kernels.backward import EXACT
from dynalloc.solver.kernels.sweep import Grids, backward
from dynalloc.solver.threads import workers


def test_more_nodes_can_be_solved_against_a_finished_pass():
    """For the reward 4z − z² after three periods, the stake is E[P] / E[P²] · (2 − x) if the budget never binds."""
    problem = da.Problem(da.Scenarios([[1.5, 1], [0.8, 1]]), 3)
    markets = Model(problem, da.Quadratic(4, 1)).markets
    grids = Grids(np.append(1.0, np.tile(np.linspace(0, 4, 801), 3)), np.array([1, 801, 801, 801]))
    slopes = (4 - 2 * grids.closing) * (grids.period == 2)
    wealth = np.array([1.5432, 1.7777])
    more = Grids(np.tile(wealth, 2), np.array([2, 0, 2, 0]))
    with workers() as pool:
        table, values = backward(markets, pool, grids, slopes, np.zeros(3), None, EXACT)
        before = values.slopes.copy()
        found, _ = backward(markets, pool, more, 0.0, np.zeros(3), table, EXACT, future=values)
    assert found.amounts[:, 0] == pytest.approx(0.15 / 0.145 * (2 - more.nodes), rel=1e-9)
    assert (values.slopes == before).all()
