"""The horizon, the past and the lags to try, from the arguments of `fit` and from the log."""

from ..data.log import Log
from ..data.windows import Layout
from .identification import refusals
from .identification.orders import DIRECT_PASTS, choose_past
from .identification.progress import Progress
from .identification.recipe import Recipe
from .identification.sizes import Sizes, possible_lags
from .tuning.horizon import longest_horizon, suggest_horizon

# In samples. Beside chains, the direct form takes no longer past than this unless they do. It bounds the work.
LONGEST_TWIN_PAST = 16


def choose_sizes(log: Log, past: int | None, horizon: int | None, recipe: Recipe, progress: Progress) -> Sizes:
    """Return the sizes for a clean log. A `past` or a `horizon` that is given stays."""
    given_lags = _lags_of_given_kernel(log, past, horizon, recipe)
    if horizon is not None:
        least = longest = horizon
    else:
        shortest = Layout.of(log, DIRECT_PASTS[0] if past is None else past, 1)
        longest = longest_horizon(log, shortest.past, recipe.max_entries)
        least, horizon = suggest_horizon(log, longest, recipe, progress)
    direct_past = choose_past(log, horizon, recipe.timing, recipe.max_entries) if past is None else past
    if not _chains_are_wanted(recipe, given_lags):
        return Sizes(direct_past, horizon, least, longest, lags=None)

    lags = possible_lags(log, past or given_lags, horizon, recipe)
    if lags and given_lags:
        lags = [given_lags]
    if not lags:
        if recipe.form == "chained":
            refusals.refuse_chain(log, horizon)
        return Sizes(direct_past, horizon, least, longest, lags=[])
    return Sizes(past or min(direct_past, LONGEST_TWIN_PAST), horizon, least, longest, lags)


def _chains_are_wanted(recipe: Recipe, given_lags: int | None) -> bool:
    """A given kernel or γ is taken for the direct form's, unless its length scales are those of a chain."""
    if recipe.form != "auto":
        return recipe.form == "chained"
    return not recipe.direct_only and (given_lags is not None or not recipe.has_given_values)


def _lags_of_given_kernel(log: Log, past: int | None, horizon: int | None, recipe: Recipe) -> int | None:
    """Return the lags of the chain whose step a given kernel has one length scale per entry for, if there is one."""
    if past and horizon and recipe.form != "chained" and Layout.of(log, past, horizon).size == recipe.scale_count:
        return None
    step = Layout.of(log, 1, 1)
    lags, left_over = divmod(recipe.scale_count - step.drivers, step.channels)
    within_past = not past or lags <= past
    return lags if lags > 0 and within_past and not left_over else None
