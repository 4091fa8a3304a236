"""Put nodes where the policy bends: where an entity enters or leaves, or a limit starts to bind.

The grids are refined for the objective, which hardly notices a bend, so a pass's policy cuts every corner. More nodes
mend that. They are solved against the pass's own value functions, so its bound stands.

Let the amounts have the slope s on a cell of width h, and the slopes s₋ and s₊ on the cells beside it. With

    a = |s − s₋|   and   b = |s₊ − s|,

the two sides' lines meet at the share b / (a + b) of the cell, and there they lie h a b / (a + b) from the chord. That
is exact if the policy is linear on both sides of one bend. Otherwise the next round corrects it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...model.inputs import Array
from ...plans.thresholds import cash_signs
from ..form.model import Model
from ..kernels.layout import Indices, Table, ValueTable
from ..kernels.sweep import Grids, node_cost
from .mesh import ZERO

_ROUNDS = 8
_THRESHOLD = 1e-4  # the error in a threshold, as a share of the error allowed in the amounts
_NARROWEST = 1e-8  # cell that is cut, relative to wealth. A millionth of it is still a distinct node.
_SLOPE = 0.1  # the error in W′, in wealth, as a share of that allowed in the amounts, which respond more
_LEAST_WEALTH = 0.02  # errors are compared to wealth, or to this share of the amounts if that is more
_FLAT = 1e-9  # a W′ below this is round-off, and has no corners
_MOST_CUTS = 16  # of a cell in one refinement, for the amounts' sake
_SPARE_WORK = 2e7  # operations that may go to new nodes, even if those outnumber the old
_FIRST_NODES = np.sinh(np.linspace(-6, 6, 24))  # in standard deviations about the starting wealth


def with_bends(model: Model, table: Table, solve: Callable[[Grids, Table], Table], error: float) -> Table:
    """Return the policy of a pass, with nodes at its bends.

    Args:
        solve: gives the optimal amounts on some grids, starting from a policy.
        error: by how much the amounts may be off between nodes, in all, as a share of wealth.
    """
    room = max(len(table.nodes), _SPARE_WORK / node_cost(model.markets))

    # A pass has only the starting wealth at time 0, so lay a coarse grid around it.
    new = table.nodes[0] + max(model.std[0], 0.03) * _FIRST_NODES
    new = np.append(ZERO, new[new > ZERO]) if model.markets.solvent else new
    new = new[new != table.nodes[0]]
    places = 1 * (new > table.nodes[0])  # each new node goes before this one
    periods = 0 * places

    for _ in range(_ROUNDS):
        grids = Grids(new, np.bincount(periods, minlength=model.horizon + 1))
        amounts = np.insert(table.amounts, places, solve(grids, table).amounts, axis=0)
        table = Table(np.insert(table.nodes, places, new), table.starts + grids.starts, amounts)
        room -= len(new)

        cells, shares = np.divmod(_corners(model, table, error, max(int(room), 0)), 1)
        places = cells.astype(int) + 1
        new = table.nodes[places - 1] + shares * (table.nodes[places] - table.nodes[places - 1])
        periods = np.searchsorted(table.starts, places) - 1
        if not len(new):
            break
    return table


def cuts_for_amounts(values: ValueTable, size: float, error: float) -> Array:
    """Return in how many parts to cut the cell above each closing node, for the amounts at the nodes to be right.

    The gap asks for fine grids only where the plan is likely to go. But amounts at any wealth depend on W′ at their
    outcomes, and W′ has corners of its own. An error of δ in it is like one of δ / |W″| in wealth.

    Args:
        size: of wealth. Errors near a wealth of zero are compared to a share of it.
        error: as in `with_bends`.
    """
    z = values.nodes[1:]
    slopes = values.slopes[1:]
    width = _widths(z, values.starts[2:-1] - 1)
    wealth = np.maximum(np.maximum(np.abs(z[:-1]), np.abs(z[1:])), _LEAST_WEALTH * size)
    allowed = _SLOPE * error * (np.abs(np.diff(slopes) / width) * wealth + np.abs(slopes[1:]))
    parts = _meeting(width, slopes[:, None])[1] / (allowed + _FLAT)
    return np.append(np.nan_to_num(parts), 0).clip(0, _MOST_CUTS)


def _widths(nodes: Array, firsts: Indices) -> Array:
    """Return the cells' widths, with nan before each of the `firsts`, the nodes that begin another period's grid."""
    width = np.diff(nodes)
    width[firsts - 1] = np.nan
    return width


def _corners(model: Model, table: Table, error: float, room: int) -> Array:
    """Return where new nodes should go in at most `room` cells, in rising order: a cell's index plus a share."""
    amounts = table.amounts
    x = table.nodes[: len(amounts)]
    width = _widths(x, table.starts[1:-2])
    size = np.maximum(np.abs(x), _LEAST_WEALTH * np.abs(amounts).sum(axis=1))
    allowed = error * np.maximum(size[:-1], size[1:])
    share, off = _meeting(width, amounts)

    # Where the budget starts or stops binding, the cash alone shows the bend, and it is wanted far more exactly.
    basic = model.markets.basic
    cash = amounts[:, basic[0] : amounts.shape[1] + 1 - len(basic)].sum(axis=1)  # net of debt
    sign = cash_signs(cash, amounts)
    turns = sign[:-1] != sign[1:]
    cash_share, cash_off = _meeting(width, cash[:, None])
    from_binding = np.abs(cash_share - (sign[:-1] != 0)) * (sign[:-1] * sign[1:] == 0)
    turns &= from_binding * width + cash_off > _THRESHOLD * allowed

    need = np.where(turns, np.inf, off / allowed)
    cells = np.flatnonzero((need > 1) & (width > _NARROWEST * size[1:]))
    cells = cells[np.argsort(-need[cells])[:room]]
    share = np.where(turns, cash_share, share).round(6).clip(1e-6, 1 - 1e-6)
    return np.union1d(cells + share[cells], cells[turns[cells]] + 0.5)


def _meeting(width: Array, amounts: Array) -> tuple[Array, Array]:
    """Return b / (a + b) and h a b / (a + b) for each cell. A cell at the end of a grid counts its one side twice."""
    slopes = np.diff(amounts, axis=0) / width[:, None]
    turn = np.pad(np.abs(np.diff(slopes, axis=0)).sum(axis=1), 1, constant_values=np.nan)
    a = np.where(np.isnan(turn[:-1]), turn[1:], turn[:-1])
    b = np.where(np.isnan(turn[1:]), a, turn[1:])
    share = b / (a + b + 1e-300)
    return share, width * a * share
