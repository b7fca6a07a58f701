"""Figures that need no screen, for scripts: `figure` makes axes for any `plot` method, and `save` writes them."""

from .support.plots import figure, save

__all__ = ["figure", "save"]
