"""Taking a slow drift out of a log's outputs. A chain would learn it as a slow mode, with the wrong gains."""

import numpy as np

from ...data.concerns import NOTE, Concern
from ...data.diagnosis import effective_moves
from ...data.log import Log
from ...data.sampling import filtered
from ...support.checks import Array

LEAST_MOVES, FILTERS, MOST_DELAYS, MOST_ROWS = 12, 7, 24, 5000
# A drift has at least this size, in its output's deviations. Without it, this many times more would be unexplained.
LEAST_DRIFT, EVIDENCE = 0.05, 2.0
# The rest must be explained to within this share, or the output is no stable response to the inputs.
EXPLAINED = 0.35
# A cubic that widens the output by more than this only cancels other terms, as for an unstable plant under feedback.
WIDER = 1.2
# The plant integrates if sums of the inputs leave less than this share of what is unexplained.
INTEGRATING = 0.9


def without_drift(log: Log) -> tuple[Log, list[Concern]]:
    """Return the log with each drifting output moved to the level at its end, and what was done.

    Each output is regressed on a cubic in time, and on the inputs' powers after lags of many speeds. The cubic is taken
    for a drift if it explains what those cannot, not even with two integrators.
    """
    drivers, values, concerns = np.hstack([log.u, log.d]), log.values, []
    width = 3 * drivers.shape[1] * (FILTERS + 1) + (FILTERS + 1) * len(log.spans)
    if effective_moves(log.u).min() < LEAST_MOVES or len(log) < 4 * width or len(log.spans) > 8:
        return log, []
    rows = slice(None, None, 1 + len(log) // MOST_ROWS)
    lagged, summed = (each[rows] for each in _responses(log, drivers))
    time = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(log)), 3)[:, 1:]
    for number, name in enumerate(log.output_names):
        y = log.y[rows, number]
        gains, left = _fitted(np.hstack([time[rows], lagged]), y)
        drift = time @ gains[:3]
        if (
            drift.std() > LEAST_DRIFT * y.std()
            and np.std(y - drift[rows]) < WIDER * y.std()
            and left < EXPLAINED * np.std(y - drift[rows])
            and _fitted(lagged, y)[1] > EVIDENCE * left
            and _fitted(np.hstack([time[rows], lagged, summed]), y)[1] > INTEGRATING * left
        ):
            values[:, drivers.shape[1] + number] -= drift - drift[-1]
            text = (
                f"'{name}' drifts by {np.ptp(drift):.3g} over the log, whatever the inputs do. That was taken out, "
                "so the predictor has the level of the log's end. Use offset correction."
            )
            concerns.append(Concern("drift", NOTE, text))
    return (log.with_rows(values, log.breaks) if concerns else log), concerns


def _responses(log: Log, drivers: Array) -> tuple[Array, Array]:
    """Return the inputs' powers after lags, with each record's free responses and a 1; and their sums."""
    scaled = (drivers - drivers.mean(axis=0)) / (drivers.std(axis=0) + 1e-300)
    powers = np.hstack([scaled, scaled**2 - 1, scaled**3])
    firsts = np.arange(len(log))[:, None] == [start for start, _ in log.spans]
    records, lagged = np.split(np.hstack([powers, firsts]), log.breaks), [np.ones((len(log), 1))]
    for pole in np.exp(-1 / np.geomspace(1, len(log) / 15, FILTERS)):
        lagged.append(np.vstack([filtered(np.array([0, 1 - pole]), np.array([1, -pole]), each) for each in records]))
    # Single delays cover dead time and ringing.
    for delay in range(1, 1 + min(MOST_DELAYS, len(log) // (20 * drivers.shape[1]))):
        own = (np.pad(each[:, : drivers.shape[1]], ((delay, 0), (0, 0)), "edge")[:-delay] for each in records)
        lagged.append(np.vstack(list(own)))
    sums = [np.cumsum(each, axis=0) for each in records]
    twice = np.vstack([np.cumsum(each[:, : drivers.shape[1]], axis=0) for each in sums])
    return np.hstack(lagged), np.hstack([np.vstack(sums), twice])


def _fitted(design: Array, y: Array) -> tuple[Array, float]:
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    gains = np.linalg.lstsq(design / sizes, y, rcond=1e-6)[0] / sizes
    return gains, float(np.std(y - design @ gains))
