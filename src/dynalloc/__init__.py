"""Optimal dynamic allocation under risk limits."""

from .errors import ConvergenceError, DynallocError, InfeasibleError, UnboundedError
from .objectives import (
    Chance,
    ChanceConstraints,
    MeanCVaR,
    MeanVariance,
    Objective,
    Quadratic,
    Shortfall,
    Utility,
    VarianceCaps,
    value_at_risk,
)
from .plan import Plan
from .problem import Problem
from .reading import read_returns
from .scenarios import Scenarios

__all__ = [
    "Chance",
    "ChanceConstraints",
    "ConvergenceError",
    "DynallocError",
    "InfeasibleError",
    "MeanCVaR",
    "MeanVariance",
    "Objective",
    "Plan",
    "Problem",
    "Quadratic",
    "Scenarios",
    "Shortfall",
    "UnboundedError",
    "Utility",
    "VarianceCaps",
    "read_returns",
    "value_at_risk",
]
