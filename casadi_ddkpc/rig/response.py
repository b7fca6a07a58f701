"""A rough model of one output, identified during a step test: a dead time and a second-order response per input."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import lfilter

from ..support.checks import TINY, Array

# Samples. Steps of about 1.5 are fine enough, since the gain makes up for most of the rest.
TIME_CONSTANTS = np.geomspace(0.7, 300, 15)
# A second lag's share of the first: none, or enough to round the start of the response.
SECOND_LAG_SHARES = (0.0, 0.35)
# Samples. The lag of a drive or a valve ahead of an integrator.
INTEGRATOR_LAGS = (0.0, 4.0, 16.0)
# Samples. Oscillations need closer steps than lags, because a wrong period soon puts them out of phase.
PERIODS = np.geomspace(6, 120, 12)
# A response that rings for several periods, and one that overshoots once.
DAMPING_RATIOS = (0.15, 0.45)
# The share of the estimated offset that is kept at each sample: from a wandering load alone, to nearly white noise.
OFFSET_MEMORIES = (0.0, 0.5, 0.8, 0.95, 0.99)
# The same for an offset that has a slope of its own, as under a smooth load or where the plant runs away.
SLOPE_MEMORIES = (0.3, 0.6, 0.8)
# The share of that slope that lasts to the next sample, so that it is carried on for about 20.
SLOPE_PERSISTENCE = 0.95
# Twice the log-likelihood ratio that a response must reach. By chance, the best of 8,000 tries reaches about 15.
LEAST_RESPONSE_EVIDENCE = 25.0
# Rows that are not counted as evidence, since a shape, a dead time and a gain fit so few whatever they hold.
FREE_ROWS = 5
# A response is no new one if the others explain all but this share of its energy, which may be rounding.
LEAST_NEW_SHARE = 1e-8


def _denominators() -> Array:
    """Return the denominator of each response that is tried, in powers of 1/z."""
    lags = [(first, share * first) for first in TIME_CONSTANTS for share in SECOND_LAG_SHARES]
    lags += [(np.inf, second) for second in INTEGRATOR_LAGS]
    poles = [np.exp(-1 / np.maximum(pair, TINY)) for pair in lags]
    for damping in DAMPING_RATIOS:
        for period in PERIODS:
            pole = np.exp(2 * np.pi / period * (-damping + 1j * np.sqrt(1 - damping**2)))
            poles.append(np.array([pole, pole.conjugate()]))
    return np.array([np.poly(pair).real for pair in poles])


DENOMINATORS = _denominators()


@dataclass
class Response:
    """The transfer function gain * z^-dead_time / denominator(1/z)."""

    denominator: Array
    dead_time: int
    gain: float = 1.0

    def to(self, signal: Array) -> Array:
        """Return the response to a signal, from rest."""
        delayed = np.concatenate([np.zeros(self.dead_time), signal])[: len(signal)]
        return np.asarray(lfilter([self.gain], self.denominator, delayed))


@dataclass
class Offset:
    """What the responses leave unexplained, as white noise through the filter numerator / denominator."""

    numerator: Array
    denominator: Array

    def whitened(self, values: Array) -> Array:
        """Return the part of each row that those before it do not predict."""
        return np.asarray(lfilter(self.denominator, self.numerator, values, axis=0))

    def estimated(self, errors: Array, ahead: int = 0) -> Array:
        """Return the offset as it was estimated at each row of the errors, and then its forecast."""
        innovations = self.whitened(errors - errors[0])
        offsets = errors[0] + lfilter(self.numerator, self.denominator, np.append(innovations, np.zeros(ahead)))
        # The filter's last coefficient is the share of an innovation that is noise and does not last.
        offsets[: len(errors)] -= abs(self.numerator[-1]) * innovations
        return np.asarray(offsets)


OFFSETS = [Offset(np.array([1.0, -memory]), np.array([1.0, -1.0])) for memory in OFFSET_MEMORIES]
OFFSETS += [Offset(np.poly([memory, memory]), np.poly([1.0, SLOPE_PERSISTENCE])) for memory in SLOPE_MEMORIES]


class OutputModel:
    """An output as the sum of its responses to some signals, and an offset that wanders.

    This is an output-error model: unlike a regression on past outputs, noise does not bias its far forecasts.
    The methods take `signals` with one column each, and `readings` that belong to the last rows of those.

    Attributes:
        responses: By the signal's column, for those whose effect has been seen.
        offset: The kind of offset that fits best.
    """

    def __init__(self) -> None:
        self.responses: dict[int, Response] = {}
        self.offset = OFFSETS[0]

    def simulate(self, signals: Array) -> Array:
        """Return the sum of the responses, without the offset."""
        total = np.zeros(len(signals))
        for column, response in self.responses.items():
            total += response.to(signals[:, column])
        return total

    def identify(self, column: int, signals: Array, readings: Array, longest: int) -> None:
        """Find the response to one signal anew, with a dead time up to `longest`. Drop it if evidence is lacking."""
        rows = len(readings)
        self.responses.pop(column, None)
        white_signals = self.offset.whitened(signals)
        target = self.offset.whitened(readings - readings[0])
        basis = np.linalg.qr(self._regressors(white_signals, rows))[0]
        unexplained = target - basis @ (basis.T @ target)
        if rows > FREE_ROWS + basis.shape[1]:
            response = _best_response(white_signals[:, column], unexplained, basis, longest)
            effect = response.to(white_signals[:, column])[-rows:]
            effect -= basis @ (basis.T @ effect)
            rest = unexplained - effect * (effect @ unexplained) / (effect @ effect + TINY)
            if _evidence(unexplained, rest, rows - FREE_ROWS - basis.shape[1]) > LEAST_RESPONSE_EVIDENCE:
                self.responses[column] = response
        gains = np.linalg.lstsq(self._regressors(white_signals, rows), target, rcond=None)[0]
        for response, factor in zip(self.responses.values(), gains[1:], strict=True):
            response.gain *= factor
        errors = readings - self.simulate(signals)[-rows:]
        self.offset = min(OFFSETS, key=lambda offset: np.sum(offset.whitened(errors - errors[0]) ** 2))

    def _regressors(self, white_signals: Array, rows: int) -> Array:
        """Return what a constant and each known response look like after whitening."""
        constant = self.offset.whitened(np.ones(rows))
        effects = [response.to(white_signals[:, column])[-rows:] for column, response in self.responses.items()]
        return np.column_stack([constant, *effects])


def _best_response(signal: Array, target: Array, basis: Array, longest: int) -> Response:
    """Return the shape and dead time that explain most of a target, beside the orthonormal columns of `basis`."""
    rows = len(target)
    longest = min(longest, len(signal) - 1)
    padded = np.concatenate([np.zeros(longest), signal])
    effects = np.array([lfilter([1.0], each, padded) for each in DENOMINATORS])[:, -rows - longest :]
    # Each run of `rows` samples of an effect belongs to one dead time, the longest first.
    size = next_fast_len(rows + longest, real=True)
    spectra = rfft(np.vstack([target, basis.T]), size).conj()[:, None] * rfft(effects, size)
    products = irfft(spectra, size)[:, :, : longest + 1]
    sums = np.cumsum(np.pad(effects**2, ((0, 0), (1, 0))), axis=1)
    energy = sums[:, rows:] - sums[:, : longest + 1]
    new_energy = energy - np.sum(products[1:] ** 2, axis=0)
    is_new = new_energy > LEAST_NEW_SHARE * sums[:, -1:]
    explained = products[0] ** 2 / np.where(is_new, new_energy, np.inf)
    shape, start = np.unravel_index(explained.argmax(), explained.shape)
    return Response(DENOMINATORS[shape], longest - int(start))


def _evidence(before: Array, after: Array, rows: int) -> float:
    """Return twice the log-likelihood ratio of the residuals before and after a response is taken off.

    A smooth residual would overstate that. Counting its rows for less keeps the evidence of a slow response, and
    taking off what each row says of the next keeps that of a sharp one. Either will do.
    """
    squares_before = before @ before + TINY
    squares_after = after @ after + LEAST_NEW_SHARE * squares_before + TINY
    correlation_before = max(float(before[1:] @ before[:-1] / squares_before), 0.0)
    correlation_after = max(float(after[1:] @ after[:-1] / squares_after), 0.0)
    ratio = squares_before / squares_after
    independent_rows = rows * (1 - correlation_after) / (1 + correlation_after)
    whitened_ratio = ratio * (1 - correlation_before**2) / (1 - correlation_after**2)
    return float(max(independent_rows * np.log(ratio), rows * np.log(whitened_ratio)))
