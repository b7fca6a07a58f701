"""What a seed gives: a plant, the log of an experiment on it, and a closed-loop run to judge controllers by."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.signal
from numpy.random import Generator

from casadi_ddkpc import Log, excitation

from .plant import FAMILIES, RandomPlant, Simulator

SAMPLES_PER_INPUT, MOST_SAMPLES = 1000, 5000
# The shares of the plants that have each feature. A spare input takes two inputs or more, and PI a stable plant.
SPARE_INPUT, UNDER_PI, WANDERING_LOAD, MEASURED_DISTURBANCE, QUANTISED = 0.2, 0.2, 1 / 3, 0.2, 0.15
LOAD_POLE = 0.995
# Each large step is followed by a small one. They are held so long that aiming short of them does not pay.
LARGE_STEPS, HOLD = 4, 150
SETTLING_SAMPLES = 250
CANDIDATE_SET_POINTS = 60

Policy = Callable[[int, np.ndarray, Simulator], np.ndarray]


@dataclass(frozen=True)
class Conditions:
    """What acts on a plant in each row.

    Attributes:
        load: Unmeasured, shape (rows, inputs).
        disturbance: Measured, shape (rows,).
        noise: Of variance 1, shape (rows, outputs).
    """

    load: np.ndarray
    disturbance: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True)
class Record:
    """Row t holds the reading of y[t], the input u[t], and the true y[t+1]. Each has shape (rows, channels, copies)."""

    readings: np.ndarray
    u: np.ndarray
    y: np.ndarray


class Case:
    """One plant with its log and its run.

    Args:
        inputs: By default 1, 2 or 3, in turn.
    """

    def __init__(self, seed: int, inputs: int | None = None) -> None:
        self.seed = seed
        inputs = inputs or 1 + seed % 3
        rng = self._rng(0)
        has_spare_input = rng.random() < SPARE_INPUT and inputs > 1
        self.plant = RandomPlant(rng, FAMILIES[seed % len(FAMILIES)], inputs, inputs - has_spare_input)
        self.under_pi = rng.random() < UNDER_PI and not self.plant.stabiliser.any()
        self.load_size = rng.uniform(0.03, 0.08) if rng.random() < WANDERING_LOAD else 0.0
        self.has_disturbance = rng.random() < MEASURED_DISTURBANCE
        self.noise_share = 0.003 * 10 ** rng.random()
        self.quantum_share = rng.uniform(0.03, 0.1) if rng.random() < QUANTISED else 0.0

    def _rng(self, stream: int) -> Generator:
        return np.random.default_rng([self.seed, stream])

    @property
    def features(self) -> list[str]:
        """The names of what this case has."""
        has = {
            "log under PI": self.under_pi,
            "wandering load": self.load_size > 0,
            "measured disturbance": self.has_disturbance,
            "spare input": self.plant.inputs > self.plant.outputs,
            "quantised sensor": self.quantum_share > 0,
        }
        return [name for name, present in has.items() if present]

    @cached_property
    def _log_conditions(self) -> Conditions:
        rng, rows = self._rng(4), min(SAMPLES_PER_INPUT * self.plant.inputs, MOST_SAMPLES)
        shocks = rng.standard_normal((rows, self.plant.inputs))
        load = scipy.signal.lfilter([np.sqrt(1 - LOAD_POLE**2)], [1, -LOAD_POLE], shocks, axis=0)
        disturbance = _levels(rng, rows, 1, (5, 60)).ravel()
        noise = rng.standard_normal((rows, self.plant.outputs))
        return Conditions(self.load_size * load, self.has_disturbance * disturbance, noise)

    def _simulate(self, policy: Policy, conditions: Conditions, spread: np.ndarray | None, copies: int = 1) -> Record:
        """Run a policy. The sensors' noise and steps are shares of `spread`, and absent without it."""
        simulator, rows = Simulator(self.plant, copies), []
        for row, noise in enumerate(conditions.noise):
            reading = simulator.y if spread is None else self._read(simulator.y, noise[:, None], spread[:, None])
            u = np.clip(policy(row, reading, simulator), -1, 1)
            simulator.step(u, conditions.load[row], conditions.disturbance[row])
            rows.append((reading, u, simulator.y))
        return Record(*map(np.array, zip(*rows, strict=True)))

    def _read(self, y: np.ndarray, noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
        noisy = y + self.noise_share * spread * noise
        quantum = self.quantum_share * spread
        return quantum * np.round(noisy / quantum) if self.quantum_share else noisy

    def _experiment(self, spread: np.ndarray | None) -> Record:
        experiment = _pi_control if self.under_pi else _step_test
        policy = experiment(self._rng(1), self.plant, len(self._log_conditions.noise))
        return self._simulate(policy, self._log_conditions, spread)

    @cached_property
    def _clean_spread(self) -> np.ndarray:
        return self._experiment(None).y[..., 0].std(axis=0)

    @cached_property
    def log(self) -> Log:
        """All that a controller may learn from."""
        record = self._experiment(self._clean_spread)
        measured = self._log_conditions.disturbance if self.has_disturbance else None
        return Log(record.u[..., 0], record.readings[..., 0], d=measured)

    @cached_property
    def set_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The commands, and the outputs at which the stabilised plant rests under them, in rows.

        So each set point can be reached. Of many random ones, the first that lie well within the log are taken.
        """
        rng, shape = self._rng(2), (self.plant.inputs, CANDIDATE_SET_POINTS)
        large = rng.uniform(-0.65, 0.65, shape) * rng.uniform(0.5, 1, CANDIDATE_SET_POINTS)
        commands = np.stack([large, large + rng.uniform(-0.12, 0.12, shape)], axis=2).reshape(shape[0], -1)
        simulator = Simulator(self.plant, commands.shape[1])
        for _ in range(SETTLING_SAMPLES):
            simulator.step(np.clip(commands + self.plant.stabiliser @ simulator.y, -1, 1))
        outputs = simulator.y.T
        low, high = np.quantile(self.log.y, [0.03, 0.97], axis=0)
        outside = np.abs(outputs - outputs.clip(low, high)).reshape(CANDIDATE_SET_POINTS, -1).max(axis=1)
        pairs = np.argsort(outside, kind="stable")[:LARGE_STEPS]
        chosen = (2 * pairs[:, None] + [0, 1]).ravel()
        return commands.T[chosen], outputs[chosen]

    @cached_property
    def reference(self) -> np.ndarray:
        """Row t is the goal for y[t+1]."""
        return np.repeat(self.set_points[1], HOLD, axis=0)

    @cached_property
    def conditions(self) -> Conditions:
        """Those of the run. The measured disturbance steps once in the first half of each set point.

        The load stays where the log left it. If it went on wandering, only the yardstick could follow it.
        """
        rng, rows = self._rng(3), len(self.reference)
        load = np.tile(self._log_conditions.load[-1], (rows, 1))
        levels = np.repeat(rng.uniform(-0.7, 0.7, 2 * LARGE_STEPS), HOLD)
        disturbance = np.append(np.zeros(HOLD // 3), levels)[:rows]
        noise = rng.standard_normal((rows, self.plant.outputs))
        return Conditions(load, self.has_disturbance * disturbance, noise)

    def run(self, policy: Policy, copies: int = 1) -> Record:
        """Close the loop from rest. The policy takes the row, the reading and the simulator, and returns the input."""
        return self._simulate(policy, self.conditions, self._clean_spread, copies)


def _levels(rng: Generator, rows: int, channels: int, hold: tuple[int, int]) -> np.ndarray:
    ones = np.ones(channels)
    return excitation.levels(rows, -ones, ones, hold=hold, seed=int(rng.integers(2**31)))[..., None]


def _step_test(rng: Generator, plant: RandomPlant, rows: int) -> Policy:
    """Return random levels, which are added to proportional feedback if the plant needs that."""
    signal = _levels(rng, rows, plant.inputs, (2, int(rng.integers(15, 40))))
    return lambda row, reading, _: signal[row] + plant.stabiliser @ reading


def _pi_control(rng: Generator, plant: RandomPlant, rows: int) -> Policy:
    """Return normal operation: decoupled PI loops follow set points, half of the time with a small added signal."""
    goals = 0.6 * _levels(rng, rows, plant.outputs, (15, 50))
    # Without one, a spare input would only repeat the others.
    adds_signal = rng.random() < 0.5 or plant.inputs > plant.outputs
    added = 0.15 * adds_signal * _levels(rng, rows, plant.inputs, (2, 12))
    decoupler = np.linalg.pinv(plant.mixing)
    proportional = rng.uniform(0.3, 0.6)
    integral_gain = 0.3 / (plant.delays.max() + 6)
    integral = np.zeros((plant.inputs, 1))

    def control(row: int, reading: np.ndarray, _: Simulator) -> np.ndarray:
        error = decoupler @ (goals[row] - reading)
        integral[:] = np.clip(integral + integral_gain * error, -1, 1)
        return integral + proportional * error + added[row]

    return control
