"""Test a policy on rows that it has not seen. docs/history.md explains it."""

from .backtesting import Backtest, backtest
from .calibration import calibrate

__all__ = ["Backtest", "backtest", "calibrate"]
