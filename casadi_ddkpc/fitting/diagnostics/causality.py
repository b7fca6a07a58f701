"""Whether a log shows the inputs driving the outputs, and not the other way round.

Three faults make an input follow from the outputs: feedback with nothing added, an output that is logged a row early,
and swapped roles. They are told apart by which signal looks commanded, and by whether the newest output matters.
"""

from dataclasses import dataclass

import numpy as np

from ...data.concerns import CAUTION, UNUSABLE
from ...data.diagnosis import effective_moves
from ...data.log import Log
from .findings import EarlyOutput, Feedback, Finding, PartTimeFeedback, SwappedRoles
from .granger import Feedthrough, LagRegressions
from .part_time_feedback import shows_only_feedback
from .relay import is_relay
from .signals import output_channels

# Lags of the regressions, in samples: enough for a PID law or a plant of low order.
CAUSALITY_LAGS = 4
# Lags of a second set of regressions, in samples, which reaches across a dead time.
DEAD_TIME_LAGS = 20

# Granger ratios: the share of an input's innovations that the outputs leave unexplained.
# Below this a signal helps to predict another by more than chance.
FOLLOWS_NOTICEABLY = 0.85
# Below this the outputs tell more of the input than a little feedback beside an excitation would.
FOLLOWS_LARGELY = 0.5
# Below this too little of the input is independent to trust the fit.
FOLLOWS_MOSTLY = 0.1
# Below this the log shows next to nothing but the controller.
FOLLOWS_NEARLY = 0.02
# Below this the relation has no noise, as a controller's law has none.
FOLLOWS_EXACTLY = 1e-5
# A censored regression takes more effective moves than this, since it can explain few switches by chance.
CENSORED_FEWEST_MOVES = 30

# A held signal is unchanged in more than this share of its samples, which a noisy measurement never is.
HELD_SHARE = 0.3
# Its median jump exceeds this many standard deviations, which the steps of a coarse sensor do not.
HELD_JUMP = 0.4
# In standard deviations per sample. A rougher signal is nearly white, as an excitation is and a plant's output is not.
COMMAND_ROUGHNESS = 1.25
# A plant smooths, so a signal that is this many times rougher than another is not its response.
CAUSE_ROUGHNESS_RATIO = 1.3
# A signal that is this many times smoother than another is not its command, as a finely sampled position shows.
RESPONSE_SMOOTHNESS_RATIO = 20
# In variances. A signal that its own past predicts to within this is generated, as a multisine is.
DETERMINISTIC_VARIANCE = 1e-8

# In standard errors. The bar is high because the residuals are not white.
SIGNIFICANT_FEEDTHROUGH = 6.0
# As a share of the input's largest coefficient. A smaller feedthrough does the fit no harm.
SIZEABLE_FEEDTHROUGH = 0.1
# As a share of the input's largest coefficient. Above this a predictor misses the input's main effect.
DOMINANT_FEEDTHROUGH = 0.9
# As a share of the step response. A lag's first sample is below this, while a controller reacts at once.
FIRST_SAMPLE_SHARE = 0.7
# The same for an input that does not look commanded, where feedback is the likelier cause.
STRICT_FIRST_SAMPLE_SHARE = 0.5


@dataclass(frozen=True)
class _Dependence:
    """How far an input follows from the outputs, as Granger ratios of a linear law and of one that saturates."""

    linear: float
    saturating: float


def causality_fault(log: Log) -> Finding | None:
    """Return why the first input that follows from the outputs does so, or None if there is no such input."""
    fits = LagRegressions(log, CAUSALITY_LAGS)
    long_fits = LagRegressions(log, DEAD_TIME_LAGS)
    if not fits.has_enough_rows:
        return None
    outputs = output_channels(log)
    moves = effective_moves(log.u)
    for driver, name in enumerate(log.input_names):
        for output in outputs:
            if _output_drives(fits, output, driver) or _output_drives(long_fits, output, driver):
                return SwappedRoles(UNUSABLE, name, log.names[output])

        dependence = _dependence(fits, driver, moves[driver])
        for output in outputs:
            if _is_early(fits, long_fits, driver, output, dependence) and not shows_only_feedback(log, driver):
                dominant = fits.feedthrough(driver, output).share_of_largest > DOMINANT_FEEDTHROUGH
                return EarlyOutput(UNUSABLE if dominant else CAUTION, name, log.names[output])

        ratio = min(dependence.linear, dependence.saturating)
        if ratio < FOLLOWS_MOSTLY or any(_is_relay(fits, driver, output) for output in outputs):
            return Feedback(UNUSABLE if ratio < FOLLOWS_NEARLY else CAUTION, name, exact=ratio <= FOLLOWS_EXACTLY)

    for driver, name in enumerate(log.input_names):
        if shows_only_feedback(log, driver):
            return PartTimeFeedback(CAUTION, name)
    return None


def _dependence(fits: LagRegressions, driver: int, moves: float) -> _Dependence:
    linear = fits.granger_ratio(driver, with_newest_outputs=True)
    if moves <= CENSORED_FEWEST_MOVES:
        return _Dependence(linear, saturating=linear)
    return _Dependence(linear, saturating=fits.granger_ratio(driver, with_newest_outputs=True, censored=True))


def _output_drives(fits: LagRegressions, output: int, driver: int) -> bool:
    """Tell whether an output looks commanded and Granger-causes an input, which does not Granger-cause it."""
    if not fits.has_enough_rows or _is_held(fits, driver):
        return False
    own_variance = fits.variance_given_past_outputs(output)
    held = _is_held(fits, output)
    rougher = _roughness(fits, output) > CAUSE_ROUGHNESS_RATIO * _roughness(fits, driver)
    far_smoother = RESPONSE_SMOOTHNESS_RATIO * _roughness(fits, output) < _roughness(fits, driver)
    deterministic = own_variance < DETERMINISTIC_VARIANCE and not far_smoother
    if not (held or rougher or deterministic):
        return False
    follows_inputs = fits.variance_given_past(output) < FOLLOWS_NOTICEABLY * own_variance
    if follows_inputs:
        return False
    ratio = fits.granger_ratio(driver, with_newest_outputs=False)
    # A controller's law is exact, where a measurement has noise. But no controller acts on a held signal.
    is_control_law = ratio <= FOLLOWS_EXACTLY and not held
    return ratio < FOLLOWS_NOTICEABLY and not is_control_law


def _is_early(
    fits: LagRegressions, long_fits: LagRegressions, driver: int, output: int, dependence: _Dependence
) -> bool:
    """Tell whether an output answers an input in the same row, rather than the input answering the output."""
    held = _is_held(fits, driver)
    if dependence.linear <= FOLLOWS_EXACTLY:
        return held  # An exact law reads both ways, so only the input's shape tells.
    effect = fits.feedthrough(driver, output)
    follows_mostly = dependence.linear < FOLLOWS_MOSTLY
    commanded = held or _roughness(fits, driver) > COMMAND_ROUGHNESS
    if not commanded:
        return follows_mostly and _starts_a_lag(effect, STRICT_FIRST_SAMPLE_SHARE)

    clear = effect.t_statistic > SIGNIFICANT_FEEDTHROUGH and effect.share_of_largest > SIZEABLE_FEEDTHROUGH
    plant_like = held or _starts_a_lag(effect, FIRST_SAMPLE_SHARE)
    if not (clear and plant_like):
        return False

    # Three kinds of feedback also give a commanded look and a feedthrough.
    follows_largely = dependence.linear < FOLLOWS_LARGELY
    saturating_control = not follows_largely and dependence.saturating <= FOLLOWS_MOSTLY
    control_behind_dead_time = not follows_largely and _is_dwarfed_by_later_lags(long_fits, driver, output)
    relay_control = not follows_mostly and _is_relay(fits, driver, output)
    return not (saturating_control or control_behind_dead_time or relay_control)


def _starts_a_lag(effect: Feedthrough, most_share: float) -> bool:
    """Tell whether a feedthrough is the first part of a step response that goes on in the same direction."""
    return 0 < effect.share_of_step < most_share


def _is_dwarfed_by_later_lags(long_fits: LagRegressions, driver: int, output: int) -> bool:
    """Behind a dead time the first lags have no effect, so that among them a little feedback stands out."""
    if not long_fits.has_enough_rows:
        return False
    return long_fits.feedthrough(driver, output).share_of_largest <= SIZEABLE_FEEDTHROUGH


def _is_relay(fits: LagRegressions, driver: int, output: int) -> bool:
    return is_relay(fits.newest(driver), fits.newest(output))


def _roughness(fits: LagRegressions, channel: int) -> float:
    """Return the usual change in one sample, in standard deviations. It is √2 for white noise."""
    return float(np.std(fits.changes(channel)))


def _is_held(fits: LagRegressions, channel: int) -> bool:
    """Tell whether a channel rests between large jumps, as commands do and measurements do not."""
    changes = np.abs(fits.changes(channel))
    rests_and_moves = HELD_SHARE < np.mean(changes == 0) < 1
    return bool(rests_and_moves and np.median(changes[changes > 0]) > HELD_JUMP)
