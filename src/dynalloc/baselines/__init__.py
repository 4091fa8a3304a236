"""Simpler rules to compare a plan with. Each is a function of (period, wealth), which `evaluate` accepts."""

from .closed_form import LiNg, li_ng
from .mixes import Mix, fixed_mix, one_period

__all__ = ["LiNg", "Mix", "fixed_mix", "li_ng", "one_period"]
