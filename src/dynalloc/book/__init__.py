"""What the notebooks share, so that their cells hold the argument and not the boilerplate."""

from ..plans.style import COLOURS
from .data import industries, saver
from .figures import figure, save_figure, slider

__all__ = ["COLOURS", "figure", "industries", "save_figure", "saver", "slider"]
