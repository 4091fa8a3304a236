"""Solve seeded random problems, judge each answer, and count the outcomes. The full run rewrites its table in docs/."""

import argparse
import os
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from pages import machine, publish, table
from random_problems import KINDS, judge, kind_of

import dynalloc as da

CASES = 3000
OUTCOMES = ("solved", "infeasible", "unbounded", "not converged", "wrong")


def attempt(seed):
    """Return the outcome, whether the tree confirmed it, and what went wrong."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return *judge(seed), ""
        except da.ConvergenceError as error:
            return "not converged", False, str(error)
        except Exception as error:
            return "wrong", False, f"{type(error).__name__}: {error}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cases", type=int, default=CASES)
    options = parser.parse_args()
    seeds, counts, failed = range(options.first, options.first + options.cases), Counter(), 0
    os.environ["DYNALLOC_THREADS"] = "1"  # the cases run side by side
    with ProcessPoolExecutor() as pool:
        for done, (seed, (outcome, confirmed, fault)) in enumerate(zip(seeds, pool.map(attempt, seeds), strict=True)):
            for kind in (kind_of(seed), "all"):
                counts.update({(kind, "cases"): 1, (kind, outcome): 1, (kind, "confirmed by the tree"): int(confirmed)})
            if fault:
                failed += 1
                print(f"seed {seed}, {kind_of(seed)}: {fault}", file=sys.stderr, flush=True)
            if done % 100 == 99:
                print(f"{done + 1} of {len(seeds)} done, {failed} failed", file=sys.stderr, flush=True)
    columns = ("cases", *OUTCOMES, "confirmed by the tree")
    rows = [[kind, *(f"{counts[kind, column]:,}" for column in columns)] for kind in (*KINDS, "all")]
    text = f"{table(['Objective', *map(str.capitalize, columns)], rows)}\n\n{machine('numba', 'cvxpy', 'clarabel')}"
    print(text)
    if seeds == range(CASES):
        publish("stress", text)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
