"""From a log as it was read to the one that a predictor is fitted to."""

import numpy as np

from ..data.concerns import Concern
from ..data.log import Log
from ..support.checks import Array, frozen
from .diagnostics.cleaning import cleaned
from .diagnostics.drift import without_drift
from .diagnostics.messages import worded
from .identification.progress import Progress
from .intermittent.completion import completed

# The quantile of the gaps between readings that stands for the longest usual one. A night without any is not usual.
USUAL_GAP_QUANTILE = 0.9


def prepared(log: Log, progress: Progress = lambda: None) -> tuple[Log, list[Concern]]:
    """Return the log with a value in every row and without false readings and drift, and what was done."""
    log, filled = completed(log, progress)
    log, false_readings = cleaned(log)
    log, drifts = without_drift(log)
    return log, worded(filled) + false_readings + worded(drifts)


def reading_gaps(log: Log) -> Array | None:
    """Return for each output the longest usual gap between its readings, or 0 if it is not intermittent."""
    gaps = np.zeros(len(log.output_names))
    for output in log.intermittent_outputs:
        between = np.diff(np.flatnonzero(np.isfinite(log.y[:, output])))
        gaps[output] = np.quantile(between, USUAL_GAP_QUANTILE, method="higher")
    return frozen(gaps) if gaps.any() else None
