"""Optimal dynamic allocation under risk limits."""

from . import baselines
from .errors import ConvergenceError, DynallocError, InfeasibleError, UnboundedError
from .evaluation import Evaluation, evaluate
from .frontier import Frontier, frontier
from .history import Backtest, backtest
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
from .solver import solve
from .storage import load

__all__ = [
    "Backtest",
    "Chance",
    "ChanceConstraints",
    "ConvergenceError",
    "DynallocError",
    "Evaluation",
    "Frontier",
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
    "backtest",
    "baselines",
    "evaluate",
    "frontier",
    "load",
    "read_returns",
    "solve",
    "value_at_risk",
]
