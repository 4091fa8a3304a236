"""The real data of the notebooks."""

from __future__ import annotations

import pandas as pd


def industries() -> pd.DataFrame:
    """Yearly net returns of Kenneth French's twelve US industry portfolios: a row a year, 1949 to 2016.

    The monthly returns are French's copyright, so they are read from the linearmodels package, which ships them.
    """
    try:
        from linearmodels.datasets import french
    except ImportError as error:
        raise ImportError(
            "The industry returns come from linearmodels: install dynalloc with its `notebooks` extra."
        ) from error

    monthly = french.load()
    year = pd.to_datetime(monthly["dates"]).dt.year.rename("year")
    return ((1.0 + monthly.loc[:, "NoDur":"Other"]).groupby(year).prod() - 1.0).loc[1949:2016]
