"""Bounds on the speed of offset correction: from dead times, from unexplained errors, and from instability."""

import numpy as np

from ...data.log import Log
from ...model.predictor import Predictor
from ...model.responses import linear_step_responses, poles
from ...model.selection import evenly_spaced
from ...support.checks import TINY, Array
from ..identification.regions import regions

# In radians: the speed times the samples over which a load's effect is extrapolated. An error in the plant's gain comes
# back magnified by one plus about this, so that the loop still bears an error of 30 %.
MOST_EXTRAPOLATION = 1.2
# The logged points at which the predictor is linearised. They are enough for a quartile.
LINEARISED_POINTS = 100
# The quantile of its growth rates there that counts. The highest are those of rare events.
GROWTH_QUANTILE = 0.75
# An observer must be a few times as fast as an unstable mode, or its estimate falls behind the plant.
SPEED_PER_GROWTH_RATE = 3.0
# In radians per sample. Most loops with a poor predictor settle at this speed.
SPEED_WITH_UNEXPLAINED_ERRORS = 0.1


def fastest_behind_dead_times(model: Predictor) -> float:
    """Return the highest speed, in radians per sample, that the inputs' dead times allow. Infinite without any.

    A load that has just been estimated is predicted to go on moving the outputs throughout the dead time. That is for
    all of it if the plant integrates, and for one time constant if it is a quick lag.
    """
    delays = model.delays[: model.layout.inputs]
    if not any(delays):
        return np.inf
    responses = linear_step_responses(model.mapping, 2 * max(delays) + 1)
    extrapolated = []
    for channel, delay in enumerate(delays):
        within_dead_time = responses[delay : 2 * delay + 1, :, channel]
        steepest = np.abs(np.diff(within_dead_time, axis=0, prepend=0.0)).max()
        extrapolated.append(np.abs(within_dead_time).max() / (steepest + TINY))
    return round(float(MOST_EXTRAPOLATION / max(1.0, *extrapolated)), 4)


def fastest_with_unexplained_errors(model: Predictor, log: Log) -> float:
    """Return a low speed if an output that never rests is predicted poorly, or else infinity.

    Such a log does not show the steady state, which offset correction relies on. Rehearsal cannot see that.
    """
    if not any(each.is_unexplained for each in regions(model, log)):
        return np.inf
    return max(SPEED_WITH_UNEXPLAINED_ERRORS, slowest_if_unstable(model, log))


def slowest_if_unstable(model: Predictor, log: Log) -> float:
    """Return the lowest speed, in radians per sample, for a predictor that is unstable in most of its log, or else 0.

    A slow filter trusts the predictor's own course for long. Rehearsal does not show that danger, since its stand-ins
    share that course.
    """
    form = model.mapping
    layout = form.window.layout
    starts = layout.starts(log)
    regressors, _ = layout.cut(log.values, starts[evenly_spaced(len(starts), LINEARISED_POINTS)])
    slopes = form.dictionary.slopes(form.window.regressors(regressors))[:, : layout.outputs]
    radii = [_spectral_radius(form.after_delays(form.on_cells(each)).on_outputs) for each in slopes]
    if np.median(radii) <= 1:
        return 0.0
    return round(float(SPEED_PER_GROWTH_RATE * np.log(np.quantile(radii, GROWTH_QUANTILE))), 3)


def _spectral_radius(on_outputs: Array) -> float:
    return float(np.abs(poles(on_outputs)).max())
