"""Telling a window that holds a false reading from one that shows a changed plant.

A changed plant bends the outputs' path. A false reading leaves it in one step and comes back in another.
"""

import numpy as np

from ..data.windows import Layout
from ..support.checks import Array

# In usual one-step errors, and at least in standard deviations: a smaller jump is noise, and does little harm.
JUMP_ERRORS = 6.0
LEAST_JUMP = 0.1
# A jump is this many times the window's third largest step. The second largest may be its way back.
JUMP_PROMINENCE = 2.5
# The way back is at least this share of the jump.
RETURNING_SHARE = 0.5
# In samples: the longest burst of false readings. A jump this near an end of a window may come back beyond it.
LONGEST_BURST = 3


class FalseReadings:
    """The test, for the windows of one predictor.

    Args:
        usual_error: Its held-out error over the horizon, in standard deviations.
    """

    def __init__(self, layout: Layout, output_unit: Array, usual_error: Array) -> None:
        self._layout = layout
        self._output_unit = output_unit
        self._least_jump = np.maximum(JUMP_ERRORS * usual_error[: layout.outputs], LEAST_JUMP)
        self._least_error = np.tile(self._least_jump, layout.horizon)

    def found_in(self, regressor: Array, target: Array, error: Array) -> bool:
        """Tell whether a window, in the user's units, holds one. `error` is its prediction's, in scaled units."""
        if not np.count_nonzero(np.abs(error) > self._least_error):
            return False
        outputs = np.append(regressor[self._layout.past_outputs], target).reshape(-1, self._layout.outputs)
        steps = np.diff(outputs, axis=0) / self._output_unit
        return any(map(_jumps_and_returns, steps.T, self._least_jump))


def _jumps_and_returns(steps: Array, least_jump: float) -> bool:
    sizes = np.abs(steps)
    place = int(sizes.argmax())
    others = np.sort(sizes)[:-2]
    if sizes[place] < max(least_jump, JUMP_PROMINENCE * others.max(initial=0.0)):
        return False
    if not LONGEST_BURST <= place < len(steps) - LONGEST_BURST:
        return True
    nearby = steps[place - LONGEST_BURST : place + LONGEST_BURST + 1]
    return bool((nearby / steps[place]).min() < -RETURNING_SHARE)
