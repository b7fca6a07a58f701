"""The errors for a log or a budget with which nothing can be fitted."""

from typing import NoReturn

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.dictionary import MAX_BUDGET
from ...support.errors import DataError, SettingError
from .recipe import Recipe
from .sizes import MAX_WINDOW_VALUES, least_windows

# Relative to an input's greatest size. A range within this is rounding.
STILL_INPUT_RANGE = 1e-12


def refuse_still_inputs(log: Log) -> None:
    """Raise a `DataError` for an input that never moves."""
    for name, column in zip(log.input_names, log.u.T, strict=True):
        if len(log) > 1 and np.ptp(column) <= STILL_INPUT_RANGE * np.abs(column).max():
            raise DataError(
                f"Input {name!r} never moves (it is constant at {column[0]:g}), so the log cannot show its effect. "
                "Leave it out, or log an experiment that excites it."
            )


def refuse_chain(log: Log, horizon: int) -> NoReturn:
    """Raise the `DataError` for a log that is too short for the chained form."""
    raise DataError(
        f"The log's {len(log)} rows are too few to validate a chained predictor with horizon {horizon}. "
        "Log for longer, lower past or horizon, or leave out form."
    )


def check_sizes(log: Log, layout: Layout, recipe: Recipe) -> None:
    """Raise an error if the log or the budget does not suit the layout."""
    windows = len(layout.starts(log))
    needed = least_windows(layout, recipe)
    if windows < needed:
        raise DataError(
            f"The log has too few rows: {len(log)} in {len(log.spans)} record(s) give {windows} windows. "
            f"past={layout.past} and horizon={layout.horizon} need at least {needed + layout.span - 1} rows in one "
            f"record, and {layout.span - 1} more for each further record. Log for longer, or lower past or horizon."
        )
    if windows * (layout.past + layout.horizon) * layout.channels > MAX_WINDOW_VALUES:
        raise DataError(
            f"The log's {windows} windows would hold more than {MAX_WINDOW_VALUES:,} numbers. "
            "Decimate the log, or fit a part of it."
        )
    if recipe.budget is None and windows > MAX_BUDGET and recipe.has_kernel:
        raise SettingError(f"The log has {windows} windows, and at most {MAX_BUDGET} can be kept. Set a budget.")
    if recipe.trend and (recipe.budget or windows) < layout.least_entries:
        raise SettingError(
            f"budget is {recipe.budget}, but the trend alone needs {layout.least_entries} entries. Raise it."
        )
