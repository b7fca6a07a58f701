"""The past and the horizon that a log and a budget allow, and the refusals when they allow none."""

from dataclasses import replace

import numpy as np

from ...data.log import Log
from ...data.windows import MAX_HORIZON, MAX_WINDOW_ENTRIES, Layout
from ...model.dictionary import MAX_BUDGET
from ...support.errors import DataError, SettingError
from .held_out import Blocks
from .recipe import Recipe

LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
MAX_WINDOW_VALUES = 200_000_000
# Beyond this many parameters in a chain's trend, further lags cost more time than they are worth.
MOST_GAINS = 300


def can_hold_out(log: Log, layout: Layout) -> bool:
    """Tell whether a chain with the past of `layout` as its lags can be scored on held-out windows of that layout."""
    return len(layout.starts(log)) >= Blocks.windows_needed(replace(layout, horizon=1).size, layout.span)


def possible_lags(log: Log, past: int | None, horizon: int, recipe: Recipe) -> list[int]:
    """Return the numbers of lags to try, in rising order. There are none for a very short log."""
    if past is not None:
        layout = Layout.of(log, past, horizon)
        return [*(lags for lags in LAGS if lags < past), past] if can_hold_out(log, layout) else []
    shortest = Layout.of(log, 1, horizon)
    found, windows = [], len(shortest.starts(log))
    for lags in LAGS:
        if (lags + horizon) * shortest.channels > MAX_WINDOW_ENTRIES:
            break
        layout = replace(shortest, past=lags)
        step, left = replace(layout, horizon=1), len(layout.starts(log))
        fits = layout.least_entries <= min(recipe.entries, left) and can_hold_out(log, layout)
        # Each record loses its first rows, and every gain needs several windows.
        if fits and (
            lags <= 2 or (2 * left > windows and 8 * step.size < left and step.size * step.outputs <= MOST_GAINS)
        ):
            found.append(lags)
    return found


def scored_layout(log: Log, past: int, horizon: int) -> Layout:
    """Return the windows on which chains are scored: twice the horizon long, if the records are long enough."""
    layout = Layout.of(log, past, horizon)
    longer = replace(layout, horizon=min(2 * horizon, MAX_HORIZON, MAX_WINDOW_ENTRIES // layout.channels - past))
    enough = len(longer.starts(log)) >= 0.7 * len(layout.starts(log)) and 12 * longer.horizon <= len(log)
    return longer if enough and can_hold_out(log, longer) else layout


def refuse_still_inputs(log: Log) -> None:
    """Raise a `DataError` for an input that never moves."""
    for name, column in zip(log.input_names, log.u.T, strict=True):
        if len(log) > 1 and np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise DataError(
                f"Input {name!r} never moves (it is constant at {column[0]:g}), so the log cannot show its effect. "
                "Leave it out, or log an experiment that excites it."
            )


def check_sizes(log: Log, layout: Layout, recipe: Recipe) -> None:
    """Raise an error if the log or the budget does not suit the layout."""
    windows = len(layout.starts(log))
    needed = layout.least_entries if recipe.trend else 1
    if recipe.needs_blocks and not recipe.may_fall_back:
        needed = Blocks.windows_needed(layout.size, layout.span)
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
