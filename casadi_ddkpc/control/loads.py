"""The filter that forecasts the one-step errors, and with them an unmeasured load.

For the predictor linearised to A(q) y = B(q) u, the one-step error is taken to be

    e = B(q) w + A(q) (o + v),

where the load w on the inputs and the drift o of the outputs are random walks, and the noise v is white. The
differences of e are then a moving average, whose spectral factor gives the steady Kalman filter.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..model.forms import Gains
from ..model.responses import poles
from ..support.checks import Array

# Drifting outputs are followed at this share of the speed. They cover what no load on the inputs explains.
DRIFT_SHARE = 0.1
# As shares of the speed: the frequencies at which the plant's gain is taken.
GAIN_FREQUENCIES = np.linspace(0.1, 1, 10)
# It keeps a plant whose inputs do nothing from a division by zero.
LEAST_PLANT_GAIN = 1e-12
# As a share of the noise. It keeps the spectrum positive where A and B vanish together.
SPECTRUM_FLOOR = 1e-5
# The length of the Cholesky factor whose last row is taken as settled. That is many time constants of a slow filter.
SETTLING_SAMPLES = 2000
# A mode of the filter rings if it keeps this share of its size over the filter's own length.
RINGING_SHARE = 0.6
# In radians per sample. A mode above this frequency, or above the speed, is too fast to be following a load.
RINGING_FREQUENCY = 0.3
# The taps of a noise that damps such a mode. A third difference is faint at low frequencies, where the loads are.
DAMPING_NOISE = 0.3 * np.array([1, -3, 3, -1])


class _Factor(NamedTuple):
    """A moving average Θ, with Θ[0] = I, and a root of the covariance of the innovations that drive it."""

    taps: Array
    innovation_root: Array


def forecast_gain(step: Gains, speed: float) -> Array:
    """Return how an innovation in the newest error changes the next ones, shape (samples, outputs, outputs).

    The last block holds for all later samples too. `speed` is the frequency, in radians per sample, up to which
    the loads outweigh the noise.
    """
    return np.cumsum(_error_model(step, speed).taps, axis=0)[1:]


def innovation_root(step: Gains, speed: float) -> Array:
    """Return a root of the covariance of those innovations, in that of the noise."""
    return _error_model(step, speed).innovation_root


def _error_model(step: Gains, speed: float) -> _Factor:
    on_outputs, on_inputs = step
    identity = np.eye(on_outputs.shape[1])[None]
    a = np.concatenate([identity, -on_outputs])
    load = speed / (_least_gain(a, on_inputs, speed) + LEAST_PLANT_GAIN)
    differenced = np.diff(a, axis=0, prepend=0.0, append=0.0)
    sources = [load * on_inputs, DRIFT_SHARE * speed * a, differenced, SPECTRUM_FLOOR * identity]
    factor = _spectral_factor(sources)
    if _rings(factor.taps, speed):
        # A and B share a mode, as of a periodic disturbance.
        factor = _spectral_factor([*sources, DAMPING_NOISE[:, None, None] * identity])
    return factor


def _least_gain(a: Array, b: Array, speed: float) -> float:
    """Return the least gain of A⁻¹B up to a frequency, so that a resonance does not make a higher speed slower."""
    phases = np.exp(-1j * np.outer(speed * GAIN_FREQUENCIES, np.arange(len(a))))
    response = np.linalg.pinv(np.tensordot(phases, a, 1)) @ np.tensordot(phases[:, : len(b)], b, 1)
    gains = np.linalg.norm(response, axis=(1, 2)) / np.sqrt(min(b.shape[1:]))
    return float(gains.min())


def _rings(factor: Array, speed: float) -> bool:
    """Tell whether the filter has a barely damped mode above the frequencies of the loads."""
    modes = poles(-factor[1:])
    lasting = np.abs(modes) ** len(factor) > RINGING_SHARE
    fast = np.abs(np.angle(modes)) > min(speed, RINGING_FREQUENCY)
    return bool((lasting & fast).any())


def _spectral_factor(filters: list[Array]) -> _Factor:
    """Return the factor for a sum of filtered white noises. It is the last row of a long Cholesky factor."""
    order = max(map(len, filters))
    size = filters[0].shape[1]
    taps = np.concatenate([np.pad(each, ((0, order - len(each)), (0, 0), (0, 0))) for each in filters], axis=2)
    covariances = np.vstack([np.einsum("kij,klj->il", taps[lag:], taps[: order - lag]) for lag in range(order)])
    # In LAPACK's banded storage, each column starts at its diagonal element.
    padded = np.vstack([covariances, np.zeros((size, size))])
    band = np.column_stack([padded[column : column + order * size, column] for column in range(size)])
    factor = scipy.linalg.cholesky_banded(np.tile(band, SETTLING_SAMPLES), lower=True, check_finite=False)
    settled = np.zeros_like(padded)
    last_whole_block = (SETTLING_SAMPLES - order - 1) * size
    for column in range(size):
        settled[column : column + order * size, column] = factor[:, last_whole_block + column]
    blocks = settled[: order * size].reshape(order, size, size)
    return _Factor(blocks @ np.linalg.inv(blocks[0]), blocks[0])
