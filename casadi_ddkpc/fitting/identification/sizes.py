"""The lags and the windows that a log and a budget allow."""

from dataclasses import dataclass, replace

from ...data.concerns import Concern
from ...data.log import Log
from ...data.windows import MAX_HORIZON, MAX_WINDOW_ENTRIES, Layout
from .cross_validation import Blocks
from .recipe import Recipe
from .terms import needs_selection

# The lags that a chain may have. Their spacing grows, since one more matters less the more there are.
CHAIN_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# Up to this many lags are tried whenever they can be cross-validated, so that a short log still gets a chain.
ALWAYS_TRIED_LAGS = 2
# More lags must leave over this share of the windows. Each record loses its first rows to them.
LAGS_WINDOW_SHARE = 0.5
# More lags must also leave over this many windows for each entry of the one-step regressor, to determine its gain.
WINDOWS_PER_GAIN = 8
# A chain whose terms must be selected has at most this many lags, since each slows every step of control.
MOST_SELECTED_LAGS = 16
# Chains are scored over this many horizons, where errors in their slow dynamics show.
SCORED_HORIZONS = 2
# Those longer windows must number at least this share of the usual ones, or short records would go unscored.
SCORED_WINDOW_SHARE = 0.7
# The log must also have this many rows for each of their steps, so that a block is longer than a prediction.
ROWS_PER_SCORED_STEP = 12
# Numbers in all windows of a log, 1.6 GB.
MAX_WINDOW_VALUES = 200_000_000
# A log with fewer rows should be fitted in seconds, so it gets smaller searches.
QUICK_FIT_ROWS = 3000


@dataclass(frozen=True)
class Sizes:
    """The sizes of the predictors to be tried.

    Attributes:
        past: η of the direct form. A chain may lengthen it to its lags, and the longest delay is added.
        horizon: L.
        least_horizon, longest_horizon: How far L may be shortened and lengthened, once the chains are known.
        lags: Those of the chains, in rising order. Empty if the log is too short for any, and None if none is wanted.
        delays: The dead times to model, in samples for each input and disturbance. Empty if there are none.
        concerns: About dead times that these sizes do not cover.
    """

    past: int
    horizon: int
    least_horizon: int
    longest_horizon: int
    lags: list[int] | None
    delays: tuple[int, ...] = ()
    concerns: tuple[Concern, ...] = ()


def can_hold_out(log: Log, layout: Layout) -> bool:
    """Tell whether a chain with the past of `layout` as its lags can be scored on held-out windows of that layout."""
    return len(layout.starts(log)) >= Blocks.windows_needed(replace(layout, horizon=1).size, layout.span)


def least_windows(layout: Layout, recipe: Recipe) -> int:
    """Return the fewest windows with which the direct form can be fitted as the recipe asks."""
    if recipe.needs_blocks and not recipe.may_fall_back:
        return Blocks.windows_needed(layout.size, layout.span)
    return layout.least_entries if recipe.trend else 1


def possible_lags(log: Log, past: int | None, horizon: int, recipe: Recipe) -> list[int]:
    """Return the numbers of lags to try, in rising order. There are none for a very short log."""
    if past is not None:
        if not can_hold_out(log, Layout.of(log, past, horizon)):
            return []
        return [lags for lags in CHAIN_LAGS if lags < past] + [past]
    shortest = Layout.of(log, 1, horizon)
    most_windows = len(shortest.starts(log))
    found = []
    for lags in CHAIN_LAGS:
        if (lags + horizon) * shortest.channels > MAX_WINDOW_ENTRIES:
            break
        layout = replace(shortest, past=lags)
        windows = len(layout.starts(log))
        if layout.least_entries > min(recipe.max_entries, windows) or not can_hold_out(log, layout):
            continue
        if lags <= ALWAYS_TRIED_LAGS or _is_worth_trying(layout, windows, most_windows):
            found.append(lags)
    return found


def _is_worth_trying(layout: Layout, windows: int, most_windows: int) -> bool:
    """Tell whether a chain with the past of `layout` as its lags is well determined, and not too dear."""
    step = replace(layout, horizon=1)
    keeps_most_windows = windows > LAGS_WINDOW_SHARE * most_windows
    determined = windows > WINDOWS_PER_GAIN * step.size
    affordable = not needs_selection(step) or layout.past <= MOST_SELECTED_LAGS
    return keeps_most_windows and determined and affordable


def scored_layout(log: Log, past: int, horizon: int) -> Layout:
    """Return the windows on which chains are scored: longer than the horizon, if the records are long enough."""
    layout = Layout.of(log, past, horizon)
    longest_allowed = min(MAX_HORIZON, MAX_WINDOW_ENTRIES // layout.channels - past)
    longer = replace(layout, horizon=min(SCORED_HORIZONS * horizon, longest_allowed))
    keeps_most_windows = len(longer.starts(log)) >= SCORED_WINDOW_SHARE * len(layout.starts(log))
    log_is_long = len(log) >= ROWS_PER_SCORED_STEP * longer.horizon
    return longer if keeps_most_windows and log_is_long and can_hold_out(log, longer) else layout
