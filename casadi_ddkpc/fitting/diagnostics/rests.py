"""Telling a plant at rest from a sensor that has stopped or is at its limit. All three repeat one reading."""

import numpy as np

from ...data.diagnosis import LONGEST_DEAD_TIME, standardised
from ...data.log import Log
from ...support.checks import TINY, Array
from .signals import delayed, drivers_of, lagged_products, resolution, robust_range

# In steps of the resolution. A change of up to 1 may leave the reading as it is.
VISIBLE_STEPS = 1.5
# As a share of the output's range. A smaller change is within the error of a static, linear model.
VISIBLE_SHARE = 0.05
# A sensor is quiet if more than this share of its readings repeat the one before. Noise makes a fine one never do so.
QUIET_REPEAT_SHARE = 0.1


def demanded_level(log: Log, readings: Array) -> Array:
    """Return roughly where the inputs and disturbances send an output, once their dead times have passed."""
    changes = np.diff(readings, prepend=readings[0])
    acting = []
    for driver in standardised(drivers_of(log)).T:
        moves = np.diff(driver, prepend=driver[0])
        dead_time = int(np.argmax(np.abs(lagged_products(moves, changes, LONGEST_DEAD_TIME))))
        acting.append(delayed(driver - driver[0], dead_time))
    design = standardised(np.column_stack(acting))
    level = design @ np.linalg.lstsq(design, readings - readings.mean(), rcond=None)[0]
    # A static fit understates the gain of a slow plant, so the level is given the output's spread.
    return level * readings.std() / (level.std() + TINY)


def visible_change(readings: Array) -> float:
    """Return the change of the demanded level that a working sensor would show."""
    return max(VISIBLE_STEPS * resolution(readings), VISIBLE_SHARE * float(np.ptp(readings)))


def sensor_limits(log: Log, readings: Array) -> list[float]:
    """Return the least and the greatest reading, except where a quiet sensor merely shows the plant resting there."""
    extremes = [readings.min(), readings.max()]
    between = ~np.isin(readings[1:], extremes)
    repeats = np.diff(readings) == 0
    if np.sum(repeats & between) <= QUIET_REPEAT_SHARE * np.sum(between):
        return extremes
    level = demanded_level(log, readings)
    return [each for each in extremes if robust_range(level[readings == each]) > visible_change(readings)]
