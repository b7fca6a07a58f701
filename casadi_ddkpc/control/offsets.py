"""Offset correction: what is added to the prediction for loads and model errors. ddkpc_loop.c does the same in C."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..model.dictionary import Dictionary
from ..model.forms import Form
from ..model.predictor import Predictor
from ..support.checks import Array
from .loads import error_response, forecast_gain
from .recent import Recent

REMAINDER_GAIN = 0.2


class Offsets:
    """A forecast of the one-step errors, which every new sample corrects.

    The chained form takes the forecast as it is, step by step. The direct form takes its effect on the outputs. Its
    steps are fitted apart and need not agree, so it also low-passes what that leaves of each whole window's error.

    Attributes:
        correction: In the outputs' units, stacked over the horizon.
        cells: Where in `Recent.rows` the regressor of the newest one-step error lies. Later inputs are held.
        needed: How many trusted rows that error takes.
    """

    def __init__(self, model: Predictor, speed: float) -> None:
        self.form, self.speed, self.direct = model.mapping, speed, model.form == "direct"
        layout, window = model.layout, self.form.window.layout
        self.needed = window.past + window.output_lead + 1
        count = layout.past + layout.horizon + 1
        row, channel = np.divmod(window.regressor_cells, window.channels)
        self.cells = np.minimum(row + count - self.needed, count - 2) * window.channels + channel
        self.restart()

    def set_speed(self, speed: float) -> None:
        """Go on from the present forecast at another speed."""
        self.speed = speed
        for name in ("gain", "response"):
            self.__dict__.pop(name, None)

    def follow(self, form: Form) -> None:
        """Tune a chain's filter to a new snapshot. It has poles on the chain's resonances, and rings if they move."""
        if not self.direct:
            # A gain that is in use is found now, so that a failure is one of the rebuild and not of the next step.
            if "gain" in self.__dict__:
                self.gain = self._gain_for(form)
            self.form = form

    def restart(self) -> None:
        """Forget all errors."""
        layout = self.form.scaling.layout
        self.forecast = np.zeros((max(layout.horizon, self.needed), layout.outputs))
        self.errors = np.zeros((layout.horizon, layout.outputs))
        self.remainder, self.correction = np.zeros((2, self.errors.size))
        self._asked: Array | None = None
        self._completed: Array | None = None

    @cached_property
    def gain(self) -> Array:
        """The change of the forecast for a surprise, shape (rows of the forecast, outputs, outputs)."""
        return self._gain_for(self.form)

    def _gain_for(self, form: Form) -> Array:
        rows, outputs = self.forecast.shape
        if not self.speed:
            return np.zeros((rows, outputs, outputs))
        gain = forecast_gain(form, self.speed)
        return gain[np.minimum(np.arange(rows), len(gain) - 1)]

    @cached_property
    def response(self) -> Array:
        """The direct form's error over the horizon, for given one-step errors."""
        return error_response(self.form, len(self.errors)) if self.speed else np.zeros((self.errors.size,) * 2)

    def observe(self, recent: Recent, dictionary: Dictionary) -> None:
        """Take in the newest sample. Without enough trusted rows, the forecast just moves on."""
        window, outputs = self.form.window, slice(self.form.window.layout.drivers, None)
        error, self._asked, self._completed = self.forecast[0].copy(), None, None
        if self.speed and recent.trusted >= self.needed:
            regressor = window.regressors(recent.rows.take(self.cells))
            measured = (recent.rows[-1, outputs] - window.target_offset[: len(error)]) / window.unit[outputs]
            found = measured - dictionary.predict_one(regressor)[: len(error)]
            if math.isfinite(found.sum()):
                error, self._asked = found, regressor
        change = self.gain.dot(error - self.forecast[0])
        self.forecast[:-1] = self.forecast[1:]
        self.forecast += change
        if self.direct:
            self.errors[:-1], self.errors[-1] = self.errors[1:], error
            self._observe_window(recent, dictionary)
        self._combine()

    def _observe_window(self, recent: Recent, dictionary: Dictionary) -> None:
        if completed := recent.completed_window():
            regressor = self.form.scaling.regressors(completed[0])
            error = self.form.scaling.targets(completed[1]) - dictionary.predict_one(regressor)
            if math.isfinite(error.sum()):
                self._completed = regressor
                self.remainder += REMAINDER_GAIN * (error - self.response.dot(self.errors.ravel()) - self.remainder)

    def _combine(self) -> None:
        ahead = self.forecast[: len(self.errors)].ravel()
        scaled = self.response.dot(ahead) + self.remainder if self.direct else ahead
        self.correction = scaled * self.form.scaling.target_unit

    def assume_rest(self, row: Array, dictionary: Dictionary) -> None:
        """Start from the offset under which the predictor stays at one row of a log."""
        window, outputs = self.form.window, self.errors.shape[1]
        staying = window.targets(np.resize(row[window.layout.drivers :], len(window.target_unit)))
        error = staying - dictionary.predict_one(window.regressors(window.per_entry(row)))
        self.forecast[:] = self.errors[:] = error[:outputs] * bool(self.speed)
        if self.direct:
            self.remainder = error - self.response.dot(self.errors.ravel())
        self._combine()

    def hand_over(self, before: Dictionary, after: Dictionary) -> None:
        """Drop what online learning has just put into the predictor, so that it is not corrected for twice."""
        learned = np.zeros(self.errors.shape[1])
        if self._asked is not None:
            learned = (after.predict_one(self._asked) - before.predict_one(self._asked))[: len(learned)]
            self.forecast -= learned
            self.errors -= learned
        if self._completed is not None:
            self.remainder -= after.predict_one(self._completed) - before.predict_one(self._completed)
            self.remainder += self.response.dot(np.tile(learned, len(self.errors)))
        self._combine()

    def state(self) -> dict[str, Array]:
        """Return the running state as plain data, in standard deviations of the outputs."""
        return {name: getattr(self, name).copy() for name in ("forecast", "errors", "remainder")}

    def resume(self, state: Mapping[str, Array]) -> None:
        """Undo `state`. What it leaves out is zero."""
        self.restart()
        for name in ("forecast", "errors", "remainder"):
            getattr(self, name)[:] = state.get(name, 0.0)
        self._combine()
