"""Three panels for one entity: the policy, the value and its slope, exact and as the solver finds them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..model.inputs import Array
from ..plans.plan import Plan
from .figures import figure


def panels() -> tuple[Figure, Any]:
    """Empty panels for `draw`."""
    fig, axes = figure(1, 3, figsize=(10.5, 3.7), sharex=True)
    for ax, label in zip(axes, ("amount in the entity", "value $J(x)$", "slope $J'(x)$"), strict=True):
        ax.set(xlabel="wealth $x$", ylabel=label)
    return fig, axes


def first_period(plans: Sequence[Plan]) -> tuple[Array, Array, Array]:
    """Each plan's starting wealth, the amount that it then puts in the entity, and its objective."""
    rows = [(plan.problem.wealth, plan.allocate(1, plan.problem.wealth).iloc[0], plan.objective) for plan in plans]
    wealths, amounts, values = np.array(rows).T
    return wealths, amounts, values


def draw(
    axes: Any,
    curves: Sequence[Callable[[float], Any]],
    thresholds: Iterable[Any],
    plans: Sequence[Plan],
    colour: str,
    label: str = "",
) -> None:
    """Draw the exact amount, value and slope as lines, the thresholds dotted, and the plans' figures as dots.

    The solver reports no slope, so those dots are the slopes of the chords between its values.
    """
    wealths, amounts, values = first_period(plans)
    chords = (wealths[1:] + wealths[:-1]) / 2, np.diff(values) / np.diff(wealths)
    line = np.linspace(wealths[0], wealths[-1], 400)
    marks = [float(wealth) for wealth in thresholds]
    for ax, curve, dots in zip(axes, curves, ((wealths, amounts), (wealths, values), chords), strict=True):
        ax.plot(line, [float(curve(x)) for x in line], color=colour, linewidth=1.3, label=label * (ax is axes[0]))
        ax.plot(*dots, "o", color=colour, markersize=4, markerfacecolor="white")
        for wealth in marks:
            ax.axvline(wealth, color=colour, linestyle=":", linewidth=1.1)
