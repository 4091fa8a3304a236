"""The figure of a plan, and its four panels for those who want to arrange their own."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import cycle

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..model.inputs import Array, check_period
from ..model.limits import MaxShortfall, MaxVariance, MinCVaR, MinMean
from ..model.objectives import Chance, ChanceConstraints, Shortfall, VarianceCaps, split
from .plan import Plan as Solution
from .style import COLOURS, STYLE, Sheet

PATHS = 4000  # simulated for the percentiles; means and standard deviations are the plan's own
_ENTITY_COLOURS = (*COLOURS[:6], COLOURS[7])
_LIMIT_COLOURS = COLOURS[3:6]
_OTHERS, _REFERENCE = "#666666", "#C8C8C8"
_LONGEST_NAME = 28
_NOTHING = 1e-9  # of the money put in: a smaller amount is round-off


def plot_plan(plan: Solution) -> Figure:
    """Return a figure of what to hold now, what to hold midway by wealth, the range of wealth and the risk taken.

    A notebook displays it. Elsewhere, write it to a file with its `savefig`.
    """
    wealth = plan.simulate(PATHS).to_numpy()
    with matplotlib.rc_context(STYLE):
        sheet = Sheet(figsize=(11, 7), layout="constrained")
        (today, policy), (fan, risk) = sheet.subplots(2, 2)
        draw_today(today, plan, wealth)
        draw_policy(policy, plan, wealth, (_first_holding(plan, wealth) + plan.problem.horizon + 1) // 2)
        draw_fan(fan, plan, wealth)
        draw_risk(risk, plan)
        sheet.draw_without_rendering()  # ticks take their style when first drawn
    return sheet


def literal(name: Hashable) -> str:
    """Return `name` as a label of one short line that matplotlib will not read as mathematics."""
    text = " ".join("".join(letter if letter.isprintable() else " " for letter in str(name)).split())
    if len(text) > _LONGEST_NAME:  # long names often differ only at their ends
        text = f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def draw_today(ax: Axes, plan: Solution, wealth: Array) -> None:
    """Draw the first amounts that are held. Here and below, `wealth` holds paths from `plan.simulate`."""
    labels, colours, members = _groups(plan, wealth)
    period = _first_holding(plan, wealth)
    amounts = plan.allocate(period, wealth[0, period - 1]).to_numpy() @ members
    bars = ax.barh(range(len(labels)), amounts, color=colours)
    shown = np.where(np.abs(amounts) > _NOTHING * plan.problem.money, amounts, 0)
    ax.bar_label(bars, [f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}" for x in shown], padding=3, fontsize=9)
    ax.set_yticks(range(len(labels)), labels)
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.margins(x=0.15)
    title = "What to hold now" if period == 1 else f"What to hold in period {period}, when the first money is in"
    if not shown.any() and not wealth[:, :-1].any():
        title = "Nothing to hold: money comes only at the end"
        ax.set_xlim(0, plan.problem.money)
    ax.set(title=title, xlabel="amount (units of wealth)")
    _in_full(ax.xaxis)


def draw_policy(ax: Axes, plan: Solution, wealth: Array, period: int) -> None:
    """Draw what to hold in `period` over the likely wealths: shares, or amounts where some may be negative."""
    problem = plan.problem
    low, high = np.quantile(wealth[:, check_period(period, problem.horizon) - 1], [0.005, 0.995])
    if problem.by_shares:  # nothing is held in ruin
        low = max(low, 0)
        high = max(high, 0)
    if high - low < 1e-6 * problem.money:  # wealth is certain: show its neighbourhood
        reach = 0.5 * (abs(high) or problem.money)
        low = low - reach
        high = high + reach
    x = np.linspace(max(low, 1e-3 * high) if problem.by_shares else low, high, 400)
    labels, colours, members = _groups(plan, wealth)
    amounts = plan.allocate(period, x).to_numpy() @ members
    ax.set_prop_cycle(color=colours)
    handles: list
    if problem.compact:
        handles = ax.stackplot(x, amounts.T / x, linewidth=0)
        ax.set(ylim=(0, 1), ylabel="share of wealth")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        handles = ax.plot(x, amounts)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set(ylabel="amount (units of wealth)")
    # The legend lists only what can be seen. It may drop labels that start with "_", so the names go in afterwards.
    seen = np.flatnonzero(np.abs(amounts).max(axis=0) > 1e-3 * high)[::-1]
    legend = ax.legend([handles[i] for i in seen], ["name"] * len(seen), loc="center left", bbox_to_anchor=(1, 0.5))
    for text, i in zip(legend.get_texts(), seen, strict=True):
        text.set_text(labels[i])
    ax.set(title=f"What to hold in period {period}", xlabel="wealth at the start of the period", xlim=(x[0], x[-1]))
    _in_full(ax.xaxis)
    _in_full(ax.yaxis)


def draw_fan(ax: Axes, plan: Solution, wealth: Array) -> None:
    """Draw the mean and percentiles of wealth over time, with the objective's targets."""
    time = np.arange(plan.problem.horizon + 1)
    goal, limits = split(plan.goal)
    for tail, alpha in ((5, 0.18), (25, 0.35)):
        band = np.percentile(wealth, [tail, 100 - tail], axis=0)
        ax.fill_between(time, *band, color=COLOURS[0], alpha=alpha, linewidth=0, label=f"{tail}% to {100 - tail}%")
    ax.plot(time, [plan.problem.wealth, *plan.mean], color=COLOURS[0], label="mean")
    if isinstance(goal, Shortfall | Chance | ChanceConstraints):
        switch = {Shortfall: "penalty", Chance: "weights"}.get(type(goal), "probability")
        _mark(ax, np.where(_each(plan, switch) > 0, _each(plan, "target"), np.nan), "target")
    for limit, values, colour in zip(limits, plan.limit_values, cycle(_LIMIT_COLOURS), strict=False):
        levels = limit.levels(plan.problem.horizon)
        if isinstance(limit, MinMean):
            _mark(ax, levels, "floor on the mean", colour)
        elif isinstance(limit, MinCVaR):
            tails = 1 - limit.each("confidence", len(levels))[np.isfinite(levels)]
            worst = f"worst {100 * tails[0]:g}%" if len(set(tails)) == 1 else "worst tail"
            _attained(ax, values, levels, f"mean of the {worst}", colour)
            _mark(ax, levels, "its floor", colour)
    if plan.problem.withdrawals:
        ax.axhline(0, color="black", linewidth=0.6)
    _over_time(ax, "How wealth may develop", "wealth")


def draw_risk(ax: Axes, plan: Solution) -> None:
    """Draw each period's risk as the objective measures it, beside its limits."""
    periods = np.arange(1, plan.problem.horizon + 1)
    goal, limits = split(plan.goal)
    style = "o-" if len(periods) <= 30 else "-"
    if plan.probability is not None and not limits:
        bounded = isinstance(goal, ChanceConstraints)
        label = "above the target, at least (Cantelli)" if bounded else "above the target"
        ax.plot(periods, plan.probability, style, color=COLOURS[0], label=label)
        if bounded:
            required = _each(plan, "probability")
            _mark(ax, np.where(required > 0, required, np.nan), "required")
        if plan.ruin is not None:
            ax.plot(periods, plan.ruin, style, color=COLOURS[1], label="ruined")
        ax.set_ylim(-0.03, 1.03)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        _over_time(ax, "Where wealth is likely to stand", "probability")
        return
    ax.plot(periods, np.sqrt(plan.variance), style, color=COLOURS[0], label="standard deviation")
    if isinstance(goal, VarianceCaps):
        _mark(ax, np.sqrt(_each(plan, "max_variance")), "cap")
    for limit, values, colour in zip(limits, plan.limit_values, cycle(_LIMIT_COLOURS), strict=False):
        levels = limit.levels(len(periods))
        if isinstance(limit, MaxVariance):
            _mark(ax, np.sqrt(levels), "cap", colour)
        elif isinstance(limit, MaxShortfall):
            name = "mean shortfall" if limit.order == 1 else "root mean square shortfall"
            _attained(ax, np.maximum(values, 0) ** (1 / limit.order), levels, name, colour)
            _mark(ax, levels ** (1 / limit.order), "its limit", colour)
    if plan.problem.borrow_cost is not None:
        ax.plot(periods, plan.borrowing, style, color=COLOURS[2], label="expected borrowing")
    ax.set_ylim(0, 1.05 * max(ax.get_ylim()[1], 1e-6 * plan.problem.money))
    _over_time(ax, "Risk taken", "units of wealth")


def _first_holding(plan: Solution, wealth: Array) -> int:
    """Return the first period in which anything is held, or else 1. Until then, wealth is certain."""
    amounts = (plan.allocate(t, x) for t, x in enumerate(wealth[0, :-1], 1))
    return next((t for t, held in enumerate(amounts, 1) if held.abs().max() > _NOTHING * plan.problem.money), 1)


def _groups(plan: Solution, wealth: Array) -> tuple[tuple, tuple, Array]:
    """Return labels, colours and a 0/1 matrix of entities by group: the most held alone, the rest, the reference."""
    names = plan.problem.names
    sample = wealth[:200]
    held = sum(plan.allocate(t + 1, x).abs().mean().to_numpy() for t, x in enumerate(sample.T[:-1]))
    ranked = np.argsort(-np.asarray(held)[:-1], kind="stable")
    alone = np.sort(ranked[: len(_ENTITY_COLOURS)])
    rest = ranked[len(_ENTITY_COLOURS) :]
    groups = [(literal(names[i]), colour, [i]) for i, colour in zip(alone, _ENTITY_COLOURS, strict=False)]
    if len(rest):
        groups.append((literal(names[rest[0]]) if len(rest) == 1 else f"{len(rest)} others", _OTHERS, list(rest)))
    groups.append((literal(names[-1]), _REFERENCE, [len(names) - 1]))
    labels, colours, members = zip(*groups, strict=True)
    return labels, colours, np.column_stack([np.isin(range(len(names)), group) for group in members])


def _each(plan: Solution, name: str) -> Array:
    return split(plan.goal)[0].each(name, plan.problem.horizon)


def _attained(ax: Axes, values: Array, levels: Array, label: str, colour: str) -> None:
    """Draw what a limit measures in the periods that it covers."""
    if (periods := np.flatnonzero(np.isfinite(levels))).size:
        ax.plot(periods + 1, values[periods], ".", color=colour, label=label)


def _mark(ax: Axes, limits: Array, label: str, colour: str = COLOURS[1]) -> None:
    """Mark a limit in each period that has a finite one."""
    if (periods := np.flatnonzero(np.isfinite(limits))).size:
        size = 16 if len(periods) <= 30 else 4
        ax.plot(periods + 1, limits[periods], "_", color=colour, markersize=size, markeredgewidth=2, label=label)


def _over_time(ax: Axes, title: str, ylabel: str) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(title=title, xlabel="end of period", ylabel=ylabel)
    ax.legend(loc="best")
    _in_full(ax.yaxis)


def _in_full(axis: Axis) -> None:
    """Write large sums as 1,500,000, not as 1.5 with a factor in the corner."""
    low, high = axis.get_view_interval()
    if 1e4 <= max(-low, high) < 1e12 and high - low > 100:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:,.0f}")
