"""What the detectors find, as names and numbers. `messages` has the words for each."""

from dataclasses import dataclass

from ...support.checks import Indexes


@dataclass(frozen=True)
class Finding:
    """Something that a user should know, and how grave it is."""

    severity: str


@dataclass(frozen=True)
class ChannelFinding(Finding):
    """A finding about one input, disturbance or output."""

    name: str


@dataclass(frozen=True)
class FalseReadings(ChannelFinding):
    """Readings that were kept from the predictor."""

    rows: Indexes


@dataclass(frozen=True)
class ErrorCode(FalseReadings):
    """A value that a sensor sends in place of a reading."""

    value: float


class FrozenStretches(FalseReadings):
    """Repeats of the last reading before a sensor stopped."""


class Spikes(FalseReadings):
    """Outliers that no input explains."""


@dataclass(frozen=True)
class InterpolatedOutput(ChannelFinding):
    """An output that was measured about every `spacing` rows, and `held` or joined by straight lines in between."""

    spacing: float
    held: bool


@dataclass(frozen=True)
class FilledOutput(ChannelFinding):
    """An intermittent output. The `error` at a held-out reading is in its unit, and is a `share` of its deviation."""

    readings: int
    error: float
    share: float


@dataclass(frozen=True)
class Drift(ChannelFinding):
    """A slow trend that was taken out of an output. `size` is peak to peak, in the output's unit."""

    size: float


@dataclass(frozen=True)
class Backlash(ChannelFinding):
    """Play between an input and the plant. `play` is its whole width, in the input's unit."""

    play: float


@dataclass(frozen=True)
class DeadBand(ChannelFinding):
    """A `level`, in its unit, at which an output stays although the inputs move."""

    level: float


class TimeColumn(ChannelFinding):
    """A channel that rises steadily."""


@dataclass(frozen=True)
class SwappedRoles(Finding):
    """An output that drives an input."""

    input_name: str
    output_name: str


@dataclass(frozen=True)
class EarlyOutput(Finding):
    """An output that answers an input within the same row."""

    input_name: str
    output_name: str


@dataclass(frozen=True)
class Feedback(ChannelFinding):
    """An input that is a function of the outputs, exactly or nearly."""

    exact: bool


class PartTimeFeedback(ChannelFinding):
    """An input that is a function of the outputs in part of the log, and whose effect the rest does not show."""


@dataclass(frozen=True)
class CollinearInput(ChannelFinding):
    """An input that the other inputs and the disturbances explain. `partner` is the most correlated of them."""

    partner: str


class ConstantInput(ChannelFinding):
    """An input that never moves."""


@dataclass(frozen=True)
class FewMoves(ChannelFinding):
    """An input that moves too seldom."""

    moves: float


class TwoLevels(ChannelFinding):
    """An input that takes only two values."""


class ConstantOutput(ChannelFinding):
    """An output that never changes."""


@dataclass(frozen=True)
class SaturatedOutput(ChannelFinding):
    """An output that stays at an extreme for a `share` of the log."""

    share: float


@dataclass(frozen=True)
class ShortLog(Finding):
    """A log with fewer samples than the predictor's sizes call for."""

    samples: int
    wanted: int


@dataclass(frozen=True)
class SmoothInputs(Finding):
    """Inputs that are persistently exciting only to a low `order`."""

    order: int


class NotValidated(Finding):
    """A predictor that was tested on no held-out data."""


class Runaway(ChannelFinding):
    """An output of an unstable predictor, some of whose predictions run away within the horizon."""


class IdleInput(ChannelFinding):
    """An input that the predictions hardly depend on."""


@dataclass(frozen=True)
class Oversampled(Finding):
    """A log that is better decimated by a `factor`."""

    response_samples: int
    factor: int


@dataclass(frozen=True)
class Excursion(ChannelFinding):
    """An output that leaves its operating region, `low` to `high`."""

    low: float
    high: float
    first_row: int


@dataclass(frozen=True)
class PoorRegion(ChannelFinding):
    """An output that is predicted with an RMS `error`, in its own unit, while it lies between `low` and `high`."""

    low: float
    high: float
    error: float


@dataclass(frozen=True)
class NoBetterThanHolding(ChannelFinding):
    """An output that is predicted hardly better, or `worse`, than by repeating its last value."""

    worse: bool


@dataclass(frozen=True)
class DeadTimeFinding(ChannelFinding):
    """An input or disturbance that acts after a long dead time, of so many `samples`."""

    samples: int


@dataclass(frozen=True)
class DeadTimeTooLong(DeadTimeFinding):
    """A dead time that can be modelled only once the log is decimated by a `factor`."""

    factor: int


@dataclass(frozen=True)
class LogShortForDeadTime(DeadTimeFinding):
    """A dead time that takes a record of the `wanted` rows to model."""

    wanted: int


@dataclass(frozen=True)
class SizesShortOfDeadTime(DeadTimeFinding):
    """A dead time beyond a given past or horizon. Each that is too short has a value here that would do."""

    past: int | None
    horizon: int | None


@dataclass(frozen=True)
class UnequalDeadTimes(DeadTimeFinding):
    """A driver that also acts far sooner, so that its lags cannot hold both effects."""

    shortest: int


class AmbiguousDeadTime(DeadTimeFinding):
    """A dead time that a periodic driver cannot tell from another."""
