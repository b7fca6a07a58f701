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
from .held_out import Blocks, Regression, score

# A nonlinear plant needs more delays than its linear approximation suggests, so these start above most orders.
PASTS = (4, 6, 8, 12, 16, 24, 32)
MOST_WINDOWS = 5000
# In standard deviations of the output. Errors below this do not matter to control, and must not buy a longer past.
HARMLESS_ERROR = 1e-3
# Strengths of input patterns, relative to the strongest, below which they may be ignored.
WEAK_PATTERNS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4)


def choose_past(log: Log, horizon: int, timing: str, budget: int) -> int:
    """Return the shortest past whose linear predictor is within 5 % of the best one's held-out error."""
    layouts = [Layout.of(log, PASTS[0], horizon, timing)]
    for past in PASTS[1:]:
        if (
            past * layouts[0].channels + horizon * layouts[0].drivers + 2 <= budget
            and (past + horizon) * layouts[0].channels <= 500
        ):
            layouts.append(replace(layouts[0], past=past))
    # Several windows per coefficient, or the held-out errors say little.
    layouts = [each for each in layouts if len(each.starts(log)) >= 2 * Blocks.windows_needed(each.size, each.span)]
    if not layouts:
        return 2
    longest = layouts[-1]
    starts = longest.starts(log)
    starts = starts[evenly_spaced(len(starts), MOST_WINDOWS)]
    if excited_patterns(log, Scaling.of(log, longest)) is not None:
        # Smooth future inputs betray the past. With a short past the predictor would lean on them, as if an input
        # could act before it is applied, and a controller would put its moves off for ever.
        layouts = [each for each in layouts if 2 * each.past >= horizon] or [longest]
    blocks, scores = Blocks(starts, longest.span), []
    for layout in layouts:
        scores.append(_linear_score(log, Scaling.of(log, layout), starts + longest.past - layout.past, blocks))
    return next(layout.past for layout, each in zip(layouts, scores, strict=True) if each <= min(scores) + 0.05)


def excited_patterns(log: Log, scaling: Scaling) -> Array | None:
    """Return `Scaling.excited` for a log whose inputs are too smooth to excite every pattern, or else None.

    Least squares gives the missing patterns huge gains, which fit noise and cancel on the log, and which a
    controller would find at once. As many are dropped as held-out blocks allow.
    """
    layout = scaling.layout
    starts = layout.starts(log)
    starts = starts[evenly_spaced(len(starts), MOST_WINDOWS)]
    inputs = _scaled_windows(log, scaling, starts)[0][:, layout.driver_entries]
    _, strengths, patterns = np.linalg.svd(inputs, full_matrices=False)
    if strengths[-1] > EXCITED * strengths[0]:
        return None
    blocks = Blocks(starts, layout.span)
    choices = [frozen(patterns[strengths > share * strengths[0]]) for share in WEAK_PATTERNS]
    scores = [_linear_score(log, replace(scaling, excited=each), starts, blocks) for each in choices]
    return next(choice for choice, each in zip(choices, scores, strict=True) if each <= min(scores) + 0.03)


def _scaled_windows(log: Log, scaling: Scaling, starts: Indexes) -> tuple[Array, Array]:
    regressors, targets = scaling.layout.cut(log.values, starts)
    return scaling.regressors(regressors), scaling.targets(targets)


def _linear_score(log: Log, scaling: Scaling, starts: Indexes, blocks: Blocks) -> float:
    regressors, targets = _scaled_windows(log, scaling, starts)
    regression = Regression(Dictionary(regressors, targets, None, 1.0), regressors, targets, blocks)
    return score(np.hypot(regression.held_out_errors(1.0), HARMLESS_ERROR))
