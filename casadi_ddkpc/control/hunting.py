"""Telling a loop that hunts from one that answers noise, a load or its set point. ddkpc_hunting.c does the same in C.

Each input's path is cut into swings, from one turn to the next. For the predictor linearised to

    A(q) y = B(q) u + E(q) d,

A(q) y is the drive that the outputs show, and B(q) u is the share that the controller's own moves account for. Their
ratio over a swing, by least squares, is the plant's apparent gain. In a loop that excites itself the two are in phase,
and that gain is near 1 or above. Moves that hold off a load leave the outputs still, and it is near 0 or below.
"""

from dataclasses import astuple, dataclass

import numpy as np

from ..model.forms import Form
from ..model.predictor import Predictor
from ..model.responses import linear_step_responses, poles
from ..problem.problem import Problem
from ..support.checks import Array

# In samples. The guard's times are in horizons, since those grow with the plant's lags, but of at least this length.
SHORTEST_TIME_SCALE = 10
# Per horizon: the corners of the filter on the signals. It takes out their levels, and some of their noise.
TREND_RATE = 2.0
SMOOTHING_RATE = 8.0
# An input's swings count in standard deviations. Narrow limits count as this many, as wide as a log usually is.
USUAL_SPAN = 3.0
# An input has turned once it has come back this far, and by this share of its swing. Less is a ripple.
LEAST_RETURN = 0.4
RETURN_SHARE = 0.3
# A smaller swing, from peak to peak, does no harm.
LEAST_SWING = 0.7
# This one goes from limit to limit, or nearly.
FULL_SWING = 2.7
# In horizons. No load is worth following with full swings this brief, whatever their phase.
BRIEF_SWING = 0.25
# In horizons. An input that takes longer to turn is not swinging: a limit cycle's half period is about a dead time.
LONGEST_SWING = 4.0
# A swing below this share of the last one is ringing that dies out by itself.
LASTING_SHARE = 0.7
# As a share of a swing: the movement of the references that can account for it, given a plant's low gain at speed.
COMMANDED_SHARE = 0.05
# Likewise for the energy of the measured disturbances' drive, as a share of that of the inputs'.
DISTURBED_SHARE = 0.25
# The energy of the outputs' changes over their own is 2 for white noise, and below this for periods from 7 samples.
NOISY_ROUGHNESS = 0.8
# Rougher outputs are fast hunting only if their RMS is this many standard deviations, and the input's swing is
# within this share of the last one. Noise seldom does both.
BEYOND_NOISE = 0.2
REPEATING_SHARE = 0.2
# The least apparent gain of hunting. A plant that is far from linear can show this little.
HUNTING_GAIN = 0.25
# That for a plant that needs its feedback. Only one that is stronger than predicted keeps enough when calmed.
RISEN_GAIN = 1.0
# A plant needs its feedback if a mode keeps this share of its size over a horizon.
PERSISTING_SHARE = 0.8
# Such a mode is real only if a step response travels this share as far in its second horizon as in its first. A fit
# of high order often has a slow pole that a zero all but cancels.
TRAVELLING_SHARE = 0.5
# A load at the loop's own resonance looks like hunting. So a swing times its apparent gain must exceed a bar: the low
# one if the held-out error, in standard deviations, makes hunting likely, and up to the high one for smaller errors.
LOW_BAR = 0.6
HIGH_BAR = 4.0
DOUBTFUL_ERROR = 0.16
# In standard deviations. It keeps the error of an exact predictor from a division by zero.
LEAST_HELD_OUT_ERROR = 1e-3
# The signals that are filtered for each output: y, its change, and the drives A y, B u and E d.
SIGNAL_COUNT = 5


def time_scale(model: Predictor) -> int:
    """Return the number of samples that the guard takes for a horizon."""
    return max(model.horizon, SHORTEST_TIME_SCALE)


class Criteria:
    """What the judgement of a swing takes from the predictor and the limits.

    Attributes:
        from_rows: Turns the newest `rows` of `Recent`, flattened, into the signals, in standard deviations.
        least_gain, bar: What a swing's apparent gain must exceed, and its size times that.
        input_unit: What each input's swings are counted in.
    """

    def __init__(self, problem: Problem, form: Form) -> None:
        model = problem.model
        self.time_scale = time_scale(model)
        self.rows = form.window.layout.past + 2
        self.from_rows = _signal_matrix(form, self.rows)
        self.least_gain = RISEN_GAIN if _needs_feedback(form, self.time_scale) else HUNTING_GAIN
        self.bar = _bar(model)
        deviation = model.scaling.unit[: model.layout.inputs]
        span = problem.u_max - problem.u_min
        self.input_unit = np.where(span > 0, np.minimum(deviation, span / USUAL_SPAN), deviation)


def _signal_matrix(form: Form, rows: int) -> Array:
    layout = form.window.layout
    inputs = slice(layout.inputs)
    disturbances = slice(layout.inputs, layout.drivers)
    outputs = slice(layout.drivers, None)
    # The predicted output is that of the row after these.
    known = layout.past + layout.output_lead
    slopes = form.typical_slopes.reshape(layout.outputs, layout.span, layout.channels)[:, :known]
    earlier = slice(-known - 1, -1)

    matrix = np.zeros((SIGNAL_COUNT, layout.outputs, rows, layout.channels))
    output, change, shown, own, measured = matrix
    output[:, -1, outputs] = np.eye(layout.outputs)
    change[:] = output - np.roll(output, -1, axis=1)
    shown[:] = output
    shown[:, earlier, outputs] = -slopes[:, :, outputs]
    own[:, earlier, inputs] = slopes[:, :, inputs]
    measured[:, earlier, disturbances] = slopes[:, :, disturbances]
    return (matrix / form.scaling.unit).reshape(SIGNAL_COUNT * layout.outputs, -1)


def _needs_feedback(form: Form, samples: int) -> bool:
    """Tell whether the plant is unstable, integrates, or as good as."""
    persists = np.abs(poles(form.typical_gains.on_outputs)).max() > PERSISTING_SHARE ** (1 / samples)
    return bool(persists) and not _comes_to_rest(form, samples)


def _comes_to_rest(form: Form, samples: int) -> bool:
    """Tell whether every output's step responses have done most of their travel after `samples`."""
    changes = np.abs(np.diff(linear_step_responses(form, 2 * samples), axis=0, prepend=0.0))
    first, second = (each.sum(axis=(0, 2)) for each in np.split(changes, 2))
    return bool((second <= TRAVELLING_SHARE * first).all())


def _bar(model: Predictor) -> float:
    if model.validation is None:
        return LOW_BAR
    errors = model.validation.rmse / model.scaling.unit[model.layout.drivers :]
    accuracy = DOUBTFUL_ERROR / max(errors.max(), LEAST_HELD_OUT_ERROR)
    return float(np.clip(LOW_BAR * accuracy**2, LOW_BAR, HIGH_BAR))


@dataclass(slots=True)
class Sums:
    """What adds up over a swing. The fields are those of the C struct `ddkpc_sums`.

    Attributes:
        commanded: How far the references have moved.
        output, change, own, measured: The energies of those signals.
        in_phase: The product of the drive that the outputs show with that of the inputs.
    """

    samples: float = 0.0
    commanded: float = 0.0
    output: float = 0.0
    change: float = 0.0
    own: float = 0.0
    measured: float = 0.0
    in_phase: float = 0.0

    def add(self, more: "Sums") -> None:
        """Take in another sample's."""
        self.samples += more.samples
        self.commanded += more.commanded
        self.output += more.output
        self.change += more.change
        self.own += more.own
        self.measured += more.measured
        self.in_phase += more.in_phase


@dataclass(slots=True)
class Swing:
    """One input's way since it last turned. The fields are those of the C struct `ddkpc_swing`.

    Attributes:
        direction: 1 on the way up, and -1 on the way down.
        start, extreme: The input at its last turn, and the furthest that it has gone since.
        last_size: That of the swing before.
        count: The swings that looked like hunting, less those that did not.
    """

    direction: float
    start: float
    extreme: float
    last_size: float
    count: float
    sums: Sums

    @classmethod
    def at_rest(cls, u: float) -> "Swing":
        """Return that of an input that has not moved."""
        return cls(direction=1.0, start=u, extreme=u, last_size=0.0, count=0.0, sums=Sums())

    def numbers(self) -> list[float]:
        """Return the fields in a row."""
        *own, sums = astuple(self)
        return [*own, *sums]

    @classmethod
    def from_numbers(cls, numbers: list[float]) -> "Swing":
        """Undo `numbers`."""
        direction, start, extreme, last_size, count, *sums = numbers
        return cls(direction, start, extreme, last_size, count, Sums(*sums))

    def follow(self, u: float, unit: float, sample: Sums, criteria: Criteria, bar: float) -> None:
        """Take in a sample, and if the input has turned, judge the swing that has ended."""
        self.sums.add(sample)
        if self.direction * (u - self.extreme) > 0:
            self.extreme = u
        size = abs(self.extreme - self.start) / unit
        if abs(u - self.extreme) / unit > max(LEAST_RETURN, RETURN_SHARE * size):
            self.count = self._new_count(size, criteria, bar)
            self.direction = -self.direction
            self.start = self.extreme
            self.extreme = u
            self.last_size = size
            self.sums = Sums()
        elif self.sums.samples > LONGEST_SWING * criteria.time_scale:
            self.start = self.extreme = u
            self.last_size = self.count = 0.0
            self.sums = Sums()

    def _new_count(self, size: float, criteria: Criteria, bar: float) -> float:
        sums = self.sums
        if sums.commanded > COMMANDED_SHARE * size or sums.measured > DISTURBED_SHARE * sums.own:
            return 0.0
        lasts = size > max(LEAST_SWING, LASTING_SHARE * self.last_size)
        if lasts and not self._from_noise(size) and self._self_excited(size, criteria, bar):
            return self.count + 1
        return max(self.count - 1, 0.0)

    def _from_noise(self, size: float) -> bool:
        sums = self.sums
        rough = sums.change > NOISY_ROUGHNESS * sums.output
        large = sums.output > BEYOND_NOISE**2 * sums.samples
        repeats = abs(size - self.last_size) < REPEATING_SHARE * size
        return rough and not (large and repeats)

    def _self_excited(self, size: float, criteria: Criteria, bar: float) -> bool:
        sums = self.sums
        gain = sums.in_phase / sums.own if sums.own > 0 else 0.0
        if size > FULL_SWING:
            return gain > criteria.least_gain or sums.samples < BRIEF_SWING * criteria.time_scale
        return gain > criteria.least_gain and gain * size > bar


SWING_LENGTH = len(Swing.at_rest(0.0).numbers())


class Signals:
    """The filter from the newest rows to one sample's `Sums`.

    Attributes:
        trend: The level of each signal, shape (SIGNAL_COUNT, outputs).
        smoothed: What is left of them, low-passed.
    """

    def __init__(self, criteria: Criteria) -> None:
        self._criteria = criteria
        outputs = len(criteria.from_rows) // SIGNAL_COUNT
        self.trend = np.zeros((SIGNAL_COUNT, outputs))
        self.smoothed = np.zeros((SIGNAL_COUNT, outputs))
        # The outputs and their changes keep their noise, since they are there to show it.
        self._smoothing = np.full((SIGNAL_COUNT, 1), min(SMOOTHING_RATE / criteria.time_scale, 1.0))
        self._smoothing[:2] = 1.0

    def _of(self, rows: Array) -> Array:
        return self._criteria.from_rows.dot(rows[-self._criteria.rows :].ravel()).reshape(self.trend.shape)

    def start(self, rows: Array) -> None:
        """Take the signals to have been as they are."""
        self.trend[:] = self._of(rows)
        self.smoothed[:] = 0.0

    def follow(self, rows: Array, commanded: float) -> Sums:
        """Take in the newest row, at which the references have moved by `commanded`."""
        signals = self._of(rows)
        self.trend += TREND_RATE / self._criteria.time_scale * (signals - self.trend)
        self.smoothed += self._smoothing * (signals - self.trend - self.smoothed)
        products = self.smoothed.dot(self.smoothed.T)
        output, change, _, own, measured = products.diagonal().tolist()
        return Sums(1.0, commanded, output, change, own, measured, in_phase=products.item(2, 3))
