"""The derivatives for Newton's method, from each measure's `Linear` and one pass for the policy's response."""

from __future__ import annotations

import numpy as np

from ...model.inputs import Array
from ..form.risks import Matrix, Values
from ..kernels.layout import Indices
from ..passes.state import State


def jacobian(state: State) -> Array:
    """Return the derivatives of the residuals and the limited risks in the unknowns, in the order of the point.

    A last column has their derivatives in a common factor on the smoothing.
    """
    model, sweep = state.model, state.sweep
    index, size = np.cumsum(model.unknown).reshape(model.unknown.shape) - 1, np.count_nonzero(model.unknown)
    matrix, bends = np.zeros((size, size + 1)), np.zeros(len(sweep.mass))
    if not size:
        return matrix

    # A change is one shape added to the slope of one period's reward. Each has a cause and an effect for each unknown.
    shapes: list[Values] = []
    changes: list[tuple[Indices, Array, Array]] = []

    def add(shape: Values, when: Indices, unknowns: Indices, cause: Array, effect: Array | float) -> None:
        both = np.zeros((2, len(when), size + 1))
        both[0, np.arange(len(when)), unknowns], both[1, np.arange(len(when)), unknowns] = cause, effect
        shapes.append(shape)
        changes.append((when, both[0], both[1, :, :-1]))

    for (risk, setting), end in zip(state.settings, model.price_rows + 1, strict=True):
        linear, rows = risk.linear(setting, sweep), slice(end - risk.PARAMETERS - 1, end)
        bends += setting.price[sweep.grids.period] * linear.bend
        if linear.blur is not None:
            when = np.flatnonzero(setting.price > 0)
            add(linear.blur, when, np.array(size), setting.price[when], 0.0)
        if kinds := int(model.unknown[rows].any(axis=1).sum()):  # the price is last, and may be fixed
            when = np.flatnonzero(model.unknown[rows.start])
            unknowns = index[rows][:kinds, when]
            parts = linear.causes, linear.effects, linear.direct
            cause, effect, direct = (_filled(each[:kinds], model.horizon)[:, :, when] for each in parts)
            matrix[unknowns[:, None], unknowns] = direct[:, :kinds]
            if direct.shape[1] > risk.PARAMETERS + 1:
                matrix[unknowns, size] = direct[:, -1]
            for j, shape in enumerate(linear.shapes):
                if cause[:, j].any() or effect[:, j].any():
                    add(shape, when, unknowns, cause[:, j], effect[:, j])
    which = np.arange(len(shapes)).repeat([len(when) for when, _, _ in changes])
    periods, causes, effects = map(np.concatenate, zip(*changes, strict=True))
    return matrix + effects.T @ sweep.response(bends, shapes, which, periods) @ causes


def _filled(matrix: Matrix, horizon: int) -> Array:
    full = np.empty((len(matrix), len(matrix[0]), horizon))
    for i, row in enumerate(matrix):
        for j, entry in enumerate(row):
            full[i, j] = entry
    return full
