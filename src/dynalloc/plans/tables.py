"""Put labels on arrays: entities' names on amounts, and periods on the rows of a summary."""

from __future__ import annotations

from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..model.inputs import Array, Named
from ..model.objectives import VarianceCaps, split

Labelled: TypeAlias = pd.Series | pd.DataFrame  # amounts under the entities' names
NO_ROWS = partial(np.empty, (0, 0))  # makes the figures of an objective with no limits


def labelled(held: Array, names: Any) -> Labelled:
    """Return the amounts `held` under the entities' `names`: a Series for (n + 1,), and a DataFrame for (m, n + 1)."""
    names = pd.Index(names, tupleize_cols=False)  # a name may be a tuple
    return pd.Series(held, names, name="amount") if held.ndim == 1 else pd.DataFrame(held, columns=names)


def period_table(data: Any, names: Any = None) -> pd.DataFrame:
    """Return a table with the rows 1..T. `data` is a mapping of columns, or an array whose columns have `names`."""
    table = pd.DataFrame(data, columns=names)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="period"))


def first_columns(goal: Any, mean: Array, variance: Array, probability: Array | None) -> Named:
    """Return the columns with which the summary of a plan, and that of an evaluation, begin.

    Args:
        goal: its own caps or targets are shown, but not the limits of `subject_to`.
        mean, variance: of wealth, (T,).
        probability: of passing the goal's targets, (T,), or `None` if it has none.
    """
    objective = split(goal)[0]
    columns = {"mean": mean, "std": np.sqrt(variance), "variance": variance}
    if isinstance(objective, VarianceCaps):
        columns["cap"] = objective.each("max_variance", len(mean))
    if probability is not None:
        columns["target"] = objective.each("target", len(mean))
        columns["probability"] = probability
    return columns
