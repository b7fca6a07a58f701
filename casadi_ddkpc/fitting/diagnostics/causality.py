"""Whether a log shows the inputs driving the outputs, and not the other way round.

Three faults make an input follow from the outputs: feedback with nothing added, an output that is logged a row early,
and swapped roles. They are told apart by which signal looks commanded, and by whether the newest output matters.
"""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import CAUTION, UNUSABLE, Concern
from ...data.diagnosis import effective_moves, stretches
from ...data.log import Log
from ...data.sampling import filtered
from ...support.checks import Array

# The second reaches across a dead time.
LAGS, LONG_LAGS = 4, 20
# The share of an input's surprises that the outputs leave unexplained, when it mostly, nearly or exactly follows them.
MOSTLY, NEARLY, EXACTLY = 0.1, 0.02, 1e-5
SIGNIFICANT = 6.0


class _Regressions:
    """Least squares of a channel's newest value on lags of the standardised log."""

    def __init__(self, log: Log, lags: int) -> None:
        # A signal's own past gets twice the lags, so that another signal does not help merely by remembering it.
        self.lags, self.own_lags = lags, 2 * lags
        self.rows, drivers = stretches(log, self.own_lags + 1), len(log.names) - len(log.output_names)
        self.drivers, self.outputs = slice(drivers), slice(drivers, None)

    @property
    def enough(self) -> bool:
        """Whether there are several rows for each coefficient."""
        return len(self.rows) >= 5 * self.own_lags * self.rows.shape[2]

    def design(self, channels: slice = slice(None), lags: int = 0, now: slice = slice(0)) -> Array:
        """Return the newest values of the channels `now`, then the earlier ones of `channels`, then a 1."""
        earlier = self.rows[:, 1 : (lags or self.lags) + 1, channels].reshape(len(self.rows), -1)
        return np.hstack([self.rows[:, 0, now], earlier, np.ones((len(earlier), 1))])

    def left(self, channel: int, design: Array, *, clipped: bool = False) -> float:
        """Return the unexplained variance. If `clipped`, a value at a limit also stands for any beyond it."""
        target = self.rows[:, 0, channel]
        side = clipped * ((target == target.max()).astype(int) - (target == target.min()))
        used = np.ones(len(target), bool)
        for _ in range(20):
            errors = target - design @ np.linalg.lstsq(design[used], target[used], rcond=None)[0]
            before, used = used, side * errors >= 0
            if (used == before).all() or not used.any():
                break
        return float(np.sum(errors[used] ** 2) / len(errors)) + 1e-12

    def helps(self, channel: int, own: slice, *, now: slice = slice(0), clipped: bool = False) -> float:
        """Return the share of what its own kind's past leaves of a channel that all channels still leave."""
        alone = self.left(channel, self.design(own, self.own_lags), clipped=clipped)
        return self.left(channel, self.design(now=now), clipped=clipped) / alone

    def instant_effect(self, source: int, target: int) -> tuple[float, float, float]:
        """Return the t statistic of u[t] on y[t], that effect as a share of the largest, and over that after ten."""
        design = self.design(now=slice(source, source + 1))
        gains = np.linalg.lstsq(design, self.rows[:, 0, target], rcond=None)[0]
        statistic = np.sqrt(len(design) * max(self.left(target, design[:, 1:]) / self.left(target, design) - 1, 0))
        lagged = gains[1:-1].reshape(self.lags, -1)
        on_input = np.append(gains[0], lagged[:, source])
        step = filtered(on_input, np.append(1, -lagged[:, target]), np.ones(10))
        return statistic, abs(gains[0]) / (np.abs(on_input).max() + 1e-300), gains[0] / (step[-1] + 1e-300)

    def switches(self, output: int, channel: int) -> bool:
        """Tell whether an output's newest value alone decides which of two values a channel takes, as in a relay."""
        driven, reading = self.rows[:, 0, channel], self.rows[:, 0, output]
        if len(np.unique(driven)) != 2:
            return False
        # How many rows the best threshold gets wrong, whichever way the relay acts. In open loop each switch is one.
        high = driven[np.argsort(reading)] > driven.min()
        wrong = np.cumsum(2 * high - 1) + np.sum(~high)
        return bool(min(wrong.min(), len(high) - wrong.max()) + 1 < 0.2 * np.count_nonzero(np.diff(driven)))

    def roughness(self, channel: int) -> float:
        """Return the usual change in one sample, in standard deviations. It is √2 for white noise."""
        return float(np.std(self.rows[:, 0, channel] - self.rows[:, 1, channel]))

    def held(self, channel: int) -> bool:
        """Tell whether a channel rests between large jumps, as commands do and measurements do not."""
        changes = np.abs(self.rows[:, 0, channel] - self.rows[:, 1, channel])
        return bool(0.3 < np.mean(changes == 0) < 1 and np.median(changes[changes > 0]) > 0.4)


def causality_concerns(log: Log) -> Iterator[Concern]:
    """Name the first input that follows from the outputs, and why it does."""
    fits, long_fits = _Regressions(log, LAGS), _Regressions(log, LONG_LAGS)
    if not fits.enough:
        return
    outputs = range(fits.outputs.start, len(log.names))
    for number, (name, moves) in enumerate(zip(log.input_names, effective_moves(log.u), strict=True)):
        if swapped := [each for each in outputs if _drives(fits, each, number) or _drives(long_fits, each, number)]:
            text = (
                f"Input '{name}' follows output '{log.names[swapped[0]]}', and not the other way round. Their roles "
                "seem to be swapped: exchange them."
            )
            yield Concern("swapped_roles", UNUSABLE, text)
            return
        linear = fits.helps(number, fits.drivers, now=fits.outputs)
        # Few switches can be explained by chance.
        limited = fits.helps(number, fits.drivers, now=fits.outputs, clipped=True) if moves > 30 else linear
        commanded = fits.held(number) or fits.roughness(number) > 1.25
        for output in outputs:
            statistic, share, of_step = fits.instant_effect(number, output)
            if commanded and linear > EXACTLY:
                early = statistic > SIGNIFICANT and share > 0.1 and (linear < 0.5 or limited > MOSTLY)
                early &= fits.held(number) or 0 < of_step < 0.7
                # Behind a dead time the first lags have no effect either, and a little feedback would stand out.
                early &= not long_fits.enough or long_fits.instant_effect(number, output)[1] > 0.1 or linear < 0.5
                early &= linear < MOSTLY or not fits.switches(output, number)
            else:
                early = fits.held(number) if linear <= EXACTLY else linear < MOSTLY and 0 < of_step < 0.5
            if early:
                text = (
                    f"Output '{log.names[output]}' moves in the same row as input '{name}', so each row seems to hold "
                    "the output that followed its input. Read the log with shift=1, or call its shift(1)."
                )
                yield Concern("output_early", UNUSABLE if share > 0.9 else CAUTION, text)
                return
        if (share := min(linear, limited)) < MOSTLY or any(fits.switches(each, number) for each in outputs):
            text = (
                f"Input '{name}' is {'almost ' * (share > EXACTLY)}a function of the outputs, as under feedback at a "
                "fixed set point. Such a log shows the controller and not the plant, and the gain may even have the "
                "wrong sign. Log again while the set point moves, or add an independent signal to the input."
            )
            yield Concern("feedback", UNUSABLE if share < NEARLY else CAUTION, text)
            return


def _drives(fits: _Regressions, output: int, driver: int) -> bool:
    """Tell whether an output acts as the cause of an input: it looks commanded, and it alone foretells the other."""
    if not fits.enough or fits.held(driver):
        return False
    alone = fits.left(output, fits.design(fits.outputs))
    commanded = fits.held(output) or fits.roughness(output) > 1.3 * fits.roughness(driver) or alone < 1e-8
    if not commanded or fits.left(output, fits.design()) < 0.85 * alone:
        return False
    # A controller's law is exact, where a measurement has noise.
    return (0 if fits.held(output) else EXACTLY) < fits.helps(driver, fits.drivers) < 0.85
