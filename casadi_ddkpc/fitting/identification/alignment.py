"""Taking dead times out of a log, and putting them back into the predictors that are fitted to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.log import Log
from ...model.scaling import Scaling
from ...support.checks import frozen
from .candidate import Candidate


class Alignment:
    """A log in which each driver is moved to the rows in which it acts, so that few lags describe the plant.

    Args:
        delays: In samples, for each input and disturbance. Empty if there are none.

    Attributes:
        log: The aligned log. Each record has lost its first rows to the longest delay.
    """

    def __init__(self, log: Log, delays: Sequence[int]) -> None:
        self._original = log
        self._delays = tuple(delays)
        self._longest = max(delays, default=0)
        self.log = self._aligned() if self._longest else log

    def _aligned(self) -> Log:
        log = self._original
        records = [np.arange(start + self._longest, stop) for start, stop in log.spans if stop - start > self._longest]
        rows = np.concatenate(records)
        shifts = np.pad(self._delays, (0, log.y.shape[1]))
        values = np.take_along_axis(log.values, rows[:, None] - shifts, axis=0)
        breaks = np.cumsum([len(each) for each in records[:-1]], dtype=int)
        return log.with_rows(values, breaks.tolist())

    def delayed(self, candidate: Candidate) -> Candidate:
        """Turn a candidate for the aligned log into the one that predicts the same from the original log."""
        if not self._longest:
            return candidate
        model = candidate.model
        if model.step_scaling is None:
            model = replace(model, scaling=self._widened(model.scaling, self._delays))
        else:
            step_scaling = self._widened(model.step_scaling, self._delays)
            model = replace(model, scaling=self._widened(model.scaling, ()), step_scaling=step_scaling)
        if model.validation is not None:
            # Both logs have the same windows, in the same order.
            windows = np.searchsorted(candidate.model.layout.starts(self.log), np.asarray(model.validation.starts))
            starts = model.layout.starts(self._original)[windows]
            model = replace(model, validation=replace(model.validation, starts=starts))
        return replace(candidate, model=model)

    def _widened(self, scaling: Scaling, delays: tuple[int, ...]) -> Scaling:
        """Return a scaling whose past also covers the longest delay, with the range of the whole log."""
        layout = replace(scaling.layout, past=scaling.layout.past + self._longest)
        values = self._original.values
        low = frozen(values.min(axis=0))
        high = frozen(values.max(axis=0))
        return replace(scaling, layout=layout, low=low, high=high, delays=delays)
