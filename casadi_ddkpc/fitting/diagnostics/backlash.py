"""Finding play between an input and the plant. A predictor cannot see it, and fast offset correction hunts on it."""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import NOTE, Concern
from ...data.diagnosis import stretches
from ...data.log import Log
from ...support.checks import Array
from .findings import Backlash
from .messages import worded
from .signals import LEAST_ROWS_PER_GAIN, output_channels, residuals

# The halves of the play that are tried, in standard deviations of the input. The first is the case without play.
HALF_PLAYS = np.array([0.0, 0.03, 0.06, 0.12, 0.2, 0.3, 0.45])
# Lags of each channel in the ARX model, in samples: enough for a short dead time.
BACKLASH_LAGS = 10
# Only so many rows are used, since the play operator is a loop in Python.
BACKLASH_ROWS = 3000
# The share of the largest singular value below which one is dropped. An input's powers are nearly collinear.
BACKLASH_RCOND = 1e-8
# In standard deviations of the output. Smaller residuals are rounding, whose ratios mean nothing.
RESIDUAL_FLOOR = 1e-6
# Play is found if it leaves less than this share of an output's ARX residual, which is more than chance gains.
RESIDUAL_SHARE_WITH_PLAY = 0.85


def backlash(log: Log) -> list[Concern]:
    """Return a concern for each input that acts through play."""
    return worded(_inputs_with_play(log[:BACKLASH_ROWS]))


def _inputs_with_play(log: Log) -> Iterator[Backlash]:
    """Find each input that explains an output clearly better after passing through a linkage with play."""
    rows = stretches(log, BACKLASH_LAGS + 1)
    gains_per_lag = len(log.names) + 2  # The input's square and cube come on top of the channels.
    if len(rows) < LEAST_ROWS_PER_GAIN * BACKLASH_LAGS * gains_per_lag:
        return
    outputs = rows[:, 0, output_channels(log).start :]
    for channel, name in enumerate(log.input_names):
        signal = log.u[:, channel]
        played = _play_operator(signal, HALF_PLAYS * signal.std())
        deviations = np.array([_residual_deviations(log, channel, each, outputs) for each in played.T])
        # For each play, the share that is left of the output that gains most by it.
        shares = np.min(deviations / deviations[0], axis=1)
        if shares.min() < RESIDUAL_SHARE_WITH_PLAY:
            yield Backlash(NOTE, name, play=2 * HALF_PLAYS[shares.argmin()] * signal.std())


def _residual_deviations(log: Log, channel: int, signal: Array, outputs: Array) -> Array:
    """Return the size of each output's ARX residual, with `signal` in the place of an input.

    The signal enters as a cubic, so that a static curve is not taken for play.
    """
    values = log.values
    values[:, channel] = signal
    past = stretches(log.with_rows(values, log.breaks), BACKLASH_LAGS + 1)[:, 1:]
    own_past = past[:, :, channel]
    design = np.c_[past.reshape(len(past), -1), own_past**2, own_past**3, np.ones(len(past))]
    return residuals(design, outputs, BACKLASH_RCOND).std(axis=0) + RESIDUAL_FLOOR


def _play_operator(signal: Array, half_widths: Array) -> Array:
    """Return what follows the signal with each of the half widths, shape (samples, widths)."""
    followed = np.full((len(signal), len(half_widths)), signal[0])
    for row, value in enumerate(signal[1:].tolist(), start=1):
        pushed_up = np.maximum(followed[row - 1], value - half_widths)
        followed[row] = np.minimum(pushed_up, value + half_widths)
    return followed
