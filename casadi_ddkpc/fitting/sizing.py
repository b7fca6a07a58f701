"""The horizon, the past, the delays and the lags to try, from the arguments of `fit` and from the log."""

from collections.abc import Iterable
from dataclasses import replace

from ..data.log import Log
from ..data.windows import MAX_WINDOW_ENTRIES, Layout
from .dead_time_cover import log_too_short, uncoverable, uncovered
from .diagnostics.findings import Finding
from .diagnostics.messages import worded
from .identification import refusals
from .identification.alignment import Alignment
from .identification.dead_times import LONG_DEAD_TIME, find_dead_times
from .identification.orders import DIRECT_PASTS, choose_past
from .identification.progress import Progress
from .identification.recipe import Recipe
from .identification.sizes import CHAIN_LAGS, Sizes, possible_lags
from .tuning.horizon import longest_horizon, suggest_horizon

# In samples. Beside chains, the direct form takes no longer past than this unless they do. It bounds the work.
LONGEST_TWIN_PAST = 16


def choose_sizes(log: Log, past: int | None, horizon: int | None, recipe: Recipe, progress: Progress) -> Sizes:
    """Return the sizes for a clean log, and the dead times to model. A `past` or a `horizon` that is given stays."""
    given_lags = _lags_of_given_kernel(log, past, horizon, recipe)
    dead_times = find_dead_times(log)

    def sizes_for(delays: tuple[int, ...]) -> Sizes:
        return _sizes(log, delays, past=past, horizon=horizon, given_lags=given_lags, recipe=recipe, progress=progress)

    def without_delays(found: Iterable[Finding]) -> Sizes:
        return replace(sizes_for(()), concerns=tuple(worded(found)))

    # With both sizes given, the direct form's regressor is the user's own, and may have a kernel made for it.
    if past is not None and horizon is not None and not _chains_are_wanted(recipe, given_lags):
        return without_delays(uncovered(log, dead_times, past, horizon))
    delays = tuple(each.first if past is None or each.first < past else 0 for each in dead_times)
    if max(delays) < LONG_DEAD_TIME:
        return without_delays(uncovered(log, dead_times, past, horizon))
    obstacle = uncoverable(log, delays)
    if obstacle is not None:
        return without_delays([obstacle])

    sizes = sizes_for(delays)
    budget_suffices = Layout.of(log, sizes.past, sizes.horizon).least_entries <= recipe.max_entries
    if sizes.lags == [] and budget_suffices:
        return without_delays([log_too_short(log, delays)])
    return replace(sizes, concerns=tuple(worded(uncovered(log, dead_times, past, sizes.horizon))))


def _sizes(
    log: Log,
    delays: tuple[int, ...],
    *,
    past: int | None,
    horizon: int | None,
    given_lags: int | None,
    recipe: Recipe,
    progress: Progress,
) -> Sizes:
    """Choose the past and the response on the aligned log. The horizon also spans the inputs' longest delay."""
    log = Alignment(log, delays).log
    longest_delay = max(delays, default=0)
    waiting = max(delays[: len(log.input_names)], default=0)
    if past is not None:
        past -= longest_delay
    if horizon is not None:
        least = longest = horizon
    else:
        shortest = Layout.of(log, DIRECT_PASTS[0] if past is None else past, 1)
        longest = longest_horizon(log, shortest.past, recipe.max_entries)
        least, horizon = suggest_horizon(log, longest, recipe, progress)
        if delays:
            # The window must also hold the longest past.
            room = MAX_WINDOW_ENTRIES // shortest.channels - longest_delay - (past or CHAIN_LAGS[-1])
            least, horizon, longest = (min(waiting + each, room) for each in (least, horizon, longest))
    direct_past = choose_past(log, horizon, recipe.timing, recipe.max_entries) if past is None else past
    if not _chains_are_wanted(recipe, given_lags):
        return Sizes(direct_past, horizon, least, longest, lags=None, delays=delays)

    lags = possible_lags(log, past or given_lags, horizon, recipe)
    if lags and given_lags:
        lags = [given_lags]
    if not lags:
        if recipe.form == "chained":
            refusals.refuse_chain(log, horizon)
        return Sizes(direct_past, horizon, least, longest, lags=[], delays=delays)
    return Sizes(past or min(direct_past, LONGEST_TWIN_PAST), horizon, least, longest, lags, delays)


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
