"""The kernels' searches, against plain ones."""

import numba
import numpy as np
import pytest

from dynalloc.solver.kernels.corners import find_corners
from dynalloc.solver.kernels.layout import edges_of, locate


@numba.njit
def relocate(nodes, z, cells):
    locate(edges_of(nodes), z, cells)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 40])
def test_points_are_found_in_their_cells_from_any_earlier_guess(count):
    random = np.random.default_rng(count)
    nodes = np.sort(random.normal(size=count))
    z = np.concatenate([nodes, 2 * random.normal(size=50), [-np.inf, np.inf]])
    for guess in range(count + 1):
        cells = np.full(len(z), guess)
        relocate(nodes, z, cells)
        np.testing.assert_array_equal(cells, np.searchsorted(nodes, z, side="right"))


def test_a_corner_between_two_straight_pieces_is_found_exactly():
    """The second grid is straight, and the jump between the two grids is no corner."""
    nodes = np.array([0.0, 0.5, 1.0, 3.0, 4.0, 4.5, 0.0, 1.0, 2.0])
    values = np.column_stack([np.abs(nodes - 1.5), np.minimum(nodes, 1.5)])
    values[6:] = nodes[6:, None]
    share, off = find_corners(nodes, np.array([0, 6, 9]), values)
    chord = 0.75 * values[2] + 0.25 * values[3]
    assert share[2] == pytest.approx(0.25)
    assert off == pytest.approx(np.abs(chord - [0, 1.5]).sum() * (np.arange(9) == 2))
