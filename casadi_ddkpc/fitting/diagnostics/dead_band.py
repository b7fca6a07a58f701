"""Finding a level at which an output does not answer, as in a sensor's dead band. A loop is blind there.

The output then pauses at that level whenever it crosses it, while the inputs are as varied as ever. Behind a dead zone
on an input it rests there too, but also crosses at full speed. In a step test it pauses because the inputs do.
"""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import CAUTION
from ...data.log import Log
from ...support.checks import Array, Indexes
from .findings import DeadBand
from .signals import resolution, robust_deviation

# In standard deviations of the output: how near to a level a reading must be to count as at it. Noise is mostly less.
AT_LEVEL = 0.05
# The same in steps of a coarse sensor, which dwells at each of its values. The half keeps the edge between two of them.
AT_LEVEL_STEPS = 1.5
# A crossing begins and ends this many times as far from the level.
CROSSING_REACH = 3
# The levels that are tried, as quantiles of the output. A band holds enough of the log to include one.
TRIED_QUANTILES = np.linspace(0.05, 0.95, 19)
# A crossing pauses if it has more rows at the level than on its way there and away, by at least this many.
PAUSE_ROWS = 2
# The share of the crossings that must pause, and their least number. Up to a half do so by chance.
PAUSING_SHARE = 0.6
LEAST_PAUSES = 3
# During the pauses each input must keep this share of its interquartile range. At a resting level it keeps none.
VARIED_INPUT_SHARE = 0.3
QUARTILES = (0.25, 0.75)


def dead_bands(log: Log) -> Iterator[DeadBand]:
    """Yield a finding for each output that has one."""
    for name, signal in zip(log.output_names, log.y.T, strict=True):
        near = max(AT_LEVEL * robust_deviation(signal), AT_LEVEL_STEPS * resolution(signal))
        pauses = [_pauses(signal - level, near) for level in np.quantile(signal, TRIED_QUANTILES)]
        rows = max(pauses, key=len)
        if len(rows) and _are_varied(log.u, rows):
            yield DeadBand(CAUTION, name, level=float(np.median(signal[rows])))


def _pauses(distance: Array, near: float) -> Indexes:
    """Return the rows in which crossings of a level pause, or none unless that is the rule."""
    away = np.flatnonzero(np.abs(distance) > CROSSING_REACH * near)
    crosses = np.flatnonzero(np.diff(np.sign(distance[away])))
    starts, stops = away[crosses] + 1, away[crosses + 1]
    at_level = np.flatnonzero(np.abs(distance) <= near)
    firsts, lasts = at_level.searchsorted([starts, stops])
    on_the_way = (stops - starts) - (lasts - firsts)
    paused = np.flatnonzero(lasts - firsts >= on_the_way + PAUSE_ROWS)
    if len(paused) < max(LEAST_PAUSES, PAUSING_SHARE * len(crosses)):
        return np.empty(0, int)
    return np.concatenate([at_level[firsts[each] : lasts[each]] for each in paused])


def _are_varied(inputs: Array, rows: Indexes) -> bool:
    during, always = (np.ptp(np.quantile(each, QUARTILES, axis=0), axis=0) for each in (inputs[rows], inputs))
    return bool(np.all(during > VARIED_INPUT_SHARE * always))
