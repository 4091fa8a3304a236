"""The figure of a backtest."""

from __future__ import annotations

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plans.style import COLOURS, STYLE, Sheet, over_time


def plot_backtest(wealth: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Return a figure of a backtest's `wealth` and `summary()`."""
    with matplotlib.rc_context(STYLE):
        sheet = Sheet(figsize=(11, 4), layout="constrained")
        paths, risk = sheet.subplots(1, 2)
        _draw_paths(paths, wealth, summary)
        _draw_risk(risk, summary)
        sheet.draw_without_rendering()  # ticks take their style when first drawn
    return sheet


def _draw_paths(ax: Axes, wealth: pd.DataFrame, summary: pd.DataFrame) -> None:
    time = wealth.columns
    first = wealth[0].mean()
    ax.plot(time, wealth.to_numpy().T, color="#BBBBBB", linewidth=0.6)[0].set_label("each start")
    ax.plot(time, [first, *summary["promised_mean"]], "--", color=COLOURS[1], label="promised mean")
    ax.plot(time, [first, *summary["mean"]], color=COLOURS[0], label="realised mean")
    over_time(ax, title="Wealth on rows not seen", ylabel="wealth")


def _draw_risk(ax: Axes, summary: pd.DataFrame) -> None:
    """Draw the ratio where there are caps, and otherwise the risk run against the risk promised."""
    capped = summary[np.isfinite(summary["ratio"])]
    if capped.empty:
        ax.plot(np.sqrt(summary["promised_variance"]), ".--", color=COLOURS[1], label="promised")
        ax.plot(np.sqrt(summary["variance"]), ".-", color=COLOURS[0], label="realised")
        over_time(ax, title="Risk run", ylabel="standard deviation of wealth", ylim=0)
        return
    ax.vlines(capped.index, capped["ratio_low"], capped["ratio_high"], color=COLOURS[5], label="90% interval")
    ax.plot(capped["ratio"], "o" if len(capped) <= 30 else ".", color=COLOURS[0], label="realised")
    ax.axhline(1, color=COLOURS[1], linestyle="--", label="cap")
    highest = min(capped["ratio_high"].max(), 4 * capped["ratio"].max())  # a few starts give a very long interval
    over_time(ax, title="Risk run against the caps", ylabel="variance / cap", ylim=(0, 1.3 * max(highest, 1)))
