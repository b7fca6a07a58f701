"""Simulating a whole log from its inputs, with the predictor feeding on its own outputs."""

import numpy as np

from ..data.log import Log
from ..support.checks import Array
from .dictionary import Dictionary
from .scaling import Scaling


def free_run(dictionary: Dictionary, scaling: Scaling, log: Log) -> Array:
    """Return the simulated outputs, shape (samples, outputs), with NaN in the rows that start each record.

    The predictor is chained a whole horizon at a time. That feeds its errors back `horizon` times less often than
    single steps would.
    """
    layout = scaling.layout
    layout.check(log)
    known, simulated = layout.past + layout.output_lead, np.full(log.y.shape, np.nan)
    values = log.values
    for start, stop in log.spans:
        # The last inputs are held, to fill the last window.
        rows = np.vstack([values[start:stop], np.tile(values[stop - 1], (layout.horizon, 1))])
        with np.errstate(all="ignore"):  # An unstable model may overflow.
            for first in range(0, stop - start - known, layout.horizon):
                window = rows[first : first + layout.span]
                regressor = scaling.regressors(window.take(layout.regressor_cells))
                window.put(layout.target_cells, scaling.raw_targets(dictionary.predict_one(regressor)))
        simulated[start + known : stop] = rows[known : stop - start, layout.drivers :]
    return simulated
