"""Offset correction: what is added to the prediction for loads and model errors. ddkpc_offsets.c does the same in C."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.dictionary import Dictionary
from ..model.error_response import error_response
from ..model.forms import Direct, Form
from ..support.checks import Array, all_finite
from .alertness import QUIET_SHARE, alertness_after
from .flat_sensors import unmagnified
from .guard import SPEED_SHARES
from .intermittent import Correction, Estimator
from .loads import forecast_gain, innovation_root
from .recent import Recent, row_count

# The share of a window's unexplained error that the direct form takes up per sample. It averages about five windows.
REMAINDER_GAIN = 0.2
# How far the typical slopes of an output may move in all before the filter is tuned again, which takes milliseconds.
RETUNING_CHANGE = 0.4


class Offsets(NamedTuple):
    """The state of offset correction, in standard deviations of the outputs. `OffsetFilter` updates it in place.

    Attributes:
        forecast: The one-step errors to come, in rows.
        errors: In the direct form, the latest one-step errors, shape (horizon, outputs).
        remainder: In the direct form, what those leave of a window's error, low-passed and stacked over the horizon.
        surprises: If correction is adaptive, what `alertness_after` watches.
    """

    forecast: Array
    errors: Array
    remainder: Array
    surprises: Array

    def copy(self) -> "Offsets":
        """Return one with arrays of its own."""
        return Offsets._make(each.copy() for each in self)


class OffsetFilter:
    """Forecasts the one-step errors, and corrects the forecast by every new sample.

    The chained form takes the forecast as it is, step by step. The direct form takes its effect on the outputs. Its
    steps are fitted apart and need not agree, so it also low-passes what that leaves of each whole window's error.
    Where a chain has curves, the errors and the correction are those of the straightened outputs.

    Args:
        leeway: The `reading_leeway` of the predictor.

    Attributes:
        needed: For how many rows an output must have been heard before its one-step error is taken.
        cells: Where in `Recent.rows` the regressor of that error lies. Later inputs are held.
        tuned: The typical slopes that `gain` is for, once it is in use.
    """

    def __init__(self, form: Form, speed: float, leeway: Array | None = None) -> None:
        self.form = form
        self.speed = speed
        self.leeway = leeway
        self.direct = isinstance(form, Direct)
        self.tuned: Array | None = None
        self._gains: dict[float, Array] = {}
        layout = self._layout = form.scaling.layout
        self._output_channels = np.arange(layout.drivers, layout.channels)
        self._output_offset = form.window.target_offset[: layout.outputs]
        self._output_unit = form.window.target_unit[: layout.outputs]
        window = form.window.layout
        # Within a dead time only the drivers count, so that a lost reading does not stop correction for that long.
        self.needed = form.window.aligned.past + window.output_lead + 1
        self.forecast_rows = max(layout.horizon, self.needed)
        row, channel = np.divmod(window.regressor_cells, window.channels)
        first_row = row_count(layout) - (window.past + window.output_lead + 1)
        row_of_last_input = row_count(layout) - 2
        self.cells = np.minimum(first_row + row, row_of_last_input) * window.channels + channel

    def tune_later(self, slopes: Array | None) -> None:
        """Set the filter for some typical slopes, or else for those that the predictor has when it is next used."""
        self.tuned = slopes
        self._gains = {}

    def follow(self, snapshot: Form) -> None:
        """Retune a chain's filter once the snapshots have moved, since its poles lie on the chain's resonances.

        If that fails, nothing has changed.
        """
        if self.direct:
            return
        if self.tuned is not None:
            change = np.abs(snapshot.typical_slopes - self.tuned).sum(axis=1).max()
            if change > RETUNING_CHANGE:
                self._gains = {self.speed: self._gain_for(snapshot.typical_slopes, self.speed)}
                self.tuned = snapshot.typical_slopes
        self.form = snapshot

    def gain(self, calming: int = 0) -> Array:
        """Return the change of the forecast for an innovation, shape (forecast_rows, outputs, outputs)."""
        return self._gain_at(SPEED_SHARES[calming])

    def quiet_gain(self) -> Array:
        """Return the `gain` for an innovation that noise explains."""
        return self._gain_at(QUIET_SHARE)

    def _gain_at(self, share: float) -> Array:
        if not self.speed:
            return np.zeros((self.forecast_rows, self._layout.outputs, self._layout.outputs))
        if self.tuned is None:
            self.tuned = self.form.typical_slopes
        speed = share * self.speed
        if speed not in self._gains:
            self._gains[speed] = self._gain_for(self.tuned, speed)
        return self._gains[speed]

    def _gain_for(self, slopes: Array, speed: float) -> Array:
        gain = forecast_gain(self.form.after_delays(slopes), speed)
        lasting = len(gain) - 1
        if self.direct:
            # This form filters the noise in its own way at each step, so it gets the lasting part alone.
            return gain[np.full(self.forecast_rows, lasting)]
        return gain[np.minimum(np.arange(self.forecast_rows), lasting)]

    @cached_property
    def response(self) -> Array:
        """The direct form's error over the horizon, for given one-step errors."""
        if self.speed:
            return error_response(self.form, self._layout.horizon)
        size = self._layout.horizon * self._layout.outputs
        return np.zeros((size, size))

    def zeros(self) -> Offsets:
        """Return the offsets of a predictor that has made no error."""
        horizon, outputs = self._layout.horizon, self._layout.outputs
        return Offsets(
            forecast=np.zeros((self.forecast_rows, outputs)),
            errors=np.zeros((horizon, outputs)),
            remainder=np.zeros(horizon * outputs),
            surprises=np.zeros((2, outputs)),
        )

    def at_rest(self, row: Array, dictionary: Dictionary) -> Offsets:
        """Return the offsets under which the predictor stays at one row of a log."""
        window = self.form.window
        staying = window.targets(np.tile(row[window.layout.drivers :], window.layout.horizon))
        error = staying - dictionary.predict_one(window.regressors(window.per_entry(row)))
        offsets = self.zeros()
        if self.speed:
            offsets.forecast[:] = offsets.errors[:] = error[: self._layout.outputs]
        if self.direct:
            offsets.remainder[:] = error - self.response.dot(offsets.errors.ravel())
        return offsets

    def correction(self, offsets: Offsets) -> Array:
        """Return what to add to the prediction, in the outputs' units and stacked over the horizon."""
        ahead = offsets.forecast[: self._layout.horizon].ravel()
        scaled = self.response.dot(ahead) + offsets.remainder if self.direct else ahead
        return scaled * self.form.scaling.target_unit

    def observe(
        self, offsets: Offsets, recent: Recent, dictionary: Dictionary, calming: int = 0, chance: Array | None = None
    ) -> None:
        """Take in the newest sample. An output that has not been heard for long enough corrects nothing.

        Args:
            chance: The `chance_surprise`, if correction is adaptive.
        """
        forecast = offsets.forecast
        error = self._newest_error(recent, dictionary, forecast[0])
        if error is None:
            error = forecast[0].copy()
        innovation = error - forecast[0]
        forecast[:-1] = forecast[1:]
        if chance is not None:
            alertness = alertness_after(
                self._surprise(recent.outputs(), innovation), offsets.surprises, chance / self._output_unit
            )
            forecast += self.quiet_gain().dot((1 - alertness) * innovation)
            innovation *= alertness
        forecast += self.gain(calming).dot(innovation)
        if self.direct:
            self._observe_window(offsets, error, recent, dictionary)

    def _surprise(self, readings: Array, innovation: Array) -> Array:
        """Return an innovation as the sensors show it, since their noise is not straightened."""
        window, channels = self.form.window, self._output_channels
        if window.curves is None:
            return innovation
        expected = window.straightened(readings, channels) - self._output_unit * innovation
        return (readings - window.restored(expected, channels)) / self._output_unit

    def estimator(self, levels: int) -> Estimator:
        """Return what stands in for missing readings, with some levels of calming. With 0 it corrects no offsets."""
        if not (levels and self.speed):
            return Estimator(self.form, None, np.eye(self._layout.outputs))
        gains = np.array([self.gain(level) for level in range(levels)])
        return Estimator(
            self.form, gains, innovation_root(self.form.after_delays(self.form.typical_slopes), self.speed)
        )

    def observe_some(
        self,
        offsets: Offsets,
        recent: Recent,
        dictionary: Dictionary,
        correct: Callable[[Array], Correction],
        *,
        offset_free: bool,
    ) -> None:
        """Take in a sample of which some outputs may be `silent`, and put estimates in their place in `recent`."""
        forecast = offsets.forecast
        change = self._stand_in(recent, dictionary, forecast[0], correct)
        error = forecast[0].copy()
        forecast[:-1] = forecast[1:]
        if len(change.forecast):
            error += change.outputs[0]
            forecast += change.forecast.take(range(len(forecast)), axis=0, mode="clip")
        if self.direct and offset_free:
            self._observe_window(offsets, error, recent, dictionary)

    def _stand_in(
        self, recent: Recent, dictionary: Dictionary, foreseen: Array, correct: Callable[[Array], Correction]
    ) -> Correction:
        """Predict the silent outputs and correct the latest rows. If the prediction is absurd, the last values stay."""
        window = self.form.window
        is_read = recent.silent == 0
        predicted = dictionary.predict_one(window.regressors(recent.rows.take(self.cells)))[: self._layout.outputs]
        expected = self._output_offset + self._output_unit * (predicted + foreseen)
        if not window.plausible(
            window.restored(expected, self._output_channels), slice(self._layout.drivers, None)
        ).all():
            return Correction(np.zeros((1, len(is_read))), np.empty((0, len(is_read))))
        readings = recent.outputs()
        if self.leeway is not None:
            readings = unmagnified(window, readings, expected, self.leeway)
        surprises = (window.straightened(readings, self._output_channels) - expected) / self._output_unit
        change = correct(np.where(is_read, surprises, np.nan))

        latest = recent.rows[::-1, self._layout.drivers :][: len(change.outputs)]
        straightened = np.vstack([expected, window.straightened(latest[1:], self._output_channels)])
        moved = window.restored(straightened + self._output_unit * change.outputs, self._output_channels)
        # Rows that were read stay exactly as they are.
        np.copyto(latest[1:], moved[1:], where=change.outputs[1:] != 0)
        latest[0] = moved[0]
        return change

    def _newest_regressor(self, recent: Recent) -> Array | None:
        """Return the scaled regressor of the newest one-step error, if that is taken."""
        if self.speed and max(recent.heard.tolist()) >= self.needed:
            return self.form.window.regressors(recent.rows.take(self.cells))
        return None

    def _newest_error(self, recent: Recent, dictionary: Dictionary, foreseen: Array) -> Array | None:
        """Return the one-step error. A reading from a flat stretch of its curve is replaced in `recent` first."""
        regressor = self._newest_regressor(recent)
        if regressor is None:
            return None
        predicted = dictionary.predict_one(regressor)[: self._layout.outputs]
        known = recent.heard >= self.needed
        if self.leeway is not None and all_finite(predicted):
            expected = self._output_offset + self._output_unit * (predicted + foreseen)
            np.copyto(
                recent.outputs(), unmagnified(self.form.window, recent.outputs(), expected, self.leeway), where=known
            )
        measured = self.form.window.straightened(recent.outputs(), self._output_channels)
        error = (measured - self._output_offset) / self._output_unit - predicted
        return np.where(known, error, foreseen) if all_finite(error) else None

    def _observe_window(self, offsets: Offsets, newest_error: Array, recent: Recent, dictionary: Dictionary) -> None:
        offsets.errors[:-1] = offsets.errors[1:]
        offsets.errors[-1] = newest_error
        completed = recent.completed_window()
        if completed is None:
            return
        regressor, target = completed
        scaling = self.form.scaling
        error = scaling.targets(target) - dictionary.predict_one(scaling.regressors(regressor))
        if all_finite(error):
            unexplained = error - self.response.dot(offsets.errors.ravel())
            offsets.remainder[:] += REMAINDER_GAIN * (unexplained - offsets.remainder)

    def drop_learned(self, offsets: Offsets, recent: Recent, before: Dictionary, after: Dictionary) -> None:
        """Drop what online learning has just put into the predictor, so that it is not corrected for twice."""

        def change(regressor: Array) -> Array:
            difference = after.predict_one(regressor) - before.predict_one(regressor)
            return np.where(np.isfinite(difference), difference, 0.0)

        forecast, errors, remainder, _ = offsets
        learned: Array = np.zeros(self._layout.outputs)
        regressor = self._newest_regressor(recent)
        if regressor is not None:
            learned = change(regressor)[: len(learned)]
            forecast -= learned
            errors -= learned
        completed = recent.completed_window() if self.direct else None
        if completed:
            remainder -= change(self.form.scaling.regressors(completed[0]))
            remainder += self.response.dot(np.tile(learned, len(errors)))
