"""Trying settings of `design` in Jupyter: `explore`."""

from typing import Any

from ..model.predictor import Predictor
from ..support.errors import SettingError, optional_import


def explore(model: Predictor) -> Any:
    """Return a tuning panel for Jupyter, with sliders for the weights, limits, pace, noise, gain error and solver.

    Each change closes the loop around the predictor itself, without a new fit, and draws it over a faint trace of the
    last setting. So it shows what the settings do, and not how well the predictor matches the plant. The panel's
    `code` is the line that gives its `controller`, and its `run` is the loop that is drawn.

    Raises:
        SettingError: If `model` is no predictor.
        MissingPackage: If ipywidgets is not installed.
    """
    if not isinstance(model, Predictor):
        raise SettingError(f"model must be what fit or load returns, but is {model!r:.60}.")
    optional_import("ipywidgets", "notebooks")
    from .panel import Panel

    return Panel(model)
