"""Exact checks of formulas. Each returns `Evidence` for a verdict, or raises `CheckError`.

`identity` and `satisfies` also test themselves: each sub-expression of the formula is in turn negated and doubled, and
the very check that accepted the formula must reject each of these mutants.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

IDENTITY = "symbolic identity"
SIGN = "sign argument"
COUNTEREXAMPLE = "exact counterexample"
EXAMPLE = "exact example"


class CheckError(AssertionError):
    """A check did not come out as the notebook says."""


@dataclass(frozen=True)
class Evidence:
    """A check that passed. `detail` is its scope or its witness; `mutants` counts the wrong formulas it rejected."""

    kind: str
    detail: str = ""
    mutants: int = 0


def identity(formula: Any, derived: Any, scope: str = "") -> Evidence:
    """Prove that `formula`, a scalar or a matrix, equals `derived` for all values of its symbols.

    `scope` names any size that is fixed, such as "n = 2".
    """
    return satisfies(formula, lambda candidate: candidate - derived, scope)


def satisfies(formula: Any, residual: Callable[[Any], Any], scope: str = "") -> Evidence:
    """Prove that `residual(formula)`, an expression, a matrix or a list of them, is identically zero."""
    formula = _exact(formula)
    if not _vanishes(residual(formula)):
        raise CheckError(f"{formula} is wrong: it leaves the residual {residual(formula)}")
    rejected = 0
    for mutant in mutants(formula):
        if _vanishes(residual(mutant)):
            raise CheckError(f"the check is too weak: beside {formula} it accepts {mutant}")
        rejected += 1
    if not rejected:
        raise CheckError(f"{formula} has no sign or factor to get wrong: state the claim as a formula that has")
    return Evidence(IDENTITY, scope, rejected)


def mutants(formula: Any) -> Iterator[Any]:
    """Yield `formula` with one sign or one factor wrong, in every place where that changes its value."""
    for mutant in dict.fromkeys(_mutate(_exact(formula))):
        if not _vanishes(mutant - formula):
            yield mutant


def positive(expression: Any, scope: str = "") -> Evidence:
    """Prove `expression > 0` from the assumptions that its symbols were declared with."""
    return _sign(expression, "positive", scope)


def nonnegative(expression: Any, scope: str = "") -> Evidence:
    """Prove `expression >= 0` from the assumptions that its symbols were declared with."""
    return _sign(expression, "nonnegative", scope)


def counterexample(left: Any, relation: str, right: Any, at: Mapping[Any, Any] | None = None) -> Evidence:
    """Refute the claim `left relation right`, such as `printed == derived`, at the exact values `at`."""
    true, text = _compare(left, relation, right, at)
    if true:
        raise CheckError(f"not a counterexample: {text} is true")
    return Evidence(COUNTEREXAMPLE, f"would need {text}")


def example(left: Any, relation: str, right: Any, at: Mapping[Any, Any] | None = None) -> Evidence:
    """Confirm `left relation right` at the exact values `at`. This supports a proof and is not one."""
    true, text = _compare(left, relation, right, at)
    if not true:
        raise CheckError(f"{text} is false")
    return Evidence(EXAMPLE)


def _exact(value: Any) -> Any:
    value = sp.sympify(value, strict=True)
    if value.has(sp.Float):
        raise CheckError(f"{value} holds a floating-point number: exact checks need fractions")
    return value


def _mutate(node: Any) -> Iterator[Any]:
    if isinstance(node, sp.MatrixBase):
        entries = list(node)
        for index, entry in enumerate(entries):
            for wrong in _mutate(entry):
                yield sp.ImmutableMatrix(*node.shape, [*entries[:index], wrong, *entries[index + 1 :]])
        return
    yield -node
    yield 2 * node
    for index, argument in enumerate(node.args[:1] if node.is_Pow else node.args):  # an exponent is not a factor
        for wrong in _mutate(argument):
            yield node.func(*node.args[:index], wrong, *node.args[index + 1 :])


def _vanishes(residual: Any) -> bool:
    """One rational point is enough to say no, and is quick. Only simplification can say yes."""
    if isinstance(residual, list | tuple | sp.MatrixBase):
        return all(_vanishes(entry) for entry in residual)
    residual = _exact(residual)
    probe = residual.xreplace({symbol: _sample(symbol) for symbol in residual.free_symbols})
    with suppress(sp.PrecisionExhausted):  # which is what a disguised zero raises
        if (value := probe.evalf(strict=True)).is_Float and not value.is_zero:
            return False
    return bool(sp.expand(sp.numer(sp.together(residual))) == 0 or sp.simplify(residual) == 0)


def _sample(symbol: sp.Symbol) -> sp.Rational:
    size = sp.Rational(random.Random(symbol.name).randrange(100, 1000), 1 if symbol.is_integer else 97)
    return -size if symbol.is_nonpositive else size


def _sign(expression: Any, sign: str, scope: str) -> Evidence:
    expression = _exact(expression)
    if not any(getattr(form(expression), f"is_{sign}") for form in (sp.sympify, sp.factor, sp.expand)):
        raise CheckError(f"{sp.factor(expression)} is not {sign} under the assumptions on its symbols")
    return Evidence(SIGN, scope)


def _compare(left: Any, relation: str, right: Any, at: Mapping[Any, Any] | None) -> tuple[bool, str]:
    values = {symbol: _exact(value) for symbol, value in (at or {}).items()}
    sides = [_exact(side).subs(values) for side in (left, right)]
    for side in sides:
        if not side.is_Rational:
            raise CheckError(f"{side} is not a rational number: give every symbol an exact value")
    shown = [str(side) if len(str(side)) <= 9 else f"{float(side):.5g}…" for side in sides]
    sign = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}.get(relation, relation)
    return bool(sp.Rel(*sides, relation)), f"{shown[0]} {sign} {shown[1]}"
