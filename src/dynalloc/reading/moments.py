"""Tables of means, volatilities and correlations, which are no history.

Each number is known by the nearest text to its left and the nearest above it. So the table may run by rows or by
columns, in one block or several, and the correlations may be a triangle.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..model.moments import matching_scenarios
from ..model.units import unlikely_moments, vouched
from .dates import is_value, plain
from .numbers import is_missing, is_number, read_numbers, roughly, text
from .sheets import read_sheets
from .source import Columns, Names, Source, listing

MOMENTS = "moments"  # the kind
_QUALIFIERS = (
    r"(\W|\d|exp(ected)?|annual\w*|yearly|monthly|arith\w*|geo\w*|standard|of|returns?|p\.?a|in|pct"
    r"|erwartete|attendue?|esperad[oa]|attes[oa]|verwacht)*"
)
_MEAN = (
    r"mean|average|avg|mu|μ|returns?|ret|e\W?r|\w*rendite|mittelwert|erwartungswert|rend[ei]mento?|moyenne|esperance"
    r"|media|rentabilidade?|retorno"
)
_VOLATILITY = (
    r"vola?|volatil[ia]\w*|sd|std?\W*dev\w*|std|deviation|sigma|σ|risk|risiko|\w*abweichung|risque|ecart.type|riesgo"
    r"|desviacion|rischio|risco|risico"
)


def scenarios_from_moments(path: Path, **options: Any) -> pd.DataFrame:
    """The net returns, K × n, that `Scenarios.from_moments` makes by default of the moments in the file at `path`.

    The `options` are those of `read_returns`.
    """
    source = Source(path, [], MOMENTS, **options)
    cells = _labelled_cells(source)
    values, units = read_numbers(cells.to_frame(""), source, ".")
    table = values[""].round(12).unstack()
    table = table.combine_first(table.T)  # the number for each pair of labels, in either order

    # An entity is paired with itself, with the means or with the volatilities.
    paired = [left for left, above in cells.index if left == above]
    spread_label = _one("volatility", _VOLATILITY, table.index.drop(paired), source)
    mean_label = _one("mean", _MEAN, table.index.drop([*paired, spread_label]), source)
    entities = {*paired, *table[mean_label].dropna().index}
    names = source.columns or list(filter(entities.__contains__, dict.fromkeys(chain(*cells.index))))
    given = table.reindex(index=names, columns=[mean_label, spread_label, *names])
    if len(names) == 1:  # it needs no correlations
        given[names] = 1.0
    correlation = given[names]

    faults = {
        f"is missing. The labels of the correlations must match those of the means, but are {listing(table, 30)}": (
            given.isna()
        ),
        "is below 0": given[[spread_label]] < 0,
        "must be 1, as an entity's correlation with itself is": (correlation != 1) & np.eye(len(names), dtype=bool),
        "is no correlation, since it lies outside -1 to 1": correlation.abs() > 1,
        "differs from its mirror image, but correlations are symmetric": correlation != correlation.T,
    }
    for fault, bad in faults.items():
        for i, j in np.argwhere(bad):
            raise source.error(f"the number for {names[i]!r} and {bad.columns[j]!r} {fault}.")
    mean, spread = given.to_numpy().T[:2]
    if "%" not in units.to_numpy() and unlikely_moments(mean, spread**2).any():
        raise source.error("the means or volatilities look like percentages. Write them as 0.07, or as 7%.")

    for note in source.notes:
        warnings.warn(note, stacklevel=2)
    gross = matching_scenarios(mean, np.outer(spread, spread) * correlation.to_numpy(), "lognormal", None, 0)
    return vouched(pd.DataFrame(gross - 1, columns=names))


def _labelled_cells(source: Source) -> pd.Series:
    """The cells that hold numbers, in the order of the file, under the labels of their row and column."""
    found: dict = {}
    for sheet in read_sheets(source):
        above: Names = {}
        for cells in sheet.rows if source.sheet or not sheet.hidden else []:
            left = ""
            for j, cell in enumerate(cells):
                if not is_value(cell) and not is_missing(cell):
                    left = above[j] = text(cell)
                elif is_number(cell) and left and j in above and found.setdefault((left, above[j]), cell) != cell:
                    raise source.error(f"{left!r} and {above[j]!r} label two numbers. Keep one, or give sheet=.")
    if not found:
        raise source.error("found no means, volatilities or correlations, with a label for each row and column.")
    return pd.Series(found, dtype=object)


def _one(role: str, words: str, labels: pd.Index, source: Source) -> str:
    """The one of the `labels` that names a statistic by its `words`."""
    found = _naming(words, labels) or _naming(words, labels, ".*")
    if len(found) != 1:
        raise source.error(f'one row or column must be named "{role}", among {listing(labels)}.')
    return found[0]


def _naming(words: str, labels: Iterable[str], beside: str = _QUALIFIERS) -> list[str]:
    """The labels that hold one of the `words`, with nothing but what matches `beside` around it."""
    pattern = rf"{beside}\b({words})\b{beside}"
    return [label for label in labels if re.fullmatch(pattern, plain(label).replace("_", " "))]


def refuse_moments(body: pd.DataFrame, titles: pd.Series, numeric: Columns, source: Source) -> None:
    """Refuse an undated table that holds moments. `titles` name the columns of `body`, of which some are `numeric`.

    Any two of these signs show it: a label for means, one for volatilities, names that head both a row and a column,
    and a 1 wherever those meet.
    """
    labels = [next(filter(None, row), "") for row in body.iloc[:2000].drop(columns=numeric).to_numpy()]
    diagonal = [body[j].iloc[labels.index(titles[j])] for j in numeric if titles[j] and titles[j] in labels]
    heads = [] if source.columns else [*titles, *labels[:2]]  # below the rows, a mean is a summary
    ones = diagonal and np.isin(roughly(pd.DataFrame(diagonal)), [1, 100]).all()
    signs = _naming(_MEAN, heads), _naming(_VOLATILITY, heads), diagonal, ones
    if sum(map(bool, signs)) > 1 and not source.probabilities:
        raise source.error(
            "these are means, volatilities or correlations, and not returns. "
            "Plan from them with `dynalloc plan --kind moments`, or in Python with Scenarios.from_moments."
        )
