"""Tables of means, volatilities and correlations, which are no history.

Each number is known by the nearest text to its left and the nearest above it. So the table may run by rows or by
columns, in one block or several, and the correlations may be a triangle.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..model.moments import matching_scenarios
from ..model.units import unlikely_moments, vouch
from .dates import plain
from .numbers import is_missing, number, read_numbers, roughly, text
from .sheets import read_sheets
from .source import Source, listing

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
    mean, covariance = _read(source)
    for note in source.notes:
        warnings.warn(note, stacklevel=2)
    gross = matching_scenarios(mean.to_numpy(), covariance.to_numpy(), "lognormal", None, 0)
    returns = pd.DataFrame(gross - 1, columns=mean.index)
    returns.attrs = vouch(returns)
    return returns


def _read(source: Source) -> tuple[pd.Series, pd.DataFrame]:
    """The n mean net returns in `source`, and their n × n covariance, under the entities' names."""
    table, signed = _by_labels(source)
    spare = table.index[np.isnan(np.diag(table))]  # an entity is paired with itself
    spread_label = _statistic("volatility", _naming(_VOLATILITY, spare), source)
    mean_label = _statistic("mean", _naming(_MEAN, spare.drop(spread_label)), source)
    labels = [mean_label, spread_label]
    names = source.columns or list(table[labels].dropna(how="all").index)
    given = table.reindex(index=names, columns=[*labels, *names])
    if len(names) == 1:
        given[names] = 1.0
    correlation = given[names]
    unused = table.columns.difference(given.columns)
    if len(unused) and not source.columns:
        source.hint(f"{listing(unused)} has no mean or volatility, and is left out.")

    faults = {
        "is missing. The labels of the correlations' rows and columns must match those of the means": given.isna(),
        "is below 0": given[[spread_label]] < 0,
        "must be 1, as an entity's correlation with itself is": (correlation - 1).abs() * np.eye(len(names)) > 1e-9,
        "is no correlation, since it lies outside -1 to 1": correlation.abs() > 1 + 1e-9,
        "differs from its mirror image, but correlations are symmetric": (correlation - correlation.T).abs() > 1e-9,
    }
    for fault, bad in faults.items():
        for i, j in np.argwhere(bad):
            raise source.error(f"the number for {names[i]!r} and {bad.columns[j]!r} {fault}.")
    if np.linalg.eigvalsh(correlation)[0] < -1e-10:
        raise source.error("the correlations contradict one another: their matrix is not positive semidefinite.")
    mean = given[mean_label]
    spread = given[spread_label]
    if not signed and unlikely_moments(mean, spread**2).any():
        raise source.error("the means or volatilities look like percentages. Write them as 0.07, or as 7%.")
    return mean, correlation * np.outer(spread, spread)


def _by_labels(source: Source) -> tuple[pd.DataFrame, bool]:
    """The number for each pair of labels, in either order, or NaN, and whether any has a percent sign."""
    found = []
    for sheet in read_sheets(source):
        above: dict[int, str] = {}
        for row, cells in enumerate(sheet.rows if source.sheet or not sheet.hidden else [], 1):
            left = ""
            for j, cell in enumerate(cells):
                if not number(cell) and not is_missing(cell):
                    left = above[j] = str(cell)
                elif number(cell) and left and j in above:
                    found.append((row, left, above[j], cell))
    entries = pd.DataFrame(found, columns=["row", "left", "above", ""], dtype=object).set_index("row")
    for row, (left, top, _) in entries[entries.duplicated(["left", "above"])].iterrows():
        raise source.error(f"{left!r} and {top!r} label two numbers. Keep one, or choose a sheet with sheet=.", row)
    values, units = read_numbers(entries[[""]], source, sheet.mark)
    labels = pd.unique(entries[["left", "above"]].to_numpy().ravel())
    table = entries.assign(value=values[""]).pivot(index="left", columns="above", values="value")
    table = table.reindex(index=labels, columns=labels)
    return table.fillna(table.T), "%" in units.to_numpy()


def _statistic(role: str, labels: list[str], source: Source) -> str:
    """The one of the `labels` that could name the means, or the volatilities."""
    if len(labels) != 1:
        raise source.error(f'one row or column must be named "{role}", but found {listing(labels) or "none"}.')
    return labels[0]


def _naming(words: str, labels: Iterable[str], beside: str = ".*") -> list[str]:
    """The labels that hold one of the `words`, with nothing but what matches `beside` around it."""
    pattern = rf"{beside}\b({words})\b{beside}"
    return [label for label in labels if re.fullmatch(pattern, plain(label).replace("_", " "))]


def refuse_moments(body: pd.DataFrame, titles: pd.Series, numeric: list[int], source: Source) -> None:
    """Refuse an undated table that holds moments. `titles` name the columns of `body`, of which some are `numeric`.

    Any two of these signs show it: a label for means, one for volatilities, names that head both a row and a column,
    and a 1 wherever those meet.
    """
    labels = ["".join(map(text, row)) for row in body.iloc[:2000].drop(columns=numeric).to_numpy()]
    diagonal = [body[j].iloc[labels.index(titles[j])] for j in numeric if titles[j] and titles[j] in labels]
    heads = [] if source.columns else [*titles, *labels[:2]]  # below the rows, a mean is a summary
    signs = [_naming(words, heads, _QUALIFIERS) for words in (_MEAN, _VOLATILITY)]
    signs += [diagonal, diagonal and np.isin(roughly(pd.DataFrame(diagonal)), [1, 100]).all()]
    if sum(map(bool, signs)) > 1 and not source.probabilities:
        remedy = "Plan from them with `dynalloc plan --kind moments`, or in Python with Scenarios.from_moments."
        raise source.error(f"these are means, volatilities or correlations, and not returns. {remedy}")
