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
# How far the typical slopes of an output may move in all before the filter is tuned again.
MOST_MOVED = 0.4


class Offsets:
    """A forecast of the one-step errors, which every new sample corrects.

    The chained form takes the forecast as it is, step by step. The direct form takes its effect on the outputs. Its
    steps are fitted apart and need not agree, so it also low-passes what that leaves of each whole window's error.

    Attributes:
        correction: In the outputs' units, stacked over the horizon.
        cells: Where in `Recent.rows` the regressor of the newest one-step error lies. Later inputs are held.
        needed: How many trusted rows that error takes.
        tuned: The typical slopes that `gain` is for, once it is in use.
    """

    def __init__(self, model: Predictor, speed: float) -> None:
        self.form, self.speed, self.direct = model.mapping, speed, model.form == "direct"
        layout, window = model.layout, self.form.window.layout
        self.needed = window.past + window.output_lead + 1
        count = layout.past + layout.horizon + 1
        row, channel = np.divmod(window.regressor_cells, window.channels)
        self.cells = np.minimum(row + count - self.needed, count - 2) * window.channels + channel
        self.tuned: Array | None = None
        self.restart()

    def set_speed(self, speed: float) -> None:
        """Go on from the present forecast at another speed."""
        self.speed = speed
        self.tune(None)

    def tune(self, slopes: Array | None) -> None:
        """Set the filter for some typical slopes, or else for those that the predictor has when it is next used."""
        self.tuned = slopes
        for name in ("gain", "response"):
            self.__dict__.pop(name, None)

    def follow(self, form: Form) -> None:
        """Retune a chain's filter once the snapshots have moved. Its poles lie on the chain's resonances."""
        if self.direct or self.tuned is None:
            return
        if np.abs(form.typical_slopes - self.tuned).sum(axis=1).max() > MOST_MOVED:
            self.tune_now(form.typical_slopes)

    def tune_now(self, slopes: Array) -> None:
        """Like `tune`, but a failure shows at once, changes nothing, and so is not one of the next step."""
        self.gain, self.tuned = self._gain_for(slopes), slopes

    def restart(self) -> None:
        """Forget all errors."""
        layout = self.form.scaling.layout
        self.forecast = np.zeros((max(layout.horizon, self.needed), layout.outputs))
        self.errors = np.zeros((layout.horizon, layout.outputs))
        self.remainder, self.correction = np.zeros((2, self.errors.size))

    @cached_property
    def gain(self) -> Array:
        """The change of the forecast for a surprise, shape (rows of the forecast, outputs, outputs)."""
        if not self.speed:
            return np.zeros((*self.forecast.shape, self.forecast.shape[1]))
        if self.tuned is None:
            self.tuned = self.form.typical_slopes
        return self._gain_for(self.tuned)

    @property
    def raw_gain(self) -> Array:
        """`gain` in the outputs' units."""
        unit = self.form.scaling.target_unit[: self.forecast.shape[1]]
        return unit[:, None] * self.gain / unit

    def _gain_for(self, slopes: Array) -> Array:
        gain, rows = forecast_gain(self.form.by_lag(slopes), self.speed), np.arange(len(self.forecast))
        # The direct form filters the noise in its own way at each step, so it gets the lasting part alone.
        return gain[np.full_like(rows, -1) if self.direct else np.minimum(rows, len(gain) - 1)]

    @cached_property
    def response(self) -> Array:
        """The direct form's error over the horizon, for given one-step errors."""
        return error_response(self.form, len(self.errors)) if self.speed else np.zeros((self.errors.size,) * 2)

    def observe(self, recent: Recent, dictionary: Dictionary) -> None:
        """Take in the newest sample. Without enough trusted rows, the forecast just moves on."""
        window, outputs = self.form.window, slice(self.form.window.layout.drivers, None)
        error = self.forecast[0].copy()
        if (regressor := self._newest_regressor(recent)) is not None:
            measured = (recent.rows[-1, outputs] - window.target_offset[: len(error)]) / window.unit[outputs]
            found = measured - dictionary.predict_one(regressor)[: len(error)]
            if math.isfinite(found.sum()):
                error = found
        change = self.gain.dot(error - self.forecast[0])
        self.forecast[:-1] = self.forecast[1:]
        self.forecast += change
        if self.direct:
            self.errors[:-1], self.errors[-1] = self.errors[1:], error
            self._observe_window(recent, dictionary)
        self._combine()

    def _newest_regressor(self, recent: Recent) -> Array | None:
        """Return the scaled regressor of the newest one-step error, if that is taken."""
        if self.speed and recent.trusted >= self.needed:
            return self.form.window.regressors(recent.rows.take(self.cells))
        return None

    def _observe_window(self, recent: Recent, dictionary: Dictionary) -> None:
        if completed := recent.completed_window():
            regressor = self.form.scaling.regressors(completed[0])
            error = self.form.scaling.targets(completed[1]) - dictionary.predict_one(regressor)
            if math.isfinite(error.sum()):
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

    def hand_over(self, recent: Recent, before: Dictionary, after: Dictionary) -> None:
        """Drop what online learning has just put into the predictor, so that it is not corrected for twice."""

        def change(regressor: Array) -> Array:
            return np.nan_to_num(after.predict_one(regressor) - before.predict_one(regressor), posinf=0, neginf=0)

        learned: Array = np.zeros(self.errors.shape[1])
        if (regressor := self._newest_regressor(recent)) is not None:
            learned = change(regressor)[: len(learned)]
            self.forecast -= learned
            self.errors -= learned
        if self.direct and (completed := recent.completed_window()):
            self.remainder -= change(self.form.scaling.regressors(completed[0]))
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
