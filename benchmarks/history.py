"""What a backtest costs beside its solves, and what a second process saves. Run alone, it rewrites its own table."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from pages import machine, publish, table

import dynalloc as da
from dynalloc.book.data import excess_returns

WINDOW, HORIZON = 240, 12
CAPS = da.VarianceCaps(0.02**2 * np.arange(1, HORIZON + 1))
ONE_THREAD = dict.fromkeys(["DYNALLOC_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def problem_from(rows):
    return da.Problem(da.Scenarios.from_returns(rows, riskless=0.0), HORIZON)


def fit(rows, goal):
    return da.solve(problem_from(rows), goal)


def history_table():
    returns = excess_returns("industries")
    problems = [problem_from(returns[start - WINDOW : start]) for start in range(WINDOW, len(returns), HORIZON)]
    with patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        jobs = [
            lambda: [da.solve(problem, CAPS) for problem in problems],
            lambda: da.backtest(returns, fit, CAPS, window=WINDOW),
            lambda: da.backtest(returns, fit, CAPS, window=WINDOW, executor=pool),
        ]
        seconds = np.zeros((4, len(jobs)))
        for turn, job in np.ndindex(seconds.shape):  # in turns, so that a slow spell of the machine meets all three
            start = time.perf_counter()
            jobs[job]()
            seconds[turn, job] = time.perf_counter() - start
    solves, one, two = seconds[1:].min(axis=0)  # the first turn starts the processes and loads the kernels
    rows = [
        [f"Its {len(problems)} solves alone", f"{solves:.2f} s"],
        ["The backtest", f"**{one / solves:.2f} times** the solves: {one:.2f} s"],
        ["The backtest on two processes", f"**{two / one:.2f}** of one process: {two:.2f} s"],
    ]
    return f"{table(['Measure', 'Measured'], rows)}\n\n{machine('numba', 'pandas')}"


if __name__ == "__main__":
    print(text := history_table())
    publish("history", text)
