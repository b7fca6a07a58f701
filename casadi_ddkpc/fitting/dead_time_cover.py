"""Which of a log's dead times a predictor can cover, and what keeps it from the others."""

from collections.abc import Iterator, Sequence
from itertools import dropwhile

import numpy as np

from ..data.concerns import CAUTION, UNUSABLE
from ..data.log import Log
from ..data.windows import MAX_WINDOW_ENTRIES
from ..support.checks import TINY, Array
from .diagnostics import findings
from .identification.dead_times import LONG_DEAD_TIME, DeadTime
from .identification.sizes import CHAIN_LAGS
from .tuning.horizon import SHORTEST_HORIZON, USUAL_LEAST_HORIZON

# In samples. The work of each step grows with a dead time's square, so a log with a longer one is better decimated.
LONGEST_DELAY = 200
# In samples: the dead time after such decimation, which still resolves it to 2 %.
DECIMATED_DELAY = 50
# A log must last this many dead times. Windows span two of them, and those near a held-out block do not train for it.
LOG_IN_DEAD_TIMES = 6
# In samples: what a `past` is advised to hold beyond a dead time, as lags for the plant's order and for noise.
ADVISED_LAGS = 8
# Moves that correlate this well with earlier ones leave too little to tell which of the two an output answers.
REPEATING_CORRELATION = 0.95


def uncoverable(log: Log, delays: Sequence[int]) -> findings.Finding | None:
    """Return why the longest of some delays cannot be modelled, or None if it can."""
    delay = max(delays)
    # A window spans the delay in its past and again in its horizon, and some lags and a response beside them.
    longest_in_window = MAX_WINDOW_ENTRIES // len(log.names) // 2 - CHAIN_LAGS[-1]
    longest = min(LONGEST_DELAY, longest_in_window)
    if delay > longest:
        driver = delays.index(delay)
        factor = delay // max(1, min(DECIMATED_DELAY, longest // 2))
        return findings.DeadTimeTooLong(_severity_without(log, delays), log.names[driver], delay, factor)
    shortest_window = 2 * (delay + USUAL_LEAST_HORIZON)
    usable_rows = sum(stop - start for start, stop in log.spans if stop - start > shortest_window)
    return log_too_short(log, delays) if usable_rows < LOG_IN_DEAD_TIMES * delay else None


def log_too_short(log: Log, delays: Sequence[int]) -> findings.Finding:
    """Return the finding that the log, or each of its records, is too short for the longest of some delays."""
    delay = max(delays)
    driver = delays.index(delay)
    longest_record = max(stop - start for start, stop in log.spans)
    # Twice the least, so that the next log is not a borderline case.
    wanted = 2 * max(LOG_IN_DEAD_TIMES * delay, longest_record)
    return findings.LogShortForDeadTime(_severity_without(log, delays), log.names[driver], delay, wanted)


def uncovered(
    log: Log, dead_times: Sequence[DeadTime], past: int | None, horizon: int | None
) -> Iterator[findings.Finding]:
    """Yield what a given `past` or `horizon` does not reach across, and the dead times that no delay describes."""
    given_lags = 0 if past is None else past - max(each.first for each in dead_times)
    for driver, each in enumerate(dead_times):
        if each.last < LONG_DEAD_TIME:
            continue
        name = log.names[driver]
        is_input = driver < len(log.input_names)
        past_is_short = past is not None and past <= each.first
        horizon_is_short = is_input and horizon is not None and horizon < each.first + SHORTEST_HORIZON
        if past_is_short or horizon_is_short:
            yield findings.SizesShortOfDeadTime(
                UNUSABLE if is_input else CAUTION,
                name,
                each.first,
                past=each.first + ADVISED_LAGS if past_is_short else None,
                horizon=each.first + 2 * USUAL_LEAST_HORIZON if horizon_is_short else None,
            )
        elif each.last - each.first + ADVISED_LAGS > max(given_lags, CHAIN_LAGS[-1]):
            yield findings.UnequalDeadTimes(CAUTION, name, each.last, shortest=each.first)
        if _repeats_itself(log.values[:, driver], within=max(each.first, LONGEST_DELAY - each.first)):
            yield findings.AmbiguousDeadTime(CAUTION, name, each.first)


def _repeats_itself(signal: Array, within: int) -> bool:
    """Tell whether a signal's moves come again, or reversed, after at most so many samples."""
    moves = np.diff(signal)
    shifts = range(1, min(within, len(moves) // 2) + 1)
    alike = [_likeness(moves[shift:], moves[:-shift]) > REPEATING_CORRELATION for shift in shifts]
    # A smooth signal's moves are alike at first, which is no repetition.
    return any(dropwhile(bool, alike))


def _likeness(first: Array, second: Array) -> float:
    return float(abs(first @ second) / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))


def _severity_without(log: Log, delays: Sequence[int]) -> str:
    """Return how grave it is to model no delay. A loop can work without a disturbance's effect, but not an input's."""
    return UNUSABLE if max(delays[: len(log.input_names)]) >= LONG_DEAD_TIME else CAUTION
