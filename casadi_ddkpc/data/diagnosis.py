"""Whether a log is good enough to learn from, in figures and in plain words."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.checks import Array
from .log import Log

DEEPEST_ORDER = 40
# A direction of the input's Hankel matrix counts as excited above this share of the strongest.
EXCITED = 1e-3
FEW_MOVES = 10
SATURATED_SHARE = 0.02


def effective_moves(signals: Array) -> Array:
    """Return per column how many equally large moves would carry its changes: 5 for five like steps."""
    squares = np.diff(signals, axis=0) ** 2
    squares /= np.maximum(squares.max(axis=0, initial=0), 1e-300)
    return squares.sum(axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1)


def bandwidth(signals: Array) -> float:
    """Return about the highest frequency, in radians per sample, that all columns hold. For steps it is above 2."""
    moves = np.diff(signals, axis=0)
    return float(1.5 * np.min(np.diff(moves, axis=0).std(axis=0) / (moves.std(axis=0) + 1e-300)))


def saturated_share(signal: Array) -> float:
    """Return the share of samples that stay at the signal's greatest or least value, not counting a first rest."""
    moved = signal[np.argmax(signal != signal[0]) :]
    stuck = (moved[1:] == moved[:-1]) & np.isin(moved[1:], [signal.min(), signal.max()])
    return float(stuck.sum() / len(signal)) if np.ptp(signal) else 0.0


def excitation_order(u: Array, spans: list[tuple[int, int]]) -> int:
    """Return the depth, up to 40, to which the inputs are persistently exciting. It should exceed past + horizon."""
    if not np.ptp(u, axis=0).all():
        return 0
    scaled, inputs = (u - u.mean(axis=0)) / u.std(axis=0), u.shape[1]
    depth = min(DEEPEST_ORDER, max(stop - start for start, stop in spans))
    gram = np.zeros((depth * inputs, depth * inputs))
    for start, stop in spans:
        for first in range(start, stop - depth + 1, 10_000):
            rows = scaled[first : min(first + 10_000 + depth - 1, stop)]
            hankel = sliding_window_view(rows, depth, axis=0).transpose(0, 2, 1).reshape(-1, len(gram))
            gram += hankel.T @ hankel
    for order in range(depth):
        strengths = np.linalg.eigvalsh(gram[: (order + 1) * inputs, : (order + 1) * inputs])
        if strengths[0] <= EXCITED**2 * strengths[-1]:
            return order
    return depth


def concerns(log: Log, depth: int = 15) -> list[str]:
    """Return what may keep a predictor with past + horizon = `depth` from being good, each with its cure."""
    found = []
    if len(log) < 20 * depth:
        found.append(f"The log is short: {len(log)} samples. Aim at {20 * depth} or more.")
    for name, column, moves in zip(log.input_names, log.u.T, effective_moves(log.u), strict=True):
        if not moves:
            found.append(f"Input '{name}' never moves, so its effect cannot be learned. Excite it, or leave it out.")
        elif moves < FEW_MOVES:
            found.append(f"Input '{name}' makes only about {moves:.0f} sizeable move(s). Move it more often.")
        if moves and len(np.unique(column)) == 2:
            found.append(f"Input '{name}' takes only two values, which hides a nonlinear gain. Use random levels.")
    if np.ptp(log.u, axis=0).all() and (order := excitation_order(log.u, log.spans)) < min(depth, DEEPEST_ORDER):
        found.append(
            f"The inputs are persistently exciting only to depth {order}, and {depth} is wanted. "
            "Add faster moves, and move each input on its own."
        )
    for name, column in zip(log.output_names, log.y.T, strict=True):
        if not np.ptp(column):
            found.append(f"Output '{name}' never changes. Check the sensor and the column.")
        elif (share := saturated_share(column)) > SATURATED_SHARE:
            found.append(
                f"Output '{name}' saturates: it stays at its least or greatest value for {share:.0%} of the log. "
                "Keep set points away from there."
            )
    if len(log.breaks) > len(log) / (5 * depth):
        found.append(f"The log falls into {len(log.spans)} records, which wastes many windows. Resample it.")
    return found
