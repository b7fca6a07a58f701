"""The guard that calms a loop that hunts, and lets it recover. ddkpc_guard.c does the same in C.

At each level of calming, offset correction slows down, and the plant is given

    u = centre + (planned - centre) / attenuation,

where the centre is the running mean of u. That is a lag compensator: it divides the loop's gain where the loop hunts,
and leaves the steady state as it is. The controller's own rows hold the planned inputs, so that it sees a plant of
lower gain. A weight on the moves would instead add phase lag, which makes an integrating or unstable plant swing more.
"""

from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from ..data.windows import Layout
from ..model.forms import Form
from ..problem.problem import Problem
from ..support.archive import optional_array
from ..support.checks import Array
from .hunting import LOW_BAR, SIGNAL_COUNT, SWING_LENGTH, Criteria, Signals, Swing

# By level of calming. Each step stays within the gain margin of 2 that a sound loop has in either direction.
ATTENUATIONS = (1.0, 2.0, 3.5, 6.0)
# By level, the share of the offset speed. Much less would leave an integrating plant to swing slowly.
SPEED_SHARES = (1.0, 0.4, 0.4, 0.2)
HIGHEST_LEVEL = len(ATTENUATIONS) - 1
# Hunting lasts if there are this many swings: two periods and a half, which a well-damped transient does not have.
LASTING_SWINGS = 5
# Fewer will do just after a level was given up, since hunting is then expected.
RELAPSE_SWINGS = 3
# In horizons: the quiet time before a level is given up. It is long beside the time that a relapse would cost.
FIRST_PATIENCE = 40
# Each relapse multiplies that by this, up to the longest, so that a plant that stays changed is seldom tried.
PATIENCE_GROWTH = 4
LONGEST_PATIENCE = 2560
# Calming has made things worse if the error reaches this many times the least that its recent peak has been since.
WORSE_ERROR = 2.0
# In standard deviations: an error that a load alone can well cause.
HARMLESS_ERROR = 1.0
# Another level then goes each time the error has grown by this factor, which is soon in a runaway.
WORSENING = 1.2
# In horizons: how long the peak of the error is remembered, which is about as long as hunting takes to be seen.
PEAK_MEMORY = 4.0
# In horizons: how long the level does not rise after it has made things worse, so that the plant can be caught.
BARRED_TIME = 5
# In standard deviations. An applied input this far from the given one is not the loop's own, as in manual operation.
OVERRULED_DISTANCE = 0.25


@dataclass(slots=True)
class Calming:
    """The level, and what decides on the next. The fields are those of the C struct `ddkpc_calming`.

    Attributes:
        watching: 1 once the guard has seen a sample.
        quiet: The samples since the level changed, or hunting was last seen.
        patience: The quiet horizons after which a level is given up.
        on_trial: 1 while the latest change is one of those.
        barred: The samples for which the level may not rise.
        peak: That of the tracking error of late, in standard deviations.
        worst_allowed: The error at which a level is given up at once.
    """

    level: float = 0.0
    watching: float = 0.0
    quiet: float = 0.0
    patience: float = FIRST_PATIENCE
    on_trial: float = 0.0
    barred: float = 0.0
    peak: float = 0.0
    worst_allowed: float = 0.0

    def follow(self, hunting: bool, error: float, commanded: float, time_scale: int) -> None:
        """Take in a sample's verdict, its tracking error, and how far the references have moved."""
        self.peak = max(error, self.peak * (1 - 1 / (PEAK_MEMORY * time_scale)))
        self._revise_allowance(error, commanded, time_scale)
        self.quiet += 1
        self.barred = max(self.barred - 1, 0.0)
        if self.level and error > self.worst_allowed:
            self._retreat(error, time_scale)
        elif hunting and not self.barred:
            self._escalate()
        elif self.quiet > self.patience * time_scale:
            self._recover()

    def _revise_allowance(self, error: float, commanded: float, time_scale: int) -> None:
        """Lower `worst_allowed` as the loop settles, and raise it for errors that are not the calming's doing."""
        self.worst_allowed = max(min(self.worst_allowed, WORSE_ERROR * self.peak), HARMLESS_ERROR)
        excused = min(WORSE_ERROR * error, self.worst_allowed + WORSE_ERROR * commanded)
        if self.quiet < time_scale and not self.barred:  # The moves of the last level are still under way.
            excused = WORSE_ERROR * error
        self.worst_allowed = max(self.worst_allowed, excused)

    def _retreat(self, error: float, time_scale: int) -> None:
        self.level -= 1
        self.worst_allowed = WORSENING * error
        self.barred = BARRED_TIME * time_scale
        self.quiet = 0.0

    def _escalate(self) -> None:
        if self.on_trial:
            self.patience = min(PATIENCE_GROWTH * self.patience, LONGEST_PATIENCE)
        self.level = min(self.level + 1, HIGHEST_LEVEL)
        self.worst_allowed = WORSE_ERROR * self.peak
        self.on_trial = self.quiet = 0.0

    def _recover(self) -> None:
        if self.level:
            self.level -= 1
            self.on_trial = 1.0
        else:
            self.patience = FIRST_PATIENCE
            self.on_trial = 0.0
        self.quiet = 0.0


CALMING_LENGTH = len(fields(Calming))


def state_length(inputs: int, outputs: int) -> int:
    """Return how many numbers `Guard.state` has."""
    return CALMING_LENGTH + (SWING_LENGTH + 3) * inputs + (2 * SIGNAL_COUNT + 2) * outputs


def checked_state(stored: Any, layout: Layout) -> Array | None:
    """Return a stored `Guard.state`, if there is one. Raise a `ValueError` for one that no run could have left."""
    state = optional_array(stored, state_length(layout.inputs, layout.outputs))
    if state is not None and not (np.isfinite(state).all() and state[0] in range(HIGHEST_LEVEL + 1)):
        raise ValueError("the state of the guard against hunting is damaged")
    return state


def calming_news(before: int, after: int) -> str | None:
    """Return what to tell the operator about a change of the level, if there is one."""
    if after > before:
        return (
            f"The loop hunts, so it is calmed (level {after} of {HIGHEST_LEVEL}) and follows more slowly. "
            "If this comes back, lower the pace, or fit again on a log from around this set point."
        )
    if after < before:
        return f"The calming is eased to level {after}." if after else "The calming has ended."
    return None


def level_in(state: Array) -> int:
    """Return the level of calming in a `Guard.state`."""
    return int(state[0])


class Guard:
    """Watches the planned inputs, and turns each into the one that the plant is given.

    Args:
        form: The predictor whose typical gains the swings are judged by.

    Attributes:
        given: The input that the plant has.
        centre: Its running mean, over about a horizon.
        goal_cells: Where in a step's data the references lie whose movement accounts for swings: the first and last
            of the outputs', and the first of the inputs'.
        goal_weights: One over their standard deviations.
        error_weights: Likewise for each output, or 0 if it has no set point to follow.
    """

    def __init__(self, problem: Problem, form: Form) -> None:
        layout, variables = problem.model.layout, problem.variables
        self.criteria = Criteria(problem, form)
        self._problem = problem
        self._inputs = slice(layout.inputs)
        self._outputs = slice(layout.drivers, None)
        cells = np.arange(variables.data_size)
        references = cells[variables.reference].reshape(layout.horizon, -1)
        self.goal_cells = np.concatenate(
            [references[0], references[-1], cells[variables.input_reference][self._inputs]]
        )
        weights = 1 / problem.model.scaling.unit
        self.error_weights = np.where(np.diag(problem.Q) > 0, weights[self._outputs], 0.0)
        self.goal_weights = np.concatenate([self.error_weights, self.error_weights, weights[self._inputs]])
        self._goals = np.zeros(len(self.goal_cells))
        self._signals = Signals(self.criteria)
        self.start(np.zeros(layout.inputs))

    @property
    def level(self) -> int:
        """The level of calming, 0 for none."""
        return int(self._calming.level)

    def start(self, u: Array) -> None:
        """Begin a run in which the plant has the input u."""
        self._calming = Calming()
        self._swings = [Swing.at_rest(each) for each in u.tolist()]
        self.given = u.copy()
        self.centre = u.copy()
        self._goals[:] = self._signals.trend[:] = self._signals.smoothed[:] = 0.0

    def state(self) -> Array:
        """Return all that changes in a run, laid out as in C."""
        swings = [each.numbers() for each in self._swings]
        arrays = [self.given, self.centre, self._goals, self._signals.trend, self._signals.smoothed]
        return np.concatenate([astuple(self._calming), swings, *arrays], axis=None)

    def resume(self, state: Array) -> None:
        """Undo `state`."""
        arrays = [self.given, self.centre, self._goals, self._signals.trend, self._signals.smoothed]
        lengths = [CALMING_LENGTH, SWING_LENGTH * len(self._swings), *(each.size for each in arrays)]
        calming, swings, *parts = np.split(state, np.cumsum(lengths[:-1]))
        self._calming = Calming(*calming.tolist())
        self._swings = [Swing.from_numbers(each) for each in swings.reshape(-1, SWING_LENGTH).tolist()]
        for array, part in zip(arrays, parts, strict=True):
            array[:] = part.reshape(array.shape)

    def excuse_swings(self) -> None:
        """Forget the swings so far, as when something outside the loop has moved the inputs."""
        for swing in self._swings:
            swing.count = 0.0

    def as_planned(self, applied: Array, planned: Array) -> Array:
        """Take note of the input that really reached the plant. Return what it makes of the one that was planned."""
        scaling = self._problem.model.scaling
        withheld = planned - self.given
        applied_or_given = np.where(scaling.plausible(applied, self._inputs), applied, self.given)
        if (np.abs(applied_or_given - self.given) > OVERRULED_DISTANCE * scaling.unit[self._inputs]).any():
            self.excuse_swings()
        self.given[:] = applied_or_given
        return applied + withheld

    def watch(self, rows: Array, data: Array) -> None:
        """Take in the rows, whose newest holds the planned input, and the step's data. The level may change."""
        calming, criteria = self._calming, self.criteria
        goals = data.take(self.goal_cells)
        if not calming.watching:
            calming.watching = 1.0
            self._goals[:] = goals
            self._signals.start(rows)
        commanded = _largest(self.goal_weights * (goals - self._goals))
        self._goals[:] = goals
        sample = self._signals.follow(rows, commanded)

        # Once the loop has hunted, the predictor's record does not speak for it.
        bar = LOW_BAR if calming.level or calming.on_trial else criteria.bar
        planned = rows[-1, self._inputs].tolist()
        for swing, u, unit in zip(self._swings, planned, criteria.input_unit.tolist(), strict=True):
            swing.follow(u, unit, sample, criteria, bar)
        hunting = max(each.count for each in self._swings) >= (RELAPSE_SWINGS if calming.on_trial else LASTING_SWINGS)
        if hunting:
            self.excuse_swings()
        error = _largest(self.error_weights * (rows[-1, self._outputs] - goals[: len(self.error_weights)]))
        calming.follow(hunting, error, commanded, criteria.time_scale)

    def calmed(self, planned: Array, *, hold: bool) -> Array:
        """Return the input to give, within its limits: that for the planned one, or with `hold` the last again."""
        problem, u = self._problem, planned
        if hold:
            u = self.given
        elif self.level:
            u = self.centre + (planned - self.centre) / ATTENUATIONS[self.level]
        if problem.variables.rate_limited:
            u = u.clip(self.given - problem.du_max, self.given + problem.du_max)
        return u if u is planned else u.clip(problem.u_min, problem.u_max)

    def note_given(self, u: Array) -> None:
        """Take note of the input that a step returns."""
        self.given[:] = u
        self.centre += (u - self.centre) / self.criteria.time_scale


def _largest(values: Array) -> float:
    # For a few values, plain Python takes a fraction of NumPy's time.
    return float(max(map(abs, values.tolist())))
