"""Optimal dynamic allocation under risk limits."""

from . import baselines
from .errors import ConvergenceError, DynallocError, InfeasibleError, UnboundedError
from .evaluation import Evaluation, evaluate
from .frontier import Frontier, frontier
from .history import Backtest, backtest, calibrate
from .limits import Limit, MaxShortfall, MaxVariance, MinCVaR, MinMean
from .objectives import (
    Chance,
    ChanceConstraints,
    Limited,
    MeanCVaR,
    MeanVariance,
    Objective,
    PowerUtility,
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
from .shares import Share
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
    "Limit",
    "Limited",
    "MaxShortfall",
    "MaxVariance",
    "MeanCVaR",
    "MeanVariance",
    "MinCVaR",
    "MinMean",
    "Objective",
    "Plan",
    "PowerUtility",
    "Problem",
    "Quadratic",
    "Scenarios",
    "Share",
    "Shortfall",
    "UnboundedError",
    "Utility",
    "VarianceCaps",
    "backtest",
    "baselines",
    "calibrate",
    "evaluate",
    "frontier",
    "load",
    "read_returns",
    "solve",
    "value_at_risk",
]
