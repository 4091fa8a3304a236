"""Symbolic expectations, from moments or from a list of outcomes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp


def expectation(expression: Any, moments: Mapping[Any, Any]) -> Any:
    """The mean of a polynomial, or of a matrix of them, under any distribution with these moments.

    `moments` maps monomials in the random symbols to their means, as in `{e: p1, e**2: p2}`.
    """
    if isinstance(expression, sp.MatrixBase):
        return expression.applyfunc(lambda entry: expectation(entry, moments))
    terms = sp.expand(expression).as_coefficients_dict(*sp.Tuple(*moments).free_symbols)
    known = {sp.S.One: 1, **moments}
    try:
        return sum(coefficient * known[monomial] for monomial, coefficient in terms.items())
    except KeyError as monomial:
        raise ValueError(f"the mean of {monomial} is not among the moments") from None


def mean(outcomes: Sequence[Any], odds: Sequence[Any] | None = None) -> Any:
    """The mean of a discrete distribution. The outcomes are equally likely unless `odds` gives their probabilities."""
    odds = [sp.Rational(1, len(outcomes))] * len(outcomes) if odds is None else odds
    return sp.Matrix(list(odds)).dot(list(outcomes))


def variance(outcomes: Sequence[Any], odds: Sequence[Any] | None = None) -> Any:
    """The variance of a discrete distribution."""
    return mean([outcome**2 for outcome in outcomes], odds) - mean(outcomes, odds) ** 2
