"""An automatic step test on a rig: `experiment`."""

import warnings
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..data.log import Log
from ..fitting.fit import fit
from ..support.checks import Array, per_channel, whole_number
from ..support.errors import ControlFailure, DataError, DDKPCWarning, SettingError
from ..support.files import PathLike
from .description import Rig
from .explorer import Explorer
from .session import Session, Summary

# A test ends after both this many seconds and this many samples without a good one.
PATIENCE_SECONDS, PATIENCE_SAMPLES = 10.0, 20
MOST_SAMPLES = 10_000_000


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
    return StepTest(Rig.load(rig), samples, path, low, high, hold, seed, check, progress).run()


class StepTest(Session):
    """The run behind `experiment`."""

    def __init__(
        self,
        rig: Rig,
        samples: int,
        path: PathLike | None,
        low: ArrayLike | None,
        high: ArrayLike | None,
        hold: tuple[int, int] | None,
        seed: int,
        check: bool,
        progress: bool | None,
    ) -> None:
        super().__init__(rig, path, (), progress)
        self._wanted, self._check = whole_number("samples", samples, 2, MOST_SAMPLES), check
        self._low, self._high = (
            default if given is None else per_channel(name, given, len(default))
            for name, given, default in (("low", low, rig.low), ("high", high, rig.high))
        )
        if np.any((self._low < rig.low) | (self._high > rig.high) | (self._low >= self._high)):
            raise SettingError(f"low must lie below high, both from {rig.low.tolist()} to {rig.high.tolist()}.")
        least, most = hold or (2, int(np.clip(samples // 20, 10, 60)))
        self._hold = whole_number("The least hold", least), whole_number("The longest hold", most, least, 100_000)
        self._seed, self._blind = whole_number("seed", seed, 0), 0
        self._rows: list[Array] = []
        self._breaks: set[int] = set()

    def begin(self, u: Array, sensed: Array) -> None:
        rig = self.rig
        ends = np.array([[each.range, each.trip, each.valid] for each in rig.outputs])
        ranges = np.array([ends[:, :, 0].max(axis=1), ends[:, :, 1].min(axis=1)])
        for channel in np.compress(np.isinf(ranges).all(axis=0), np.array(rig.outputs)):
            self.say(f"'{channel.name}' has no range, trip or valid in the rig file, so nothing holds it back.")
        self.connection.applied = np.where(np.isfinite(u), u, rig.safe)
        home, y = self.connection.applied.clip(self._low, self._high), sensed[len(rig.disturbances) :]
        self._explorer = Explorer(self._low, self._high, rig.safe, home, ranges, y, self._hold, self._seed)

    def step(self, missed: int) -> bool:
        sensed, applied = self.read(), self.connection.applied
        if good := bool(np.isfinite(sensed).all()):
            u = self._explorer.step(applied, sensed[len(self.rig.disturbances) :])
        else:  # It cannot back off from what it does not see.
            u = self.rig.safe if self._blind else applied
        written = self.write(u)
        self.summary.samples += 1
        if error := self.log(self.pace.time, self.connection.applied + (0 if written else np.nan), sensed):
            raise error
        if missed or self._blind:
            self._breaks.add(len(self._rows))
        if good and written:
            self._blind = 0
            self._rows.append(np.concatenate([self.connection.applied, sensed]))
        else:
            self._blind, self.summary.lost = self._blind + 1 + missed, self.summary.lost + 1
            if self._blind > max(PATIENCE_SAMPLES, PATIENCE_SECONDS / self.rig.dt):
                raise ControlFailure(
                    f"For {self._blind} samples a reading or the link was lost, so the test has ended. The rows so far "
                    "are in the log. Mend the fault, and run it again to add to them.",
                    self.rig.safe,
                )
        return len(self._rows) < self._wanted

    def status(self) -> str:
        rate, seconds = 1 / self.rig.dt, max(self.pace.time, 0.0)
        return str(tqdm.format_meter(len(self._rows), self._wanted, seconds, ncols=70, unit=" rows", rate=rate))

    def run(self) -> Summary:
        summary, rig = super().run(), self.rig
        u, d, y = np.split(np.array(self._rows), np.cumsum([len(rig.inputs), len(rig.disturbances)]), axis=1)
        names = {
            f"{role}_names": [each.name for each in getattr(rig, f"{role}s")]
            for role in ("input", "disturbance", "output")
        }
        breaks = [row for row in self._breaks if 0 < row < len(u)]
        summary.log = Log(u, y, rig.dt, d=d if rig.disturbances else None, breaks=breaks, **names)
        if self._check:
            with warnings.catch_warnings(action="ignore", category=DDKPCWarning), suppress(DataError):
                summary.model = fit(summary.log, progress=self._progress)
        return summary
