"""Finding the stretches in which a sensor repeats its last reading. A run is a stretch of one value."""

import numpy as np

from ...data.log import Log
from ...support.checks import Array, Indexes
from .rests import demanded_level, visible_change
from .signals import TAIL_SHARE, resolution

# In samples. Shorter runs come about by rounding.
SHORTEST_FREEZE = 10
# With fewer runs, a channel does not show how long they usually are.
FEWEST_RUNS = 11
# The quantile of the runs' lengths that stands for a long one that rounding explains.
LONG_RUN_QUANTILE = 0.9
# A freeze lasts this many times as long, since a coarse sensor on a plant at rest also makes long runs.
FREEZE_IN_LONG_RUNS = 8
# In median steps between runs. A coarse sensor leaves a run by one step, and one that recovers by more.
RECOVERY_JUMP = 1.5
# A sensor is noisy if less than this share of its runs are longer than one sample.
NOISY_REPEAT_SHARE = 0.02
# A value that is zero to so many decimals is a plant at rest or a sensor's floor.
ZERO_DECIMALS = 9
# In median steps between runs. A run that is entered by less is a response that has converged.
CONVERGED_STEP = 1e-6
# In samples. A move may come this much earlier before a rest's end than the estimated dead time says.
DEAD_TIME_MARGIN = 2
# In steps of the resolution. A response that dies away enters its last value by less.
SETTLING_STEP = 1.5
# If the next change is more than this share of a run's last, that was the output's speed and no jump.
STEADY_SHARE = 0.7
# A run is like an earlier one that lasted more than this share of it, which passing through a value does not.
LIKE_REST_SHARE = 0.3


def frozen_rows(log: Log, readings: Array, is_error_code: np.ndarray) -> Indexes:
    """Return the rows that repeat a reading for far longer than rounding explains, while the inputs move."""
    found = [np.empty(0, np.intp)]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan))
    if len(starts) < FEWEST_RUNS:
        return found[0]
    stops = np.append(starts[1:], len(readings))
    lengths = stops - starts
    usual_step = float(np.median(np.abs(np.diff(readings[starts]))))
    noisy = np.mean(lengths > 1) < NOISY_REPEAT_SHARE
    long = lengths >= max(SHORTEST_FREEZE, FREEZE_IN_LONG_RUNS * np.quantile(lengths, LONG_RUN_QUANTILE))
    if not long.any():
        return found[0]
    level = demanded_level(log, readings)
    visible = visible_change(readings)
    step = resolution(readings)
    for start, stop in zip(starts[long], stops[long], strict=True):
        first_rest = start == 0
        saturated = readings[start] in (readings.min(), readings.max())
        inputs_move = np.ptp(log.u[start : stop - 1], axis=0).any()  # The last row's input acts only after the run.
        if first_rest or saturated or is_error_code[start] or not inputs_move:
            continue
        left_alone = np.ptp(level[start : stop - DEAD_TIME_MARGIN]) <= visible
        earlier_rests = lengths[(starts < start) & (readings[starts] == readings[start])]
        # The last run has no end to be judged by, but the plant may have rested there before, as in a dead band.
        rested_before = stop == len(readings) and earlier_rests.max(initial=0) > LIKE_REST_SHARE * (stop - start)
        if not noisy and (left_alone or rested_before or _ends_in_a_response(readings, start, stop, step)):
            continue
        never_recovers = stop == len(readings)
        ends_in_jump = not never_recovers and abs(readings[stop] - readings[start]) > RECOVERY_JUMP * usual_step
        # A noisy sensor never repeats itself, so it needs no jump to show the fault.
        noise_stops = noisy and _stops_abruptly(readings[start - 1], readings[start], usual_step)
        if never_recovers or ends_in_jump or noise_stops:
            found.append(np.arange(start + 1, stop))
    return np.concatenate(found)


def _ends_in_a_response(readings: Array, start: int, stop: int, step: float) -> bool:
    """Tell whether a run ends with the start of a response, as in a dead zone, and not with a jump."""
    if stop + 1 >= len(readings):
        return False
    slows_down = readings[start - 1] == readings[max(start - 2, 0)]
    settles = slows_down and abs(readings[start] - readings[start - 1]) < SETTLING_STEP * step
    first, second = np.diff(readings[stop - 1 : stop + 2])
    onward = np.sign(first) * second + step  # Rounding may have taken a step off.
    return bool(onward > (TAIL_SHARE if settles else STEADY_SHARE) * abs(first))


def _stops_abruptly(before: float, held: float, usual_step: float) -> bool:
    """Tell a sensor that stops from a noise-free output that comes to rest."""
    rounded = np.round(held, ZERO_DECIMALS)
    at_zero = rounded == 0
    converged = before == rounded or abs(held - before) <= CONVERGED_STEP * usual_step
    return not (at_zero or converged)
