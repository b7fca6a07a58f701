"""The filter that forecasts the one-step errors, and with them an unmeasured load.

For the predictor linearised to A(q) y = B(q) u, the one-step error is taken to be

    e = B(q) w + A(q) (o + v),

where the load w on the inputs and the drift o of the outputs are random walks, and the noise v is white. The
differences of e are then a moving average, whose spectral factor gives the steady Kalman filter.
"""

import numpy as np
import scipy.linalg

from ..model.forms import Form, Gains
from ..support.checks import Array

# Drifting outputs are followed at this share of the speed. They cover what no load on the inputs explains.
DRIFT_SHARE = 0.1
SETTLING_SAMPLES = 2000
# A fast mode of the filter rings if it keeps this share of its size over the filter's own length.
RINGING, DAMPING = 0.6, 0.3


def forecast_gain(step: Gains, speed: float) -> Array:
    """Return how a surprise in the newest error changes the next ones, shape (samples, outputs, outputs).

    The last block holds for all later samples too. `speed` is the frequency, in radians per sample, up to which
    the loads outweigh the noise.
    """
    on_outputs, on_inputs = step
    same = np.eye(on_outputs.shape[1])[None]
    a = np.concatenate([same, -on_outputs])
    phases = np.exp(-1j * np.outer(speed * np.linspace(0.1, 1, 10), np.arange(len(a))))
    response = np.linalg.pinv(np.tensordot(phases, a, 1)) @ np.tensordot(phases[:, : len(on_inputs)], on_inputs, 1)
    plant_gain = np.linalg.norm(response, axis=(1, 2)) / np.sqrt(min(on_inputs.shape[1:]))
    # The least gain up to that frequency, so that a resonance does not make a higher speed a slower one.
    load = speed / (plant_gain.min() + 1e-12)
    differenced = np.diff(a, axis=0, prepend=0.0, append=0.0)
    # The floor keeps the spectrum positive where A and B vanish together.
    sources = [load * on_inputs, DRIFT_SHARE * speed * a, differenced, 1e-5 * same]
    factor = _spectral_factor(sources)
    if _rings(factor, speed):
        # A and B share a mode, as of a periodic disturbance. Noise that is faint at low frequencies damps it.
        factor = _spectral_factor([*sources, DAMPING * np.array([1, -3, 3, -1])[:, None, None] * same])
    return np.cumsum(factor, axis=0)[1:]


def _rings(factor: Array, speed: float) -> bool:
    """Tell whether the filter has a barely damped mode above the frequencies of the loads."""
    size = factor.shape[1]
    companion = np.eye((len(factor) - 1) * size, k=-size)
    companion[:size] = -np.hstack(list(factor[1:]))
    poles = np.linalg.eigvals(companion)
    return bool(((np.abs(poles) ** len(factor) > RINGING) & (np.abs(np.angle(poles)) > min(speed, 0.3))).any())


def error_response(form: Form, samples: int) -> Array:
    """Return the matrix that turns one-step errors into the errors 1 to `samples` steps ahead, both stacked."""
    on_outputs = form.typical_gains[0]
    feedback = sum(np.kron(np.eye(samples, k=-lag), gain) for lag, gain in enumerate(on_outputs, start=1))
    size = samples * on_outputs.shape[1]
    return scipy.linalg.solve_triangular(-np.asarray(feedback), np.eye(size), lower=True, unit_diagonal=True)


def _spectral_factor(filters: list[Array]) -> Array:
    """Return Θ, with Θ[0] = I, for a sum of filtered white noises. It is the last row of a long Cholesky factor."""
    order, size = max(map(len, filters)), filters[0].shape[1]
    taps = np.concatenate([np.pad(each, ((0, order - len(each)), (0, 0), (0, 0))) for each in filters], axis=2)
    covariances = np.vstack([np.einsum("kij,klj->il", taps[lag:], taps[: order - lag]) for lag in range(order)])
    padded = np.vstack([covariances, np.zeros((size, size))])
    band = np.column_stack([padded[column : column + order * size, column] for column in range(size)])
    factor = scipy.linalg.cholesky_banded(np.tile(band, SETTLING_SAMPLES), lower=True, check_finite=False)
    settled = np.zeros_like(padded)
    for column in range(size):
        settled[column : column + order * size, column] = factor[:, (SETTLING_SAMPLES - order - 1) * size + column]
    blocks = settled[: order * size].reshape(order, size, size)
    return blocks @ np.linalg.inv(blocks[0])
