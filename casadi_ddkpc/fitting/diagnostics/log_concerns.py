"""What speaks against a log, before any predictor is fitted to it."""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import CAUTION, NOTE, UNUSABLE, Concern
from ...data.diagnosis import DEEPEST_ORDER, effective_moves, excitation_order, saturated_share, stretches
from ...data.log import Log
from .causality import causality_concerns

# Too few moves are this many equally large ones, or a path of this many times the input's range.
FEW_MOVES, SHORT_PATH = 5.5, 3.0
SATURATED_SHARE = 0.02
WRONG_COLUMNS = ("time_column", "swapped_roles")
# An input is hard or impossible to tell from the others if they leave less than this share of its variance.
OWN_SHARE, NO_OWN_SHARE = 0.04, 0.004


def log_concerns(log: Log, depth: int = 15) -> list[Concern]:
    """Return the concerns about a log for a predictor with past + horizon = `depth`."""
    # The other checks would only repeat a wrong choice of columns in more confusing words.
    found = [*_clocks(log)] or [*causality_concerns(log)]
    if found and found[0].code in WRONG_COLUMNS:
        return found
    found += [*_together(log), *_moves(log), *_outputs(log)]
    if len(log) < 20 * depth:
        found.append(Concern("short_log", NOTE, f"The log is short: {len(log)} samples. Aim at {20 * depth} or more."))
    order, wanted = excitation_order(log.u, log.spans), min(depth, DEEPEST_ORDER, len(log) // 4)
    if 0 < order < min(wanted, max(stop - start for start, stop in log.spans)):
        text = (
            f"The inputs are persistently exciting only to depth {order}, so the log does not show how the plant "
            "answers fast moves. Add some, if the plant allows."
        )
        found.append(Concern("smooth_inputs", NOTE, text))
    return found


def _clocks(log: Log) -> Iterator[Concern]:
    for name, column in zip(log.names, log.values.T, strict=True):
        steps = np.delete(np.diff(column), np.array(log.breaks, int) - 1)
        if (
            len(steps) > 10
            and steps.min() >= 0
            and np.std(np.minimum(steps, 3 * np.median(steps))) < 0.3 * np.median(steps)
        ):
            text = (
                f"'{name}' rises steadily from row to row, so it is the time or a counter, or else a plain ramp, which "
                "shows no dynamics. Leave it out of the inputs, disturbances and outputs."
            )
            yield Concern("time_column", UNUSABLE, text)


def _moves(log: Log) -> Iterator[Concern]:
    for name, column, moves in zip(log.input_names, log.u.T, effective_moves(log.u), strict=True):
        if not moves:
            text = f"Input '{name}' never moves, so its effect cannot be learned. Excite it, or leave it out."
            yield Concern("few_moves", UNUSABLE, text)
        elif moves < FEW_MOVES or (path := np.abs(np.diff(column)).sum() / np.ptp(column)) < SHORT_PATH:
            text = (
                f"Input '{name}' makes only about {moves if moves < FEW_MOVES else path:.0f} sizeable move(s), too few "
                "to tell its effect from chance or to show a nonlinearity. Log twenty or more, to random levels."
            )
            yield Concern("few_moves", CAUTION, text)
        if moves and len(np.unique(column)) == 2:
            text = f"Input '{name}' takes only two values, which hides a nonlinear gain. Use random levels."
            yield Concern("two_levels", NOTE, text)


def _together(log: Log) -> Iterator[Concern]:
    """Find an input that the other inputs and the disturbances explain, at the same time or a few samples apart."""
    names, rows = log.input_names + log.disturbance_names, stretches(log, 5)
    if len(names) < 2 or len(rows) < 25 * len(names):
        return
    for number, name in enumerate(log.input_names):
        others = [each for each in range(len(names)) if each != number]
        own, design = rows[:, 2, number], np.c_[rows[:, :, others].reshape(len(rows), -1), np.ones(len(rows))]
        left = own - design @ np.linalg.lstsq(design, own, rcond=None)[0]
        if left.var() < OWN_SHARE * own.var():
            partner = names[max(others, key=lambda each: np.abs(own @ rows[:, :, each]).max())]
            text = (
                f"'{name}' and '{partner}' move together, so their effects cannot be told apart. Log them moving "
                "independently, or leave one out if they always will move together."
            )
            yield Concern("inputs_move_together", UNUSABLE if left.var() < NO_OWN_SHARE * own.var() else CAUTION, text)
            return


def _outputs(log: Log) -> Iterator[Concern]:
    for name, column in zip(log.output_names, log.y.T, strict=True):
        if not np.ptp(column):
            severity = CAUTION if np.ptp(log.y, axis=0).any() else UNUSABLE
            yield Concern("frozen_sensor", severity, f"Output '{name}' never changes. Check the sensor and the column.")
        elif (share := saturated_share(column)) > SATURATED_SHARE:
            text = (
                f"Output '{name}' saturates: it stays at its least or greatest value for {share:.0%} of the log. "
                "Keep set points away from there, or log again with smaller inputs."
            )
            yield Concern("saturated_sensor", CAUTION, text)
