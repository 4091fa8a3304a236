"""Columns of odds, which must be those of outcomes that all entities share."""

from __future__ import annotations

import pandas as pd

from .kinds import add_up, is_odds_title
from .numbers import filled
from .source import Source, listing

JOINT_TABLE = """\
Give each project a column, and each combination of outcomes a row with its odds. If A and B succeed independently, \
with odds of 0.3 and 0.4:
    outcome,odds,A,B
    both,0.12,500%,150%
    only A,0.18,500%,-80%
    only B,0.28,-100%,150%
    neither,0.42,-100%,-80%"""


def check_odds(values: pd.DataFrame, words: pd.DataFrame, in_time: bool, source: Source) -> None:
    """Doubt odds that would be taken for an entity, and a list of projects that each have odds of their own.

    Such a list does not say how the projects' outcomes occur together.

    Args:
        values: the chosen columns.
        words: the columns of text, which may name the rows.
        in_time: whether the rows are known to be a history.
        source: the file.
    """
    rows = listing(filled(words.iloc[:9, 0]).unique()[:3]) if words.size else "these"
    doubt = f"If projects such as {rows} have odds of their own, that leaves open how they move together. {JOINT_TABLE}"
    given = source.probabilities
    for name in values:
        if name != given and (given or source.columns or not is_odds_title(name) or values[name].min() < 0):
            continue
        if add_up(values[name]):
            if not given:
                raise source.error(f'these look like odds. Say so with probabilities="{name}".', column=name)
        elif given or not in_time:
            message = f"the odds in {name!r} add up to {values[name].sum():g}, not to 1. {doubt}"
            if not given or words.duplicated().any():
                raise source.error(message)
            source.hint(message)
            return
    # Under any names: odds and a gain on success, which are above zero, beside a loss on failure.
    if not in_time and (values.min() > 0).sum() > 1 and ((values.max() <= 0) & values.any()).any():
        source.hint(f"some columns never lose, and one never gains. {doubt}")
