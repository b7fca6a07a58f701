"""The automatic step test on random plants with dead times: trips, how far it moves, and its work per sample."""

import argparse
import contextlib
import io
import time
from collections import deque
from collections.abc import Mapping
from unittest.mock import patch

import numpy as np
from common import show

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.rig.pace import Pace

DEAD_TIMES = ((0,), (30,), (45,), (70,), (120,), (150,), (2, 55))
KINDS = ("lag", "two lags", "integrator")
# The rules of the step test were developed on other plants, and on seeds below this.
FIRST_SEED = 200
# Inputs and the output run from 0 to 100, and the output trips outside of that.
FULL = 100.0
# Each of these is drawn evenly on a log scale. A gain above 1 lets the input alone cross the output's whole range.
GAINS = (0.6, 4.0)
TIME_CONSTANTS = (3.0, 80.0)
NOISES = (0.05, 1.0)
# An integrator's change per sample and unit of input: a move of 50 fills it in 70 to 500 samples.
RATES = (0.004, 0.03)
# Where the inputs and the output rest at the start, drawn evenly. The safe input is 0, which often leads to a trip.
REST_INPUTS = (15.0, 70.0)
REST_OUTPUTS = (15.0, 85.0)
# The second lag's share of the first.
SECOND_LAG = 0.5


class Plant:
    """A random plant as a Python link. It also times the work between a reading and the write that follows."""

    def __init__(self, kind: str, dead_times: tuple[int, ...], seed: int) -> None:
        self._rng = np.random.default_rng([seed, KINDS.index(kind), *dead_times])
        count = len(dead_times)
        self._integrates = kind == "integrator"
        self._gains = self._rng.choice([-1, 1], count) * self._drawn(RATES if self._integrates else GAINS, count)
        self._lag = self._drawn(TIME_CONSTANTS, 1)[0]
        self._second_lag = SECOND_LAG * self._lag if kind == "two lags" else 1.0
        self._noise = self._drawn(NOISES, 1)[0]
        self._rest_inputs = self._rng.uniform(*REST_INPUTS, count)
        self._rest_output = self._rng.uniform(*REST_OUTPUTS)
        self._lines = [deque([0.0] * each) for each in dead_times]
        self._inner = self._outer = self._read_at = 0.0
        self.inputs = {f"u{index}": value for index, value in enumerate(self._rest_inputs)}
        self.seconds: list[float] = []

    def _drawn(self, ends: tuple[float, float], count: int) -> np.ndarray:
        return np.exp(self._rng.uniform(*np.log(ends), count))

    def read(self) -> dict[str, float]:
        self._read_at = time.thread_time()
        return self.inputs | {"y": self._rest_output + self._outer + self._noise * self._rng.normal()}

    def write(self, values: Mapping[str, float]) -> None:
        self.seconds.append(time.thread_time() - self._read_at)
        self.inputs = dict(values)
        for line, value, rest in zip(self._lines, values.values(), self._rest_inputs, strict=True):
            line.append(value - rest)
        drive = self._gains @ [line.popleft() for line in self._lines]
        self._inner += drive if self._integrates else (drive - self._inner) / self._lag
        self._outer += (self._inner - self._outer) / self._second_lag


def no_wait(pace: Pace) -> int:
    pace.sample += 1
    return 0


def tested(plant: Plant, samples: int, seed: int) -> ddkpc.Log | None:
    """Return the log of a step test, or None if it tripped."""
    content = {
        "dt": 1,
        "link": {"type": "python", "class": lambda: plant},
        "inputs": {name: {"min": 0, "max": FULL, "safe": 0} for name in plant.inputs},
        "outputs": {"y": {"trip": [0, FULL]}},
    }
    with patch.object(Pace, "wait", no_wait), contextlib.redirect_stderr(io.StringIO()):
        try:
            return rig.experiment(rig.Rig(content), samples, seed=seed, check=False).log
        except rig.Tripped:
            return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=5, help="plants of each kind and dead time")
    parser.add_argument("--samples", type=int, default=1000)
    given = parser.parse_args()
    rows = []
    seconds = []
    for dead_times in DEAD_TIMES:
        logs = []
        trips = dict.fromkeys(KINDS, 0)
        for kind in KINDS:
            for seed in range(given.first_seed, given.first_seed + given.runs):
                plant = Plant(kind, dead_times, seed)
                log = tested(plant, given.samples, seed)
                seconds += plant.seconds
                if log is None:
                    trips[kind] += 1
                else:
                    logs.append(log)
        input_spans = [np.ptp(log.u, axis=0).min() for log in logs]
        output_spans = [np.ptp(log.y) for log in logs]
        moves = [np.count_nonzero(np.diff(log.u, axis=0), axis=0).min() for log in logs]
        figures = [
            f"{np.median(each):.0f} ({min(each):.0f})" if logs else "" for each in (input_spans, output_spans, moves)
        ]
        rows.append([" and ".join(map(str, dead_times)), *trips.values(), *figures])
    header = ["Dead time", *(f"Trips: {kind}" for kind in KINDS), "Input span, %", "Output span, %", "Moves"]
    show(f"{given.runs} plants of each kind. Median (and least) of the runs that did not trip", header, rows)
    median, p99, worst = 1e3 * np.quantile(seconds, [0.5, 0.99, 1.0])
    print(f"\nCPU time per sample in ms: median {median:.2f}, 99th percentile {p99:.2f}, worst {worst:.2f}")


if __name__ == "__main__":
    main()
