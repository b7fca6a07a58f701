"""Finding an on-off controller, whose law no linear regression fits."""

import numpy as np

from ...support.checks import Array
from .signals import are_few

# An input is a relay's if a threshold on an output errs in fewer rows than this share of its switches.
RELAY_ERRORS_PER_SWITCH = 0.2
# The quantile of the times between switches that stands for a long one of a working relay.
LONG_HOLD_QUANTILE = 0.75
# A relay is out of service while it stands for this many times as long.
PAUSE_IN_LONG_HOLDS = 4


def is_relay(command: Array, output: Array) -> bool:
    """Tell whether an output's newest value alone decides which of two values an input takes."""
    if len(np.unique(command)) != 2:
        return False
    is_high = command[np.argsort(output)] > command.min()
    # For a threshold just above each reading, the rows that a relay which is high above it gets wrong.
    high_below = np.cumsum(is_high)
    low_above = np.sum(~is_high) - np.cumsum(~is_high)
    errors = high_below + low_above
    errors_if_reversed = len(command) - errors
    fewest_errors = min(errors.min(), errors_if_reversed.min())
    # In open loop each switch makes an error. One more is counted, so that a few switches prove nothing.
    switches = np.count_nonzero(np.diff(command))
    return bool(fewest_errors + 1 < RELAY_ERRORS_PER_SWITCH * switches)


def is_relay_with_pauses(command: Array, outputs: Array) -> bool:
    """Tell whether an input is a relay's, except for pauses in which it makes too few moves to show the plant."""
    starts = np.flatnonzero(np.diff(command, prepend=np.nan))
    holds = np.diff(starts, append=len(command))
    paused = np.repeat(holds > PAUSE_IN_LONG_HOLDS * np.quantile(holds, LONG_HOLD_QUANTILE), holds)
    moves_in_pauses = np.diff(command) * (paused[1:] & paused[:-1])
    if not are_few(moves_in_pauses):
        return False
    return any(is_relay(command[~paused], output[~paused]) for output in outputs.T)
