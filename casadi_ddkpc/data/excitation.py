"""Seeded input signals for the experiment. Each returns shape (samples, channels) and stays within [low, high].

`low` and `high` are scalars for one channel, or have one value per channel. Channels are drawn independently.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats, per_channel, positive, whole_number
from ..support.errors import SettingError
from .levels import checked_holds, checked_levels

MAX_SAMPLES = 10_000_000


def levels(
    samples: int, low: ArrayLike = -1.0, high: ArrayLike = 1.0, *, hold: int | Sequence[int] = (1, 10), seed: int = 0
) -> Array:
    """Uniformly random levels, each held for `hold` samples: a number, or a range (shortest, longest).

    The first choice for a nonlinear plant, because it visits every amplitude.

    Like the other signals, it has shape (samples, inputs), where `low` and `high` have one value per input.

    Raises:
        SettingError: If `low` is not below `high`, or a count is not a positive whole number.
    """
    low, high, rng = _prepare(samples, low, high, seed)
    limits = list(hold) if isinstance(hold, Sequence) else [hold, hold]
    if len(limits) != 2:
        raise SettingError(f"hold must be a number of samples or a pair (shortest, longest), but is {hold!r}.")
    shortest = whole_number("The shortest hold", limits[0])
    longest = whole_number("The longest hold", limits[1], shortest)
    count = samples // shortest + 1
    shares = []
    for _ in low:
        ends = np.cumsum(rng.integers(shortest, longest + 1, count))
        shares.append(rng.random(count)[np.searchsorted(ends, np.arange(samples), side="right")])
    return low + (high - low) * np.column_stack(shares)


def pulses(
    samples: int,
    low: ArrayLike = -1.0,
    high: ArrayLike = 1.0,
    *,
    width: int = 50,
    amplitude: float = 0.3,
    noise: float = 0.1,
    seed: int = 0,
) -> Array:
    """Alternating pulses of `width` samples plus white noise, as in the paper's vehicle example.

    `amplitude` and the standard deviation `noise` are shares of half the range. The first pulse is half as long,
    which keeps an integrating plant centred. Further channels are shifted in time, so that they differ.
    """
    low, high, rng = _prepare(samples, low, high, seed)
    width = whole_number("width", width)
    shifts = width // 2 + np.arange(len(low)) * width // len(low)
    signs = 1 - 2 * ((np.arange(samples)[:, None] + shifts) // width % 2)
    signal = positive("amplitude", amplitude, or_zero=True) * signs
    signal = signal + positive("noise", noise, or_zero=True) * rng.standard_normal(signs.shape)
    return _stretch(signal, low, high)


def prbs(samples: int, low: ArrayLike = -1.0, high: ArrayLike = 1.0, *, hold: int = 1, seed: int = 0) -> Array:
    """A maximum-length binary sequence whose bits last `hold` samples. Two levels cannot reveal a nonlinear gain."""
    from scipy.signal import max_len_seq  # Importing it takes as long as all the rest of the package.

    low, high, rng = _prepare(samples, low, high, seed)
    bits = -(-samples // whole_number("hold", hold))
    # One period is long enough to give every channel a stretch of its own.
    sequence, _ = max_len_seq(max(2, (bits * len(low)).bit_length()))
    stretches = np.roll(sequence, rng.integers(len(sequence)))[: bits * len(low)].reshape(len(low), bits)
    return np.where(stretches.T[np.arange(samples) // hold], high, low)


def multisine(
    samples: int, low: ArrayLike = -1.0, high: ArrayLike = 1.0, *, bandwidth: float = 0.5, seed: int = 0
) -> Array:
    """One period of equally strong sines with random phases, up to `bandwidth` times the Nyquist frequency."""
    low, high, rng = _prepare(samples, low, high, seed)
    tones = min(int(positive("bandwidth", bandwidth) * samples / 2), (samples - 1) // 2)
    if bandwidth > 1 or tones < 1:
        raise SettingError(f"bandwidth must lie between 2 / samples and 1, but is {bandwidth} for {samples} samples.")
    spectrum = np.zeros((samples // 2 + 1, len(low)), complex)
    spectrum[1 : tones + 1] = np.exp(2j * np.pi * rng.random((tones, len(low))))
    signal = np.fft.irfft(spectrum, samples, axis=0)
    return _stretch(signal / np.abs(signal).max(axis=0), low, high)


SIGNALS: dict[str, Callable[..., Array]] = {signal.__name__: signal for signal in (levels, pulses, prbs, multisine)}


def on_levels(signal: ArrayLike, u_levels: Any, min_hold: Any = None, *, names: Sequence[str] | None = None) -> Array:
    """Return a signal with its discrete inputs at their levels, and each switch put off until `min_hold` allows it.

    The range of such an input's signal is cut into equal parts, one for each level.

    Args:
        signal: Shape (samples, inputs).
        u_levels, min_hold: As for `Controller`.
        names: Those of the inputs. By default u1, u2, ...

    Raises:
        SettingError: If an argument has a bad value.

    Example:
        >>> from casadi_ddkpc import excitation
        >>> excitation.on_levels([0.1, 0.9, 0.2, 0.3, 0.4, 0.8], [0, 1], min_hold=2).ravel()
        array([0., 0., 0., 0., 0., 1.])
    """
    u = as_floats("signal", signal)
    if u.ndim not in (1, 2) or not u.size or not np.isfinite(u).all():
        raise SettingError(f"signal must be finite, with shape (samples, inputs), but has shape {u.shape}.")
    u = u.reshape(len(u), -1)
    names = names or [f"u{number + 1}" for number in range(u.shape[1])]
    all_levels = checked_levels(u_levels, names)
    holds = checked_holds(min_hold, all_levels, names) or [1] * len(names)
    for column, own_levels, hold in zip(u.T, all_levels or (), holds, strict=False):
        if own_levels is not None:
            edges = np.linspace(column.min(), column.max(), len(own_levels) + 1)[1:-1]
            column[:] = _held_for(own_levels[np.searchsorted(edges, column)], hold)
    return u


def _held_for(wanted: Array, hold: int) -> Array:
    given, row = wanted.copy(), 0
    changes = np.append(np.flatnonzero(np.diff(wanted)) + 1, len(wanted))
    while row < len(wanted):
        end = min(row + hold, len(wanted))
        if end < len(wanted) and wanted[end] == wanted[row]:
            end = changes[np.searchsorted(changes, end, side="right")]
        given[row:end] = wanted[row]
        row = end
    return given


def _prepare(samples: int, low: ArrayLike, high: ArrayLike, seed: int) -> tuple[Array, Array, np.random.Generator]:
    whole_number("samples", samples, most=MAX_SAMPLES)
    channels = max(as_floats("low", low).size, as_floats("high", high).size)
    low, high = per_channel("low", low, channels), per_channel("high", high, channels)
    if (low >= high).any():
        raise SettingError(f"low ({low.tolist()}) must lie below high ({high.tolist()}) in every channel.")
    return low, high, np.random.default_rng(whole_number("seed", seed, 0))


def _stretch(signal: Array, low: Array, high: Array) -> Array:
    """Map [-1, 1] to [low, high]."""
    return np.clip((low + high) / 2 + (high - low) / 2 * signal, low, high)
