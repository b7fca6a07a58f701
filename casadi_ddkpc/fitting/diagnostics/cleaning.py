"""Keeping false readings from the predictor. No row changes its number."""

import numpy as np
import scipy.ndimage

from ...data.concerns import CAUTION, Concern
from ...data.log import Log
from .error_codes import error_codes
from .findings import ErrorCode, FalseReadings, FrozenStretches, Spikes
from .frozen import frozen_rows
from .interpolation import interpolation
from .messages import worded
from .signals import interpolated, output_channels
from .spikes import without_spikes

# Up to this many false readings in a row are filled in. The log is split around more, which would be guesswork.
LONGEST_FILLED = 3


def cleaned(log: Log) -> tuple[Log, list[Concern]]:
    """Return the log with error codes, frozen stretches and spikes replaced or cut out, and what was done."""
    found: list[FalseReadings] = []
    values = log.values
    is_false = np.zeros(values.shape, bool)
    for channel in range(len(log.input_names), len(log.names)):
        for fault in _sensor_faults(log, channel):
            is_false[fault.rows, channel] = True
            found.append(fault)
        values[:, channel] = interpolated(values[:, channel], is_false[:, channel])

    in_long_gap = scipy.ndimage.binary_opening(is_false, np.ones((LONGEST_FILLED + 1, 1))).any(axis=1)
    log = log.with_rows(values, _breaks_isolating(log, in_long_gap))

    for channel in output_channels(log):
        holes = is_false[:, channel] & ~in_long_gap
        spike_rows, values[:, channel] = without_spikes(log, channel, holes)
        if len(spike_rows):
            found.append(Spikes(CAUTION, log.names[channel], spike_rows))
    return log.with_rows(values, log.breaks), worded(found)


def _sensor_faults(log: Log, channel: int) -> list[FalseReadings]:
    """Return the error codes of a measured channel, and for an output also its frozen stretches."""
    name = log.names[channel]
    readings = log.values[:, channel]
    is_output = channel in output_channels(log)
    codes = error_codes(readings, is_output=is_output)
    faults: list[FalseReadings] = [ErrorCode(CAUTION, name, np.flatnonzero(readings == code), code) for code in codes]
    if is_output:
        frozen = frozen_rows(log, readings, is_error_code=np.isin(readings, codes))
        if len(frozen) and interpolation(log, channel) is None:
            faults.append(FrozenStretches(CAUTION, name, frozen))
    return faults


def _breaks_isolating(log: Log, unwanted: np.ndarray) -> list[int]:
    """Return the log's breaks, and one on each side of each unwanted row. A record of one row is in no window."""
    added = np.flatnonzero(unwanted[1:] | unwanted[:-1]) + 1
    return sorted({*log.breaks, *added})
