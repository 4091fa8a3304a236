"""Compare backtests of several policies on the same starts, at equal realised risk."""

from __future__ import annotations

from collections.abc import Mapping
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from ..history import Backtest
from ..history.following import Fit
from .figures import figure

_RESAMPLES = 2000


def remembered(fit: Fit) -> Fit:
    """Return `fit`, made to work out each window and goal only once."""
    results: dict[Any, Any] = {}

    @wraps(fit)
    def once(rows: Any, goal: Any) -> Any:
        if (key := (np.asarray(rows).tobytes(), goal)) not in results:
            results[key] = fit(rows, goal)
        return results[key]

    return once


def compare(tests: Mapping[str, Backtest], cash: float, rival: str) -> pd.DataFrame:
    """Return a row for each policy: its final mean, promised and realised, its ratios, and its gain at equal risk.

    The gain is the mean final wealth over `cash`, scaled so that final wealth has exactly the last cap as its variance
    over the starts. The lead is that less the `rival`'s. Standard errors come from resampling the starts, the same
    ones for every policy, in circular blocks of as many as overlap.
    """
    first = tests[rival]
    starts = len(first.wealth)
    horizon = len(first.summary())
    block = -(-horizon // first.step)
    begins = np.random.default_rng(0).integers(starts, size=(_RESAMPLES, -(-starts // block), 1))
    samples = np.vstack([np.arange(starts), ((begins + np.arange(block)) % starts).reshape(_RESAMPLES, -1)[:, :starts]])

    def gains(test: Backtest) -> np.ndarray:
        """The gain on the starts as they were, then on each resample."""
        final = test.wealth[horizon].to_numpy()[samples]
        return (final.mean(axis=1) - cash) * np.sqrt(test.summary()["cap"][horizon] / final.var(axis=1, ddof=1))

    rows = {}
    for name, test in tests.items():
        table = test.summary()
        gain = gains(test)
        lead = gain - gains(first)
        rows[name] = {
            "promised": table["promised_mean"][horizon],
            "realised": table["mean"][horizon],
            "mean ratio": table["ratio"].mean(),
            "worst ratio": table["ratio"].max(),
            "gain": gain[0],
            "gain s.e.": gain[1:].std(),
            "lead": lead[0],
            "lead s.e.": lead[1:].std(),
        }
    return pd.DataFrame(rows).T.rename_axis("policy")


def plot_ratios(tests: Mapping[str, Mapping[str, Backtest]], unit: str) -> Any:
    """Return a figure of each policy's ratio by period, with a panel for each set of portfolios."""
    fig, axes = figure(1, len(tests), sharey=True, squeeze=False)
    for ax, (title, policies) in zip(axes[0], tests.items(), strict=True):
        for name, test in policies.items():
            ax.plot(test.summary()["ratio"], "o-", markersize=3, label=name)
        ax.axhline(1, color="black", linestyle=":")
        ax.set(title=title.capitalize(), xlabel=f"end of {unit}")
        ax.locator_params(axis="x", integer=True)
    axes[0, 0].set(ylabel="realised variance / cap", ylim=0)
    axes[0, 0].legend()
    return fig
