"""Where in the horizon output limits may act, and how hard."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.predictor import DEFAULT_LIMIT_WEIGHT, Predictor
from ...model.responses import horizon_step_responses
from ...support.checks import Array
from .rehearsal import Rehearsal
from .stand_ins import HIGH_GAIN, StandIn
from .trial import QUIET_MOVE, SETTLED_HUNTING

# As shares of an output's largest step response: the range for the uncertainty of a response, which is otherwise the
# held-out error. Rounding is no effect however clean the log. And limits must act on a clear one however noisy it is,
# or a plan would exceed them now and return in the later steps, again and again.
UNCERTAIN_SHARE_BOUNDS = (0.005, 0.05)
# As such a share. A smaller start the wrong way may be bias from feedback in the log, and a limit would exploit it.
CLEAR_INVERSE_SHARE = 0.25
# Relative to Q. With the last, a reference beyond a limit still pulls the output past it by only 1 % of the excess.
LIMIT_WEIGHTS = (DEFAULT_LIMIT_WEIGHT, 300.0, 100.0)
# Keeping a limit is worth twice the moves that noise may cause at a set point.
QUIET_MOVE_AT_LIMIT = 2 * QUIET_MOVE


def unanswered_steps(model: Predictor) -> Array:
    """Return for each output how many steps pass before some input has an effect on it that is beyond doubt."""
    responses = horizon_step_responses(model.mapping)
    scaling, outputs = model.scaling, slice(model.layout.drivers, None)
    # A response beyond the log's range is a guess. One that runs away would make every early effect look like none.
    sizes = np.minimum(np.abs(responses), ((scaling.high - scaling.low) / scaling.unit)[outputs])
    main_direction = np.sign(np.take_along_axis(responses, sizes.argmax(axis=1, keepdims=True), axis=1))
    largest = sizes.max(axis=(0, 1))
    errors = model.validated().rmse / scaling.unit[outputs]
    uncertainty = errors.clip(*np.outer(UNCERTAIN_SHARE_BOUNDS, largest))
    answers = (main_direction * responses > uncertainty) | (sizes > CLEAR_INVERSE_SHARE * largest)
    return answers.any(axis=0).argmax(axis=0).astype(float)


def limit_weight(rehearsal: Rehearsal, model: Predictor, nominal: StandIn, steep: Sequence[StandIn]) -> float:
    """Return the highest weight with which a tuned loop that presses on a limit settles and is quiet, or the lowest.

    At a limit the loop acts as if Q were that many times higher, and so amplifies noise and the predictor's errors.
    """
    stand_ins = [StandIn(nominal.model, HIGH_GAIN), *steep]
    speed = model.offset_speed
    for weight in LIMIT_WEIGHTS[:-1]:
        weights: dict[str, Any] = {"move_weight": model.move_weight, "limit_weight": weight}
        is_quiet = rehearsal.run(model, nominal, speed, **weights).late_move < QUIET_MOVE_AT_LIMIT
        if is_quiet and all(rehearsal.hunting(model, each, speed, **weights) <= SETTLED_HUNTING for each in stand_ins):
            return weight
    return LIMIT_WEIGHTS[-1]
