"""The figure of a backtest."""

from __future__ import annotations

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..plans.style import COLOURS, STYLE, Sheet


def plot_backtest(wealth: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Return a figure of a backtest's `wealth` and `summary()`."""
    with matplotlib.rc_context(STYLE):
        sheet = Sheet(figsize=(11, 4), layout="constrained")
        paths, risk = sheet.subplots(1, 2)
        _draw_paths(paths, wealth, summary)
        _draw_risk(risk, summary)
        for ax in (paths, risk):
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            ax.set_xlabel("end of period")
            ax.legend(loc="best")
        sheet.draw_without_rendering()  # ticks take their style when first drawn
    return sheet


def _draw_paths(ax: Axes, wealth: pd.DataFrame, summary: pd.DataFrame) -> None:
    time = wealth.columns
    first = wealth[0].mean()
    ax.plot(time, wealth.to_numpy().T, color="#BBBBBB", linewidth=0.6)[0].set_label("each start")
    ax.plot(time, [first, *summary["promised_mean"]], "--", color=COLOURS[1], label="promised mean")
    ax.plot(time, [first, *summary["mean"]], color=COLOURS[0], label="realised mean")
    ax.set(title="Wealth on rows not seen", ylabel="wealth")


def _draw_risk(ax: Axes, summary: pd.DataFrame) -> None:
    """Draw the ratio where there are caps, and otherwise the risk run against the risk promised."""
    capped = summary[np.isfinite(summary["ratio"])]
    if capped.empty:
        ax.plot(np.sqrt(summary["promised_variance"]), ".--", color=COLOURS[1], label="promised")
        ax.plot(np.sqrt(summary["variance"]), ".-", color=COLOURS[0], label="realised")
        ax.set(title="Risk run", ylabel="standard deviation of wealth", ylim=0)
        return
    ax.vlines(capped.index, capped["ratio_low"], capped["ratio_high"], color=COLOURS[5], label="90% interval")
    ax.plot(capped["ratio"], "o" if len(capped) <= 30 else ".", color=COLOURS[0], label="realised")
    ax.axhline(1, color=COLOURS[1], linestyle="--", label="cap")
    highest = min(capped["ratio_high"].max(), 4 * capped["ratio"].max())  # a few starts give a very long interval
    ax.set(title="Risk run against the caps", ylabel="variance / cap", ylim=(0, 1.3 * max(highest, 1)))
