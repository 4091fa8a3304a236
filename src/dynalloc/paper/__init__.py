"""The paper's own policies for problem (8), to compare with the optimum. `solve` does not use them.

Each function takes a `Problem` in the paper's setting (`long_only=False`, no inflow) and a `Quadratic` objective, and
returns a policy for `evaluate`: a function of (period, wealth) that gives the amounts, reference last. `mended=True`
corrects the misprints listed in docs/claims.md and leaves the errors of substance.
"""

from .one_entity import one_dimension
from .recursion import borrowing, general_case

__all__ = ["borrowing", "general_case", "one_dimension"]
