"""Simulating a whole log from its inputs, with the predictor feeding on its own outputs."""

import warnings

import numpy as np

from ..data.log import Log
from ..support.checks import Array
from ..support.errors import DDKPCWarning
from .forms import Form

# A run has diverged when it lies this many ranges outside all that the fitted and the simulated log hold.
DIVERGED = 10.0


def free_run(form: Form, log: Log) -> Array:
    """Return the simulated outputs, shape (samples, outputs), with NaN where a record starts or the run has diverged.

    The dictionary is applied to its own outputs, so the direct form goes a whole horizon at a time. That feeds its
    errors back `horizon` times less often than single steps would.
    """
    form.scaling.layout.check(log)
    window, layout = form.window, form.window.layout
    known, unread = form.scaling.layout.past + layout.output_lead, form.scaling.layout.past - layout.past
    low = np.minimum(window.low[layout.drivers :], log.y.min(axis=0))
    high = np.maximum(window.high[layout.drivers :], log.y.max(axis=0))
    margin = DIVERGED * np.maximum(high - low, window.unit[layout.drivers :])
    values, simulated, diverged = log.values, np.full(log.y.shape, np.nan), []
    for start, stop in log.spans:
        # The last inputs are held, to fill the last window.
        rows = np.vstack([values[start:stop], np.tile(values[stop - 1], (layout.horizon, 1))])
        with np.errstate(all="ignore"):  # An unstable model may overflow.
            for first in range(unread, unread + stop - start - known, layout.horizon):
                cells = rows[first : first + layout.span]
                regressor = window.regressors(cells.take(layout.regressor_cells))
                cells.put(layout.target_cells, window.raw_targets(form.dictionary.predict_one(regressor)))
        outputs = rows[known : stop - start, layout.drivers :]
        if (outside := ~((outputs >= low - margin) & (outputs <= high + margin)).all(axis=1)).any():
            outputs[outside.argmax() :] = np.nan
            diverged.append(start + known + outside.argmax())
        simulated[start + known : stop] = outputs
    if diverged:
        warnings.warn(
            f"The free run diverges at row {diverged[0]}, and is NaN from there to the end of the record. That is "
            "to be expected if the plant is unstable. Otherwise check that the log lies within the fitted range.",
            DDKPCWarning,
            stacklevel=3,
        )
    return simulated
