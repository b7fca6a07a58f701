"""What the outputs of a step test will do next, by the rows so far and the moves that are still under way."""

from collections import deque
from itertools import product

import numpy as np

from ..data.diagnosis import LONGEST_DEAD_TIME
from ..support.checks import Array
from .response import OutputModel

# The latest rows that are fitted. This bounds the work of a sample.
MOST_ROWS = 1000
# The models are identified again once the rows have grown by this share, as fewer would hardly change them.
REFIT_SHARE = 0.05
# Samples for which the latest trend of an offset is measured and carried on. More would magnify the noise.
TREND_SAMPLES = 3
# Standard deviations of the forecast's error over a dead time that are allowed for.
ERROR_DEVIATIONS = 2.0


class Forecaster:
    """The rows of a step test, and a model of each output. At most one response is identified per sample.

    Beside the inputs, the models get a unit step at the start. Its response is the drift of a plant not at rest.

    Attributes:
        dead_times: In samples, by output and input. NaN where no effect has been seen.
        uncertainty: For each output, how wrong a forecast may be by the time that a move arrives.
    """

    def __init__(self, u: Array, y: Array) -> None:
        self._first_input = u
        self._drift = len(u)  # The unit step's column, after those of the inputs.
        self._models = [OutputModel() for _ in y]
        self._signals = np.zeros((1, len(u) + 1))
        self._readings = y[None]
        self._due: deque[tuple[int, int]] = deque()
        self._rows_since_fit = 0
        self.dead_times = np.full((len(y), len(u)), np.nan)
        self.uncertainty = np.zeros(len(y))

    def add(self, applied: Array, y: Array) -> None:
        """Keep an input and the reading that followed it."""
        signals = np.append(applied - self._first_input, 1.0)
        self._signals = np.vstack([self._signals, signals])[-MOST_ROWS - LONGEST_DEAD_TIME :]
        self._readings = np.vstack([self._readings, y])[-MOST_ROWS:]
        self._rows_since_fit += 1

    def learn(self) -> None:
        """Identify the next response that is due, if any."""
        if not self._due and self._rows_since_fit >= REFIT_SHARE * len(self._readings):
            # The drift comes first, so that an input is credited only with what a drift cannot explain.
            columns = [self._drift, *range(len(self._first_input))]
            self._due.extend(product(columns, range(len(self._models))))
            self._rows_since_fit = 0
        if not self._due:
            return
        column, output = self._due.popleft()
        model = self._models[output]
        readings = self._readings[:, output]
        model.identify(column, self._signals, readings, 0 if column == self._drift else LONGEST_DEAD_TIME)
        if column != self._drift:
            response = model.responses.get(column)
            self.dead_times[output, column] = response.dead_time if response else np.nan
        offsets = model.offset.estimated(readings - model.simulate(self._signals)[-len(readings) :])
        dead_time = int(np.nan_to_num(self.dead_times[output]).max())
        changes = offsets[dead_time:] - offsets[: len(offsets) - dead_time]
        self.uncertainty[output] = ERROR_DEVIATIONS * np.sqrt(np.mean(changes**2))

    def free_response(self, samples: int) -> Array:
        """Return the next (samples, outputs) if the last input is held."""
        signals = np.vstack([self._signals, np.tile(self._signals[-1], (samples, 1))])
        trend_samples = np.minimum(np.arange(1, samples + 1), TREND_SAMPLES)
        outputs = []
        for model, readings in zip(self._models, self._readings.T, strict=True):
            simulated = model.simulate(signals)
            errors = readings - simulated[-samples - len(readings) : -samples]
            past, future = np.split(model.offset.estimated(errors, samples), [len(errors)])
            trend = (past[-1] - past[-TREND_SAMPLES - 1 :][0]) / TREND_SAMPLES
            outputs.append(simulated[-samples:] + future + trend * trend_samples)
        return np.column_stack(outputs)

    def step_responses(self, samples: int) -> Array:
        """Return the (inputs, samples, outputs) that a unit step of each input would add."""
        steps = np.zeros((len(self._first_input), samples, len(self._models)))
        for output, model in enumerate(self._models):
            for column, response in model.responses.items():
                if column != self._drift:
                    steps[column, :, output] = response.to(np.ones(samples))
        return steps
