"""The derivatives for Newton's method, from each measure's `Linear` and one pass for the policy's response."""

from __future__ import annotations

import numpy as np

from ...model.inputs import Array
from ..form.model import Model
from ..form.risks import Matrix, Risk, Setting, Values
from ..kernels.layout import Indices
from ..kernels.sweep import Sweep


def jacobian(model: Model, settings: list[tuple[Risk, Setting]], sweep: Sweep) -> Array:
    """Return the derivatives (U, U + 1) of the residuals and the limited risks in the U unknowns of the point.

    The last column has their derivatives in a common factor on the smoothing. An unknown acts directly, with the policy
    fixed, and also through the policy:

        jacobian = direct + effects′ · response · causes.

    A change is one shape added to the slope of one period's reward. With C changes, `causes` (C, U + 1) says how much
    of each an unknown makes, `response` (C, C) what each does to the mean of each shape's integral, and `effects`
    (C, U) what those means do to the results.
    """
    size = np.count_nonzero(model.unknown)
    index = np.cumsum(model.unknown).reshape(model.unknown.shape) - 1  # of each unknown among them all
    matrix = np.zeros((size, size + 1))
    if not size:
        return matrix

    bends = np.zeros(len(sweep.mass))
    shapes: list[Values] = []
    changes: list[tuple[Indices, Array, Array]] = []

    def add(shape: Values, when: Indices, unknowns: Indices, cause: Array, effect: Array | float) -> None:
        """Add a change of this shape in each of the periods `when`."""
        both = np.zeros((2, len(when), size + 1))
        each = np.arange(len(when))
        both[0, each, unknowns] = cause
        both[1, each, unknowns] = effect
        shapes.append(shape)
        changes.append((when, both[0], both[1, :, :-1]))

    for (risk, setting), end in zip(settings, model.price_rows + 1, strict=True):
        linear = risk.linear(setting, sweep)
        rows = slice(end - risk.PARAMETERS - 1, end)  # this term's, in the point
        bends += setting.price[sweep.grids.period] * linear.bend
        if linear.blur is not None:
            when = np.flatnonzero(setting.price > 0)
            add(linear.blur, when, np.array(size), setting.price[when], 0.0)
        if kinds := model.unknown[rows].any(axis=1).sum():  # the price is last, and may be fixed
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
    """Return a matrix whose entries are numbers or (T,) arrays as one array (rows, columns, T)."""
    zeros = np.zeros(horizon)
    return np.array([[entry + zeros for entry in row] for row in matrix])
