"""Finding play between an input and the plant. A predictor cannot see it, and fast offset correction hunts on it."""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import NOTE, Concern
from ...data.diagnosis import stretches
from ...data.log import Log
from ...support.checks import Array

# Half the play, in standard deviations of the input.
WIDTHS = np.array([0.0, 0.03, 0.06, 0.12, 0.2, 0.3, 0.45])
LAGS, MOST_ROWS = 10, 3000
# Play is found if it leaves no more than this share of an output's one-step error.
CLEARLY_LESS = 0.85
# At this speed of offset correction, hunting dies away.
SPEED_WITH_PLAY = 0.07


def backlash(log: Log) -> Iterator[Concern]:
    """Name each input that explains an output clearly better after passing through a linkage with play."""
    log = log[:MOST_ROWS]
    rows = stretches(log, LAGS + 1)
    drivers = len(log.names) - log.y.shape[1]
    if len(rows) < 5 * LAGS * (len(log.names) + 2):
        return
    for number, name in enumerate(log.input_names):
        values, left = log.values, []
        for played in _through_play(log.u[:, number], WIDTHS * log.u[:, number].std()).T:
            values[:, number] = played
            past = stretches(log.with_rows(values, log.breaks), LAGS + 1)[:, 1:]
            own = past[:, :, number]
            design = np.c_[past.reshape(len(past), -1), own**2, own**3, np.ones(len(past))]
            errors = rows[:, 0, drivers:] - design @ np.linalg.lstsq(design, rows[:, 0, drivers:], rcond=1e-8)[0]
            left.append(errors.std(axis=0) + 1e-6)
        shares = np.min(np.array(left) / left[0], axis=1)
        if shares.min() < CLEARLY_LESS:
            play = 2 * WIDTHS[shares.argmin()] * log.u[:, number].std()
            text = (
                f"Input '{name}' acts as if through a play of about {play:.2g}, as with backlash or sticking. Offset "
                "correction is kept slow, since the loop would hunt. Mend the actuator to reject loads faster."
            )
            yield Concern("backlash", NOTE, text)


def _through_play(signal: Array, widths: Array) -> Array:
    """Return what follows the signal with each of the half widths, shape (samples, widths)."""
    followed = np.full((len(signal), len(widths)), signal[0])
    for row, value in enumerate(signal[1:].tolist(), start=1):
        followed[row] = np.minimum(np.maximum(followed[row - 1], value - widths), value + widths)
    return followed
