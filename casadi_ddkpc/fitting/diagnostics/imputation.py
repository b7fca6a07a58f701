"""Filling in an output's unknown readings with the values that leave an ARX model the least residuals."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ...data.diagnosis import standardised
from ...data.log import Log
from ...support.checks import Array, Indexes
from .signals import COLLINEAR_RCOND, affordable_input_lags, drivers_of, interpolated, longest_record

# The most lags of the output, in samples: enough for a few modes and for averaging noise.
IMPUTATION_OUTPUT_LAGS = 6
# The most lags of each input and disturbance, in samples: enough to reach across a dead time.
IMPUTATION_INPUT_LAGS = 20
# The longest record holds this many times the lags, so that most of its rows have a whole past.
RECORD_IN_LAGS = 3
# With fewer sound rows per coefficient the model is no better than a straight line across the gap.
SOUND_ROWS_PER_GAIN = 3
# The ridge on a correction, against a residual's weight of 1. It holds readings that few residuals depend on.
CORRECTION_DAMPING = 0.1
# The quantile of the sound readings' corrections that stands for the largest usual one.
USUAL_CORRECTION_QUANTILE = 0.95


def imputed(log: Log, channel: int, unknown: np.ndarray) -> tuple[Array, float]:
    """Return an output with its likeliest unknown values, and how far the same would usually move a sound one."""
    output = interpolated(log.values[:, channel], unknown)
    possible_lags = min(affordable_input_lags(log), longest_record(log) // RECORD_IN_LAGS)
    input_lags = int(np.clip(possible_lags, 1, IMPUTATION_INPUT_LAGS))
    output_lags = min(input_lags, IMPUTATION_OUTPUT_LAGS)

    # There is one equation for each row that has a whole past in its record.
    rows = np.concatenate([np.arange(start + input_lags, stop) for start, stop in log.spans])
    output_rows = rows[:, None] - np.arange(output_lags + 1)
    input_rows = rows[:, None] - np.arange(input_lags + 1)
    sound = ~unknown[output_rows].any(axis=1)
    past_outputs = output[output_rows[:, 1:]] - output.mean()
    past_inputs = standardised(drivers_of(log))[input_rows].reshape(len(rows), -1)
    design = np.c_[past_outputs, past_inputs, np.ones(len(rows))]
    too_few_rows = sound.sum() < SOUND_ROWS_PER_GAIN * design.shape[1]
    if too_few_rows or np.ptp(output) == 0:
        changes = np.abs(np.diff(output, prepend=output[0]))
        return output, float(np.quantile(changes, USUAL_CORRECTION_QUANTILE))

    design[:, :output_lags] /= output.std()
    gains = np.linalg.lstsq(design[sound], output[rows[sound]], rcond=COLLINEAR_RCOND)[0]
    residuals = output[rows] - design @ gains
    denominator = np.append(1, -gains[:output_lags] / output.std())
    jacobian = _residual_jacobian(denominator, output_rows, len(log))
    if unknown.any():
        by_unknown = jacobian[:, np.flatnonzero(unknown)]
        output[unknown] -= scipy.sparse.linalg.lsqr(by_unknown, residuals, damp=CORRECTION_DAMPING)[0]
    # The least-squares correction of each reading, if it alone were unknown.
    corrections = np.abs(jacobian.T @ (residuals * sound)) / denominator.dot(denominator)
    return output, float(np.quantile(corrections, USUAL_CORRECTION_QUANTILE))


def _residual_jacobian(denominator: Array, output_rows: Indexes, samples: int) -> scipy.sparse.csc_array:
    """Return the residuals' derivatives by the readings: the ARX polynomial A(q) at each equation's `output_rows`."""
    equations = len(output_rows)
    entries = np.tile(denominator, equations)
    equation_of_entry = np.repeat(np.arange(equations), len(denominator))
    return scipy.sparse.csc_array((entries, (equation_of_entry, output_rows.ravel())), shape=(equations, samples))
