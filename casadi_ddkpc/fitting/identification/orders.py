"""What a linear predictor chooses for the direct form: `past`, and the input patterns that the log has excited."""

from dataclasses import replace

import numpy as np

from ...data.diagnosis import EXCITED
from ...data.log import Log
from ...data.windows import Layout
from ...model.dictionary import Dictionary
from ...model.scaling import Scaling
from ...model.selection import evenly_spaced
from ...support.checks import Array, Indexes, frozen
from .cross_validation import Blocks, score
from .regression import UNUSED_GAMMA, Regression, scaled_windows

# In samples. A nonlinear plant needs more delays than its linear approximation, so these start above most orders.
DIRECT_PASTS = (4, 6, 8, 12, 16, 24, 32)
# In samples: the past for a log that is too short to compare any of those.
SHORT_LOG_PAST = 2
# Numbers in one window, beyond which no longer past is tried. It bounds the work.
MOST_TRIED_WINDOW_ENTRIES = 500
# A past is tried with this many times the windows that cross-validation needs, or the held-out errors say little.
WINDOW_SURPLUS = 2
# Windows in each linear fit. It bounds the work on a long log.
MOST_ORDER_WINDOWS = 5000
# In standard deviations of the output. Errors below this do not matter to control, and must not buy a longer past.
HARMLESS_ERROR = 1e-3
# In log RMSE: what a shorter past may lose against the best, about 5 %.
PAST_SCORE_TOLERANCE = 0.05
# Singular values of the inputs, relative to the greatest, below which patterns may be ignored. The boldest is first.
PATTERN_CUTOFFS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4)
# In log RMSE: what ignoring more patterns may lose against the best, about 3 %.
PATTERN_SCORE_TOLERANCE = 0.03


def choose_past(log: Log, horizon: int, timing: str, budget: int) -> int:
    """Return the shortest past whose linear predictor has nearly the least held-out error."""
    layouts = _comparable_layouts(log, horizon, timing, budget)
    if not layouts:
        return SHORT_LOG_PAST
    longest = layouts[-1]
    if excited_patterns(log, Scaling.of(log, longest)) is not None:
        # Smooth future inputs betray the past. With a short past the predictor would lean on them, as if an input
        # could act before it is applied, and a controller would put its moves off for ever.
        layouts = [each for each in layouts if each.past >= horizon / 2] or [longest]
    starts = _sampled_starts(log, longest)
    blocks = Blocks(starts, longest.span)
    scores = []
    for layout in layouts:
        # A shorter past starts later, so that all predict the same samples.
        own_starts = starts + longest.past - layout.past
        scores.append(_linear_score(log, Scaling.of(log, layout), own_starts, blocks))
    return layouts[_first_near_best(scores, PAST_SCORE_TOLERANCE)].past


def excited_patterns(log: Log, scaling: Scaling) -> Array | None:
    """Return `Scaling.excited` for a log whose inputs are too smooth to excite every pattern, or else None.

    Least squares gives the missing patterns huge gains, which fit noise and cancel on the log, and which a
    controller would find at once. As many are dropped as held-out blocks allow.
    """
    layout = scaling.layout
    starts = _sampled_starts(log, layout)
    regressors, _ = scaled_windows(log, scaling, starts)
    _, singular_values, patterns = np.linalg.svd(regressors[:, layout.driver_entries], full_matrices=False)
    if singular_values[-1] > EXCITED * singular_values[0]:
        return None
    blocks = Blocks(starts, layout.span)
    choices = [frozen(patterns[singular_values > cutoff * singular_values[0]]) for cutoff in PATTERN_CUTOFFS]
    scores = [_linear_score(log, replace(scaling, excited=each), starts, blocks) for each in choices]
    return choices[_first_near_best(scores, PATTERN_SCORE_TOLERANCE)]


def _comparable_layouts(log: Log, horizon: int, timing: str, budget: int) -> list[Layout]:
    """Return the layouts, by rising past, that the budget allows and the log can cross-validate."""
    shortest = Layout.of(log, DIRECT_PASTS[0], horizon, timing)
    layouts = [shortest]
    for past in DIRECT_PASTS[1:]:
        if (past + horizon) * shortest.channels > MOST_TRIED_WINDOW_ENTRIES:
            break
        layout = replace(shortest, past=past)
        if layout.least_entries <= budget:
            layouts.append(layout)

    def has_enough_windows(layout: Layout) -> bool:
        return len(layout.starts(log)) >= WINDOW_SURPLUS * Blocks.windows_needed(layout.size, layout.span)

    return [each for each in layouts if has_enough_windows(each)]


def _sampled_starts(log: Log, layout: Layout) -> Indexes:
    starts = layout.starts(log)
    return starts[evenly_spaced(len(starts), MOST_ORDER_WINDOWS)]


def _first_near_best(scores: list[float], tolerance: float) -> int:
    return next(index for index, each in enumerate(scores) if each <= min(scores) + tolerance)


def _linear_score(log: Log, scaling: Scaling, starts: Indexes, blocks: Blocks) -> float:
    regressors, targets = scaled_windows(log, scaling, starts)
    regression = Regression(Dictionary(regressors, targets, None, UNUSED_GAMMA), regressors, targets, blocks)
    return score(np.hypot(regression.held_out_errors(UNUSED_GAMMA), HARMLESS_ERROR))
