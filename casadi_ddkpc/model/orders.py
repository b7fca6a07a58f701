"""Choosing `past` and `horizon` from the log."""

from dataclasses import replace

import numpy as np

from ..checks import Array
from ..data.log import Log
from ..data.windows import Layout
from .dictionary import Dictionary
from .regression import Blocks, Regression
from .scaling import Scaling
from .selection import evenly_spaced
from .validation import score

PASTS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
SHORTEST_HORIZON, LONGEST_HORIZON = 5, 30
MOST_WINDOWS = 5000


def choose_past(log: Log, horizon: int, timing: str = "current") -> int:
    """Return the shortest past whose linear predictor is within 5 % of the best one's held-out error."""
    layouts = [Layout.of(log, PASTS[0], horizon, timing)]
    for past in PASTS[1:]:
        if (past + horizon) * layouts[0].channels <= 500:
            layouts.append(replace(layouts[0], past=past))
    # Several windows per coefficient, or the held-out errors say little.
    layouts = [each for each in layouts if len(each.starts(log)) >= 2 * Blocks.windows_needed(each.size, each.span)]
    if not layouts:
        return PASTS[0]
    longest = layouts[-1]
    starts = longest.starts(log)
    starts = starts[evenly_spaced(len(starts), MOST_WINDOWS)]
    blocks, scores = Blocks(starts, longest.span), []
    for layout in layouts:
        regressors, targets = _scaled_windows(log, layout, starts + longest.past - layout.past)
        regression = Regression(Dictionary(regressors, targets, None, 1.0), regressors, targets, blocks, lambda: None)
        # Errors below a thousandth of the signal do not matter to control, and would buy a needlessly long past.
        scores.append(score(np.hypot(regression.held_out_errors(1.0), 1e-3)))
    return next(layout.past for layout, each in zip(layouts, scores, strict=True) if each <= min(scores) + 0.05)


def suggest_horizon(log: Log) -> int:
    """Return the samples in which every output makes 80 % of its largest step response, from 5 to 30.

    The response is that of a linear predictor, and is followed for at most a twentieth of the log.
    """
    longest_record = max(stop - start for start, stop in log.spans)
    reach = min(LONGEST_HORIZON, len(log) // 20, longest_record // 2, 400 // len(log.names))
    if reach <= SHORTEST_HORIZON:
        return SHORTEST_HORIZON
    layout = Layout.of(log, 4, reach)
    starts = layout.starts(log)
    regressors, targets = _scaled_windows(log, layout, starts[evenly_spaced(len(starts), MOST_WINDOWS)])
    gains = Dictionary(regressors, targets, None, 1.0).coefficients[1][layout.planned]
    responses = np.abs(gains.reshape(reach, layout.inputs, reach, layout.outputs).sum(axis=0)).max(axis=0)
    return max(SHORTEST_HORIZON, int(np.argmax(responses >= 0.8 * responses.max(axis=0), axis=0).max()) + 1)


def _scaled_windows(log: Log, layout: Layout, starts: np.ndarray) -> tuple[Array, Array]:
    scaling = Scaling.of(log, layout)
    regressors, targets = layout.cut(log.values, starts)
    return scaling.regressors(regressors), scaling.targets(targets)
