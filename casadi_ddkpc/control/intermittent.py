"""Outputs that are measured only now and then. ddkpc_intermittent.c does the same in C.

Offset correction is the steady Kalman filter for a plant whose outputs are all measured at every sample. Its state,
the latest outputs and the forecast of the one-step errors, is then known exactly. A missing reading leaves it
uncertain, so here its covariance is carried along. Between readings the prediction stands in, and the outputs that
are measured correct it as far as they tell of it. A reading then corrects the rows that stood in, and the forecast,
by gains that suit the time since the last one. With every reading present, those gains are the steady ones.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data.channels import by_index, channel_indexes
from ..data.levels import LONGEST_HOLD
from ..model.forms import Form
from ..model.predictor import Predictor
from ..support.checks import Array, whole_number

# A reading is overdue after this many of the log's longest usual gaps. An analyser may well skip a cycle or two.
OVERDUE_GAPS = 4
# In samples: that gap for an output that had none in the log.
UNKNOWN_GAP = 60
# The covariance of an unstable predictor grows without end, and starts afresh here. Single precision still holds it.
LARGEST_VARIANCE = 1e30
# The share that offset correction takes up of an error that has grown over a gap. All of it would make a slow or
# integrating plant hunt under a gain that is 25 % off, since a high offset speed then acts once per reading.
MOST_TAKEN_UP = 0.6
# As a share of its variance one step ahead: the least that rounding may leave of a reading's.
LEAST_VARIANCE_SHARE = 1e-3


def checked_patience(given: Any, model: Predictor) -> dict[str, int]:
    """Check the argument `intermittent`. Return the most samples between two readings, by the outputs' names."""
    names = model.output_names
    gaps = np.zeros(len(names)) if model.reading_gaps is None else model.reading_gaps
    if isinstance(given, Mapping):
        patience = by_index("intermittent", given, names)
    else:
        outputs = channel_indexes("intermittent", model.intermittent if given is None else given, names)
        patience = {each: OVERDUE_GAPS * int(gaps[each] if gaps[each] > 1 else UNKNOWN_GAP) for each in outputs}
    return {
        names[output]: whole_number("The most samples between two readings", most, most=LONGEST_HOLD)
        for output, most in sorted(patience.items())
    }


def with_stand_ins(y_past: Array, model: Predictor, intermittent: Collection[str]) -> Array:
    """Return past outputs with each intermittent one's newest reading in place of NaN, or else the log's mean."""
    y_past = y_past.copy()
    for name, column, mean in zip(
        model.output_names, y_past.T, model.scaling.mean[model.layout.drivers :], strict=True
    ):
        if name in intermittent:
            missing = np.isnan(column)
            column[missing] = mean if missing.all() else column[~missing][-1]
    return y_past


class Correction(NamedTuple):
    """What readings add to the latest outputs, the newest first, and to the forecast. Each has a row per sample."""

    outputs: Array
    forecast: Array


class Estimator:
    """The linearised model of the state's error, in standard deviations of the straightened outputs.

    Args:
        gains: For each level of calming, the steady filter's `gain`. None without offset correction.
        innovation_root: A root of the covariance of that filter's innovations.

    Attributes:
        lags, order: The state holds so many rows of outputs, and then of the forecast. The last of those lasts.
        transition: From one sample to the next.
        sources: For each level of calming, how white noise enters at each sample.
    """

    def __init__(self, form: Form, gains: Array | None, innovation_root: Array) -> None:
        on_outputs = form.after_delays(form.typical_slopes).on_outputs
        self.lags, self.outputs, _ = on_outputs.shape
        self.order = 0
        if gains is not None:
            changes = np.flatnonzero(np.diff(gains, axis=1).any(axis=(0, 2, 3)))
            self.order = int(changes.max(initial=-1)) + 2
        self.transition = self._transition(on_outputs)
        on_newest = np.eye(self.lags * self.outputs, self.outputs)
        on_forecast = np.zeros((1, 0, self.outputs)) if gains is None else gains[:, : self.order]
        entering = [np.vstack([on_newest, each.reshape(-1, self.outputs)]) for each in on_forecast]
        self.sources = np.array(entering) @ innovation_root

    @property
    def size(self) -> int:
        """The length of the state."""
        return (self.lags + self.order) * self.outputs

    def _transition(self, on_outputs: Array) -> Array:
        blocks = np.zeros((self.lags + self.order,) * 2)
        blocks[: self.lags, : self.lags] = np.eye(self.lags, k=-1)
        if self.order:
            blocks[self.lags :, self.lags :] = np.eye(self.order, k=1)
            blocks[0, self.lags] = blocks[-1, -1] = 1.0
        transition = np.kron(blocks, np.eye(self.outputs))
        transition[: self.outputs, : self.lags * self.outputs] = np.hstack(list(on_outputs))
        return transition

    def correct(self, covariance: Array, surprises: Array, calming: int) -> Correction:
        """Move the covariance on by a sample, in place. `surprises` are the readings less their predictions, or NaN."""
        sources = self.sources[calming if self.order else 0]
        fresh = sources @ sources.T
        if not covariance.diagonal().max() < LARGEST_VARIANCE:
            covariance[:] = 0.0
        covariance[:] = self.transition @ covariance @ self.transition.T + fresh
        change = np.zeros(self.size)
        for output in np.flatnonzero(np.isfinite(surprises)):
            shared = covariance[output].copy()
            variance = max(shared[output], LEAST_VARIANCE_SHARE * fresh[output, output])
            if self.order:
                variance = max(variance, (variance - fresh[output, output]) / MOST_TAKEN_UP)
            gain = shared / variance
            change += gain * (surprises[output] - change[output])
            covariance -= np.outer(gain, shared)
            covariance[output] = covariance[:, output] = (1 - gain[output]) * shared
        outputs, forecast = np.split(change.reshape(-1, self.outputs), [self.lags])
        return Correction(outputs, forecast)
