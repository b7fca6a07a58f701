"""Finding feedback that acts in only part of a log, while the input otherwise rests: in manual, off, or at a limit.

The control law is fitted to the rows in which the input keeps moving. The moves that it does not explain are the
log's whole excitation: changes by hand, of the set point or of the mode. Those outside the controlled rows
must show the plant's response, since they often come while the plant is off.
"""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ...data.diagnosis import standardised
from ...data.log import Log
from ...support.checks import TINY, Array, Indexes
from .granger import RESIDUAL_VARIANCE_FLOOR
from .relay import is_relay_with_pauses
from .signals import LEAST_ROWS_PER_GAIN, are_few, drivers_of, residuals

# Lags of the control law, in samples: enough for PID, and few enough for short stretches of control.
LAW_LAGS = 2
# An input's activity is the median size of its changes over so many samples, which lone steps do not raise.
ACTIVITY_SAMPLES = 5
# The quantile of the activity that stands for a working controller, even one that is seldom on.
WORKING_QUANTILE = 0.95
# Below this share of that activity an input rests, though its logged position may be noisy.
RESTING_ACTIVITY = 0.1
# If a loop is idle in a smaller share of the rows, the test of the whole log finds its law.
LEAST_IDLE_SHARE = 0.1
# The law is fitted to this share of the controlled rows, which leaves out those at which a set point or a mode changes.
LAWFUL_SHARE = 0.8
# The rows to leave out are chosen anew so many times, by which they have stopped changing.
TRIMMING_PASSES = 5
# A law leaves less than this share of the variance that the inputs' own past leaves. Trimming alone gains far less.
LAW_VARIANCE_SHARE = 0.1
# In standard deviations of the law's residual. A move that departs further is no rounding or noise.
INDEPENDENT_MOVE = 8
# In samples. A new set point may hold the input at a limit for so long, while a stop of the plant lasts longer.
LONGEST_SATURATION = 15
# The samples after a move at which its effect is looked for. They reach across a dead time.
RESPONSE_STEPS = (1, 2, 4, 8, 16, 32)
# In standard errors. The bar is high because several steps are tried, and the residuals are not white.
SIGNIFICANT_RESPONSE = 6.0


@dataclass(frozen=True)
class _Law:
    """A controller that was found in a log.

    Attributes:
        departures: For each row of the regression, the input less what the law gives.
        deviation: The usual size of those where the law holds.
        signs: For each output, whether the law raises the input or lowers it when that output rises.
    """

    departures: Array
    deviation: float
    signs: Array


def shows_only_feedback(log: Log, driver: int) -> bool:
    """Tell whether an input follows a control law for part of the log, and the rest does not show its effect."""
    command = log.u[:, driver]
    if is_relay_with_pauses(command, log.y):
        return True
    resting = _is_resting(command)
    if _idle_share(resting, log.u) < LEAST_IDLE_SHARE:
        return False
    rows = np.concatenate([np.arange(start + 2 * LAW_LAGS, stop) for start, stop in log.spans])
    controlled = ~scipy.ndimage.binary_dilation(resting, iterations=LAW_LAGS)
    law = _control_law(log, driver, rows, controlled[rows])
    if law is None:
        return False
    moves = _independent_moves(standardised(log.u)[:, driver], rows, law)
    in_service = controlled[rows] | _obeys(law, moving=command[rows] != command[rows - 1])
    if not are_few(moves[in_service]):
        return False  # The set point moves, or a signal is added.
    return not _shows_plant(log, rows, moves, resting, law.signs)


def _shows_plant(log: Log, rows: Indexes, moves: Array, resting: np.ndarray, law_signs: Array) -> bool:
    """Tell whether the moves by hand have a clear effect, or if those are few, the changes of mode.

    A change of mode may come with others, as when a fan stops. So both taking over and letting go must have the effect.
    """
    reach = ACTIVITY_SAMPLES // 2
    rests_before = resting[rows - reach]
    rests_after = resting[np.minimum(rows + reach, len(log) - 1)]
    if not are_few(moves[rests_before & rests_after]):
        witnesses = [rests_before & rests_after]
    elif not are_few(moves):
        witnesses = [rests_after, ~rests_after]
    else:
        return False
    responses = [_clearest_response(log, rows, np.where(each, moves, 0), law_signs) for each in witnesses]
    return min(responses) > SIGNIFICANT_RESPONSE


def _is_resting(command: Array) -> np.ndarray:
    """Return for each row whether an input is held or at one of its limits."""
    changes = np.abs(np.diff(command, prepend=command[0]))
    activity = scipy.ndimage.median_filter(changes, ACTIVITY_SAMPLES)
    held = activity <= RESTING_ACTIVITY * np.quantile(activity, WORKING_QUANTILE)
    return held | (command == command.min()) | (command == command.max())


def _idle_share(resting: np.ndarray, inputs: Array) -> float:
    """Return the share of rows in which an input rests, and no other one works in its place, as in a split range."""
    idle = resting.copy()
    for other in inputs.T:
        working = ~_is_resting(other)
        if resting[working].all():
            idle &= ~working
    return float(idle.mean())


def _control_law(log: Log, driver: int, rows: Indexes, controlled: np.ndarray) -> _Law | None:
    """Return the linear law by which the outputs set an input in most of the `controlled` rows, if there is one."""
    most_gains = 2 * LAW_LAGS * len(log.names)
    if LAWFUL_SHARE * controlled.sum() < LEAST_ROWS_PER_GAIN * most_gains:
        return None
    target = standardised(log.u)[rows, driver]
    design = _law_regressors(log, rows)
    # Twice the lags, so that an output does not help merely by remembering the inputs' past.
    own_past = _past(standardised(drivers_of(log)), rows, 2 * LAW_LAGS)
    lawful = controlled
    for _ in range(TRIMMING_PASSES):
        gains = np.linalg.lstsq(design[lawful], target[lawful], rcond=None)[0]
        departures = target - design @ gains
        lawful = controlled & (np.abs(departures) <= np.quantile(np.abs(departures[controlled]), LAWFUL_SHARE))
    variance = np.mean(departures[lawful] ** 2) + RESIDUAL_VARIANCE_FLOOR
    if variance > LAW_VARIANCE_SHARE * np.mean(residuals(own_past[lawful], target[lawful]) ** 2):
        return None
    return _Law(departures, deviation=float(np.sqrt(variance)), signs=np.sign(gains[: len(log.output_names)]))


def _obeys(law: _Law, moving: np.ndarray) -> np.ndarray:
    """Return for each row whether the law sets the input, however quietly, or did just before and does soon after."""
    lawful = moving & (np.abs(law.departures) <= INDEPENDENT_MOVE * law.deviation)
    lasting = scipy.ndimage.binary_opening(lawful, np.ones(LAW_LAGS + 1))
    return scipy.ndimage.binary_closing(lasting, np.ones(LONGEST_SATURATION + 1))


def _independent_moves(command: Array, rows: Indexes, law: _Law) -> Array:
    """Return the part of each row's move that the law does not explain. To stand still against the law is no move."""
    moves = command[rows] - command[rows - 1]
    unexplained = np.clip(law.departures, np.minimum(moves, 0), np.maximum(moves, 0))
    return np.where(np.abs(unexplained) > INDEPENDENT_MOVE * law.deviation, unexplained, 0)


def _clearest_response(log: Log, rows: Indexes, moves: Array, law_signs: Array) -> float:
    """Return the largest t-statistic of the moves' effect on a later output, in the direction that the law relies on.

    Feedback is negative, so a plant whose output rises with the input has a law that lowers the input in return.
    """
    later = np.minimum(rows[:, None] + RESPONSE_STEPS, len(log) - 1)
    outputs = -law_signs * standardised(log.y)[later]
    unforeseen = residuals(_law_regressors(log, rows), np.c_[moves, outputs.reshape(len(rows), -1)])
    correlations = standardised(unforeseen[:, 1:]).T @ standardised(unforeseen[:, 0]) / len(rows)
    best = correlations.max()
    return float(best * np.sqrt(len(rows) / (1 - best**2 + TINY)))


def _law_regressors(log: Log, rows: Indexes) -> Array:
    """Return what a controller knows in each of the rows: the newest outputs, then the past of all channels."""
    return np.hstack([standardised(log.y)[rows], _past(standardised(log.values), rows, LAW_LAGS)])


def _past(signals: Array, rows: Indexes, lags: int) -> Array:
    """Return for each of the rows the signals' earlier values, then a 1."""
    earlier = [signals[rows - lag] for lag in range(1, lags + 1)]
    return np.hstack([*earlier, np.ones((len(rows), 1))])
