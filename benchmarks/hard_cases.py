"""Experiments that users really make, each with a closed-loop task to judge its predictor by."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import casadi as ca
import hard_plants as plants
import numpy as np
import scipy.signal

from casadi_ddkpc import Log, excitation
from casadi_ddkpc.plants import Drifting
from casadi_ddkpc.studies import Noise, Run, TrueModelMPC, record, simulate
from casadi_ddkpc.support.threads import single_threaded

# Staircases that end far out. Between set points of alternating sign, aiming short would save on every next step.
LEVELS = (0.2, 0.4, 0.5, 0.0, -0.3, -0.4, -0.6)
OTHER_LEVELS = (-0.1, -0.4, -0.3, 0.1, 0.2, 0.5, 0.55)
REST = 40


def random_levels(hold: tuple[int, int], size: float = 1.0) -> Callable[..., Log]:
    """Return an open-loop experiment."""

    def experiment(plant: Any, samples: int, noise: Noise, seed: int) -> Log:
        limit = np.full(len(plant.rest_input), size)
        return record(plant, excitation.levels(samples, -limit, limit, hold=hold, seed=seed), noise=noise, seed=seed)

    return experiment


def smooth_inputs(bandwidth: float) -> Callable[..., Log]:
    """Return an open-loop experiment with no fast moves."""

    def experiment(plant: Any, samples: int, noise: Noise, seed: int) -> Log:
        signal = excitation.multisine(samples, -1, 1, bandwidth=bandwidth, seed=seed)
        return record(plant, signal, noise=noise, seed=seed)

    return experiment


def filtered_noise(bandwidth: float) -> Callable[..., Log]:
    """Return an open-loop experiment with noise that has passed a steep low-pass filter."""

    def experiment(plant: Any, samples: int, noise: Noise, seed: int) -> Log:
        shocks = np.random.default_rng([seed, 98]).standard_normal(samples)
        signal = scipy.signal.lfilter(*scipy.signal.butter(4, bandwidth), shocks)
        return record(plant, signal / np.abs(signal).max(), noise=noise, seed=seed)

    return experiment


def under_pi(proportional: float, integral: float, load: float) -> Callable[..., Log]:
    """Return normal operation: a PI controller follows set points, with no added signal, while a load wanders."""

    def experiment(plant: Any, samples: int, noise: Noise, seed: int) -> Log:
        goals, total = excitation.levels(samples, -0.7, 0.7, hold=(15, 50), seed=seed), 0.0
        shocks = np.random.default_rng([seed, 99]).standard_normal(samples + 1)
        loads = load * scipy.signal.lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], shocks)

        def control(row: int, y: Any) -> Any:
            nonlocal total
            total = np.clip(total + integral * (goals[row] - y), -1, 1)
            return np.clip(total + proportional * (goals[row] - y), -1, 1)

        loaded = Drifting(plant, {"load": lambda sample, _: loads[sample]})
        return record(loaded, np.zeros(samples), noise=noise, seed=seed, feedback=control)

    return experiment


def balanced(plant: Any, samples: int, noise: Noise, seed: int) -> Log:
    """Log the cart-pole under state feedback on differenced readings, with moving set points and an added signal."""
    goals, last = excitation.levels(samples, -0.4, 0.4, hold=(30, 80), seed=seed + 500)[:, 0], None

    def control(row: int, y: Any) -> Any:
        nonlocal last
        speed, last = (y - (last if row else y)) / plant.dt, y.copy()
        return 0.5 * (y[0] - goals[row]) + 5.0 * y[1] + 0.6 * speed[0] + 0.8 * speed[1]

    signal = excitation.levels(samples, -0.3, 0.3, hold=(1, 4), seed=seed)
    return record(plant, signal, noise=noise, seed=seed, feedback=control)


@dataclass(frozen=True, eq=False)
class Case:
    """A plant, its experiment and its task.

    Attributes:
        noise: As a share of the clean log's standard deviation, in the log and in the loop.
        horizon, starts: Those of the true-model MPC.
        control: The weights, which also define the cost, and the limits.
        offset_free: Whether the task needs offset correction, because the log cannot show the plant's level.
    """

    plant: Callable[..., Any]
    experiment: Callable[..., Log]
    samples: int = 1000
    noise: float = 0.01
    levels: Any = LEVELS
    hold: int = 50
    horizon: int = 25
    starts: int = 5
    control: dict[str, Any] = field(default_factory=lambda: {"Q": 10, "R_delta": 0.1, "u_min": -1, "u_max": 1})
    offset_free: bool = False

    @cache  # noqa: B019
    def log(self, seed: int) -> tuple[Log, Noise]:
        """Return the log and its noise."""
        noise = Noise(self.noise * self.experiment(self.plant(), self.samples, Noise(), seed).y.std(axis=0))
        return self.experiment(self.plant(), self.samples, noise, seed), noise

    def run(self, controller: Any, seed: int, plant: Any = None, aim: float = 1.0) -> Run:
        """Close the loop. The controller is given `aim` times the set points, and is judged by the real ones."""
        goals, noise = np.repeat(self.levels, self.hold, axis=0), self.log(seed)[1]
        with single_threaded():
            run = simulate(plant or self.plant(), controller, aim * goals, noise=noise, seed=seed, rest=REST)
        return replace(run, reference=run.reference / aim)

    def cost(self, run: Run) -> float:
        """Return the cost of a run, which is infinite if it ended early."""
        return np.inf if run.error else run.cost(self.control["Q"], 0, self.control["R_delta"])

    def best_run(self, plant: Any = None, aim: float = 1.0) -> Run:
        """Run the true-model MPC with many starts. It sees no noise, so one run serves every seed."""
        plant = plant or self.plant()
        return self.run(TrueModelMPC(plant, self.horizon, starts=self.starts, **self.control), 0, plant, aim)


def _levels(outputs: int) -> Any:
    staircases = np.array([LEVELS, OTHER_LEVELS])
    return np.vstack([staircases, -staircases])[:outputs].T


CASES = {
    "dead time": Case(plants.delayed(8, 6), random_levels((2, 15))),
    "dead zone": Case(plants.hammerstein(lambda u: plants.dead_zone(u, 0.3), 5), random_levels((2, 12))),
    "friction": Case(plants.with_friction(0.25), random_levels((2, 15))),
    "hysteresis": Case(plants.with_backlash(0.1, 5), random_levels((2, 12))),
    "inverse response": Case(plants.inverse_response(2, 8), random_levels((2, 20)), horizon=40),
    "integrator": Case(plants.integrator(0.08, 3), random_levels((2, 10)), levels=np.multiply(LEVELS, 2), hold=100),
    "fast sampling": Case(plants.two_lags(15, 30), random_levels((10, 80)), hold=150, horizon=50),
    "four by four": Case(plants.coupled(4, 0.3), random_levels((2, 15)), levels=0.8 * _levels(4), horizon=15),
    "250 samples": Case(plants.oscillator(0.35), random_levels((2, 10)), samples=250),
    "5 % noise": Case(plants.two_lags(3, 6), random_levels((2, 20)), noise=0.05),
    "smooth inputs": Case(plants.two_lags(3, 8), smooth_inputs(0.1)),
    "tank under PI": Case(plants.draining_tank(10), under_pi(2.0, 0.2, 0.1), offset_free=True),
    "oscillator under PI": Case(plants.oscillator(0.3, 1.0), under_pi(0.6, 0.12, 0.1), offset_free=True),
    "cart-pole under feedback": Case(
        plants.CartPole,
        balanced,
        levels=np.outer(LEVELS, [0.6, 0]),
        hold=80,
        horizon=40,
        starts=0,  # Under any held input the pole falls.
        control={"Q": [10, 10], "R_delta": 1.0, "u_min": -1, "u_max": 1},
    ),
}

# Plants and experiments that no rule was developed on.
OTHERS = {
    "long dead time": Case(plants.delayed(14, 10), random_levels((3, 25)), hold=75, horizon=35),
    "equal-percentage valve": Case(
        plants.two_lags(2, 7, lambda u: (ca.exp(1.3 * u) - 1) / 1.2),
        random_levels((2, 15)),
        levels=(-0.2, -0.4, 0.1, 0.3, 0.8, 1),
    ),
    "light damping": Case(plants.oscillator(0.25, 0.2, 0.5), random_levels((2, 12), 0.7), horizon=30),
    "heat exchanger": Case(plants.heat_exchanger(6), random_levels((2, 15)), levels=np.multiply(LEVELS, 0.6)),
    "saturating sensor": Case(plants.wiener(lambda x: ca.tanh(1.8 * x) / 1.2, 7), random_levels((2, 20))),
    "three by three": Case(plants.coupled(3, -0.4), random_levels((2, 15)), 700, levels=0.6 * _levels(3), horizon=15),
    "slow integrator, 3 % noise": Case(plants.integrator(0.03, 6), random_levels((3, 20)), noise=0.03, hold=200),
    "filtered noise": Case(plants.oscillator(0.25, 0.8), filtered_noise(0.08)),
    "lags under PI": Case(plants.two_lags(3, 10), under_pi(1.5, 0.12, 0.1), offset_free=True),
}
