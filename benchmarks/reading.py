"""Time `read_returns` against `pandas.read_csv`, and rewrite that table in docs/benchmarks.md."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pages import machine, publish, table

import dynalloc as da

DAYS, ENTITIES = 5000, 500


def files():
    """Each layout's name, its table, the options that write it and read it in pandas, and the right returns."""
    growth = np.random.default_rng(0).normal(1.0003, 0.01, (DAYS, ENTITIES))
    days = pd.bdate_range("2005-01-03", periods=DAYS, name="Date")
    prices = pd.DataFrame(100 * growth.cumprod(axis=0), days, [f"S{i}" for i in range(ENTITIES)]).round(4)
    gaps = prices.copy()
    gaps.iloc[:100, ::7] = gaps.iloc[150::60, ::2] = np.nan
    long = prices.rename_axis(columns="Ticker").stack(future_stack=True).to_frame("Price")
    yield "A column for each entity", prices, {}, prices
    yield "Semicolons, decimal commas, newest first", prices[::-1], {"sep": ";", "decimal": ","}, prices
    yield "Late starts and two calendars", gaps, {}, gaps.dropna()
    yield "A row for each date and entity", long, {}, prices


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def reading_table():
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        path = Path(folder) / "prices.csv"
        for name, content, options, prices in files():
            content.to_csv(path, **options)
            ours = theirs = np.inf
            for _ in range(3):
                theirs = min(theirs, timed(pd.read_csv, path, **options)[0])
                seconds, result = timed(da.read_returns, path, kind="prices")
                ours = min(ours, seconds)
            np.testing.assert_allclose(result, prices.pct_change().iloc[1:], atol=1e-12)
            rows.append([name, f"{ours:.2f} s", f"{theirs:.2f} s", f"**{ours / theirs:.1f}**"])
    return f"{table(['Layout', '`read_returns`', '`pandas.read_csv`', 'Ratio'], rows)}\n\n{machine('pandas')}"


if __name__ == "__main__":
    print(text := reading_table())
    publish("reading", text)
