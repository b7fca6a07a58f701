"""An automatic step test on a rig: `experiment`."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..data.log import Log
from ..fitting.fit import fit
from ..support.checks import Array, per_channel, whole_number
from ..support.errors import ControlFailure, DataError, DDKPCWarning, SettingError
from ..support.files import PathLike
from .description import Rig
from .latest import LatestReadings
from .session import Readings, Session
from .summary import Summary
from .switches import Switches

if TYPE_CHECKING:
    from .explorer import Explorer

# Seconds without a good sample that end a test. That is enough for a link to be opened again.
PATIENCE_SECONDS = 10.0
# On a slow rig, this many samples must have been lost as well.
PATIENCE_SAMPLES = 20
# The rows are kept in memory, and more than this many is surely a slip.
MOST_SAMPLES = 10_000_000
# Samples of a level, beyond which the setting is surely a slip too.
MOST_HOLD = 100_000
# Samples. By default the shortest levels show the fast dynamics, and still outlast a single reading.
DEFAULT_LEAST_HOLD = 2
# The default longest level fits this many times into the test, so that there are enough moves to fit.
LONGEST_HOLDS_PER_TEST = 20
# Samples. It stays within these, in which a well-sampled plant comes near to rest.
DEFAULT_LONGEST_HOLD = (10, 60)
# Dead times that a log should last. The first four or so are spent on small moves.
DEAD_TIMES_NEEDED = 10
# Characters of the progress bar, which leaves room on a line of 80.
BAR_WIDTH = 70


def experiment(
    rig: Rig | PathLike,
    samples: int = 1000,
    path: PathLike | None = None,
    *,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    hold: tuple[int, int] | None = None,
    seed: int = 0,
    check: bool = True,
    progress: bool | None = None,
) -> Summary:
    """Move a rig's inputs to random levels and log it, backing off where an output nears the end of its range.

    It ends with the safe inputs. The summary has the `log`, and a `model` whose verdict says if that is good enough.
    It bears dead times of up to 150 samples, and its `messages` say if the test was too short for the one that it saw.

    Args:
        rig: A `Rig`, or the path of a rig file.
        samples: How many good rows to log.
        path: A CSV file that gets each row as it comes. One with the same columns is continued.
        low, high: Narrower limits on the inputs than the rig's.
        hold: The least and the most samples of a level. By default 2, and a twentieth of `samples` from 10 to 60.
        check: Whether to fit the `model`, which takes seconds. It is None if the log allows no fit.
        progress: Whether to show a progress bar. By default a terminal does.

    Raises:
        LinkError: If the device cannot be reached at the start, or the safe inputs cannot be written at the end.
        Tripped: If a reading leaves its trip range.
        ControlFailure: If the readings or the link stay lost.
        DataError: If the log cannot be written.
    """
    test = StepTest(
        Rig.load(rig), samples, path, low=low, high=high, hold=hold, seed=seed, check=check, progress=progress
    )
    return test.run()


class StepTest(Session):
    """The run behind `experiment`."""

    def __init__(
        self,
        rig: Rig,
        samples: int,
        path: PathLike | None,
        *,
        low: ArrayLike | None,
        high: ArrayLike | None,
        hold: tuple[int, int] | None,
        seed: int,
        check: bool,
        progress: bool | None,
    ) -> None:
        super().__init__(rig, path, (), progress)
        self._wanted = whole_number("samples", samples, 2, MOST_SAMPLES)
        self._check = check
        self._low = rig.low if low is None else per_channel("low", low, len(rig.inputs))
        self._high = rig.high if high is None else per_channel("high", high, len(rig.inputs))
        if np.any((self._low < rig.low) | (self._high > rig.high) | (self._low >= self._high)):
            raise SettingError(f"low must lie below high, both from {rig.low.tolist()} to {rig.high.tolist()}.")
        longest_by_default = int(np.clip(samples // LONGEST_HOLDS_PER_TEST, *DEFAULT_LONGEST_HOLD))
        least, most = hold or (DEFAULT_LEAST_HOLD, longest_by_default)
        self._hold = whole_number("The least hold", least), whole_number("The longest hold", most, least, MOST_HOLD)
        self._seed = whole_number("seed", seed, 0)
        self._switches = Switches(rig.inputs, self._low, self._high)
        self._latest = LatestReadings(rig.sensors, {})
        self._pending: tuple[float, Array] | None = None
        self._follows_gap = False
        self._lost_in_a_row = 0
        self._rows: list[Array] = []
        self._breaks: set[int] = set()

    def begin(self, first: Readings) -> None:
        rig = self.rig
        ends = np.array([[each.range, each.trip, each.valid] for each in rig.outputs])
        self._ranges = np.array([ends[:, :, 0].max(axis=1), ends[:, :, 1].min(axis=1)])
        for channel, limits in zip(rig.outputs, self._ranges.T, strict=True):
            if np.isinf(limits).all():
                self.say(f"'{channel.name}' has no range, trip or valid in the rig file, so nothing holds it back.")
        self._applied_before = np.where(np.isfinite(first.applied), first.applied, rig.safe)
        self._latest.take(first.sensed)
        self._explorer = self._new_explorer()

    def _new_explorer(self) -> "Explorer | None":
        """Return one that starts from the present sample, or None until every output has had a reading."""
        from .explorer import Explorer  # It needs scipy.signal, which would double the start of every command.

        if not self._latest.complete:
            return None
        return Explorer(
            low=self._low,
            high=self._high,
            safe=self.rig.safe,
            u=self._applied_before,
            y=self._latest.values[len(self.rig.disturbances) :],
            ranges=self._ranges,
            hold=self._hold,
            seed=self._seed,
            switches=self._switches,
        )

    def step(self, missed: int) -> bool:
        applied, sensed, _ = self.read()
        self._applied_before = np.where(np.isfinite(applied), applied, self._applied_before)
        self._latest.take(sensed, missed)
        self._switches.note(self._applied_before)
        self.summary.samples += 1
        if not self.enabled:
            self.stand_by(applied)
            self._explorer, self._follows_gap = None, True
            return True
        is_read = self._latest.complete or self._latest.awaited
        is_good = self.write(self._next_input(missed)) and is_read
        self._pending = self.pace.time, sensed
        if missed or self._follows_gap:
            self._breaks.add(len(self._rows))
        self._follows_gap = not is_good
        if not is_good:
            self._count_loss(missed)
            return True
        self._lost_in_a_row = 0
        self._rows.append(np.concatenate([self.connection.applied, sensed]))
        if len(self._rows) < self._wanted:
            return True
        if self._explorer:
            self._report_dead_times(self._explorer.dead_times)
        return False

    def finish_row(self, applied: Array) -> None:
        if self._pending:
            (seconds, sensed), self._pending = self._pending, None
            if not self._follows_gap:
                self._rows[-1][: len(applied)] = applied
            if error := self.log(seconds, applied, sensed):
                raise error

    def _next_input(self, missed: int) -> Array:
        applied = self._applied_before
        if self._explorer is None:
            self._explorer = self._new_explorer()
            return applied if self._explorer or self._latest.awaited else self.rig.safe
        self._explorer.skip(applied, missed)
        if self._latest.complete:
            return self._explorer.step(applied, self._latest.values[len(self.rig.disturbances) :])
        self._explorer.skip(applied, 1)
        # It cannot back off from what it does not see, so it holds its input for one lost reading only.
        return self.rig.safe if self._lost_in_a_row else applied

    def _count_loss(self, missed: int) -> None:
        self.summary.lost += 1
        self._lost_in_a_row += 1 + missed
        if self._lost_in_a_row > max(PATIENCE_SAMPLES, PATIENCE_SECONDS / self.rig.dt):
            raise ControlFailure(
                f"For {self._lost_in_a_row} samples a reading or the link was lost, so the test has ended. The rows so "
                "far are in the log. Mend the fault, and run it again to add to them.",
                self.rig.safe,
            )

    def _report_dead_times(self, dead_times: Array) -> None:
        """Say for which inputs the test was too short."""
        rows = len(self._rows)
        for channel, dead_time in zip(self.rig.inputs, dead_times, strict=True):
            if np.isnan(dead_time):
                self.say(
                    f"'{channel.name}' showed no clear effect in {rows} samples. A dead time or noise may hide it: "
                    "check that it acts, and run a longer test."
                )
            elif rows < DEAD_TIMES_NEEDED * dead_time:
                self.say(
                    f"'{channel.name}' acts after a dead time of about {dead_time:.0f} samples, and {rows} are too few "
                    f"for that. Run a test of at least {DEAD_TIMES_NEEDED * dead_time:.0f} samples."
                )

    def status(self) -> str:
        seconds = max(self.pace.time, 0.0)
        rate = 1 / self.rig.dt
        return str(tqdm.format_meter(len(self._rows), self._wanted, seconds, ncols=BAR_WIDTH, unit=" rows", rate=rate))

    def run(self) -> Summary:
        summary = super().run()
        summary.log = self._as_log()
        if self._check:
            with warnings.catch_warnings(action="ignore", category=DDKPCWarning), suppress(DataError):
                summary.model = fit(summary.log, progress=self._progress)
        return summary

    def _as_log(self) -> Log:
        rig = self.rig
        u, d, y = np.split(np.array(self._rows), np.cumsum([len(rig.inputs), len(rig.disturbances)]), axis=1)
        return Log(
            u,
            y,
            rig.dt,
            d=d if rig.disturbances else None,
            breaks=[row for row in self._breaks if 0 < row < len(u)],
            input_names=[each.name for each in rig.inputs],
            disturbance_names=[each.name for each in rig.disturbances],
            output_names=[each.name for each in rig.outputs],
            intermittent=[each.name for each in rig.outputs if each.intermittent],
        )
