"""Where a function that is known at the nodes has corners between them.

Let it have the slope s on a cell of width h, and the slopes s₋ and s₊ on the cells beside it. With

    a = |s − s₋|   and   b = |s₊ − s|,

the two sides' lines meet at the share b / (a + b) of the cell, and there they lie h a b / (a + b) from the chord. That
is exact if the function is linear on both sides of one corner.
"""

from __future__ import annotations

import numpy as np

from ...model.inputs import Array
from .compiling import kernel
from .layout import Indices


@kernel
def find_corners(nodes: Array, starts: Indices, values: Array) -> tuple[Array, Array]:
    """Return b / (a + b) and h a b / (a + b), each (N,), for the cell above each node of the grids `starts`, or 0.

    For `values` (N, m) with several columns, a and b are summed over them. A grid's end cell counts its one side twice.
    """
    share = np.zeros(len(nodes))
    off = np.zeros(len(nodes))
    for t in range(len(starts) - 1):
        last = starts[t + 1] - 1
        b = 0.0
        for i in range(starts[t], last):
            width = nodes[i + 1] - nodes[i]
            a = b
            if i + 1 < last:
                ratio = width / (nodes[i + 2] - nodes[i + 1])
                b = 0.0
                for j in range(values.shape[1]):
                    b += abs(ratio * (values[i + 2, j] - values[i + 1, j]) - (values[i + 1, j] - values[i, j])) / width
            if i == starts[t]:
                a = b
            share[i] = b / (a + b + 1e-300)
            off[i] = width * a * share[i]
    return share, off
