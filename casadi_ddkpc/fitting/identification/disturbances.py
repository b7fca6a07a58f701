"""How long the measured disturbances of a log last."""

import numpy as np

from ...data.log import Log
from ...support.checks import Array, frozen


def medians_and_persistence(log: Log) -> tuple[Array, Array]:
    """Return each disturbance's median, and the share ρ of its distance from there that lasts to the next sample.

    The median is the level between pulses, which the mean is not. A disturbance that never moves has a ρ of 1.
    """
    medians = np.median(log.d, axis=0)
    records = [log.d[start:stop] - medians for start, stop in log.spans]
    earlier = np.vstack([each[:-1] for each in records])
    later = np.vstack([each[1:] for each in records])
    energy = np.sum(earlier**2, axis=0)
    persistence = np.divide(np.sum(earlier * later, axis=0), energy, out=np.ones_like(energy), where=energy > 0)
    return frozen(medians), frozen(persistence.clip(0, 1))
