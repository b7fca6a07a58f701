"""A random plant: dead times, curves on the inputs, mixing, a core and a lag per output, and curves on the outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from hard_plants import lag
from numpy.random import Generator

from casadi_ddkpc.support.buffered import Buffered

from . import blocks


@dataclass(frozen=True)
class Family:
    """What a kind of plant is drawn from.

    Attributes:
        first_cores, other_cores: For the first output, and for the rest.
        bent_share: The share of the inputs and outputs that have a static curve.
    """

    name: str
    first_cores: Sequence[Callable[[Generator], blocks.Core]]
    other_cores: Sequence[Callable[[Generator], blocks.Core]]
    bent_share: float = 0.0
    longest_delay: int = 6


STABLE_CORES = (*blocks.LINEAR_CORES, *blocks.NONLINEAR_CORES)
CURVES = Family("curves", STABLE_CORES, STABLE_CORES, bent_share=0.6)
DYNAMICS = Family("dynamics", blocks.NONLINEAR_CORES, blocks.NONLINEAR_CORES)
COUPLED = Family("coupled", blocks.COUPLED_CORES, blocks.COUPLED_CORES)
INTEGRATING = Family("integrating", [blocks.integrator], [blocks.integrator, blocks.tank, blocks.bilinear], 0.0, 4)
UNSTABLE = Family("unstable", [blocks.runaway], blocks.NONLINEAR_CORES, longest_delay=1)
# Seeds take these in turn, so that every range of seeds has the same mix.
FAMILIES = (CURVES, DYNAMICS, CURVES, COUPLED, CURVES, INTEGRATING, CURVES, COUPLED, CURVES, UNSTABLE)


def pick(rng: Generator, choices: Sequence[Callable]) -> Callable:
    return choices[rng.integers(len(choices))]


class RandomPlant:
    """Equations with inputs within ±1, which rest at zero.

    Attributes:
        delays: Each input's dead time, in samples.
        parts: The names of the curves and cores that were drawn.
        mixing: The drives of the cores from the bent inputs, shape (outputs, inputs).
        stabiliser: The gain from outputs to inputs that holds the plant during an experiment. Zero if it is stable.
        output: The outputs, from the state.
        advance: The next state and its outputs, from the state, the delayed inputs and the measured disturbance.
    """

    def __init__(self, rng: Generator, family: Family, inputs: int, outputs: int) -> None:
        self.family, self.inputs, self.outputs = family, inputs, outputs
        self.parts: list[str] = []
        self.delays = rng.integers(0, family.longest_delay + 1, inputs)
        self.mixing = _mixing(rng, inputs, outputs)
        valves = [self._curve(rng) for _ in range(inputs)]
        cores = [self._draw(rng, family.other_cores if number else family.first_cores) for number in range(outputs)]
        sensors = [self._curve(rng) for _ in range(outputs)]
        sensor_lags = rng.uniform(0.5, 2.5, outputs)
        on_disturbance = rng.uniform(-0.2, 0.2, outputs)
        on_disturbance[0] = blocks.either_sign(rng, 0.1, 0.2)
        self.stabiliser = -np.linalg.pinv(self.mixing) * [core.feedback for core in cores]

        acting, disturbance = ca.SX.sym("acting", inputs), ca.SX.sym("disturbance")
        lagged = ca.SX.sym("lagged", outputs)
        own = [ca.SX.sym("core", core.states) for core in cores]
        bent = ca.vertcat(*(valve(acting[number]) for number, valve in enumerate(valves)))
        drives = self.mixing @ bent + on_disturbance * disturbance
        next_lagged, next_own = [], []
        for number, core in enumerate(cores):
            states = core.advance(own[number], drives[number], own[number - 1][0])
            next_own += states
            next_lagged.append(lag(lagged[number], states[0], sensor_lags[number]))
        state = ca.vertcat(lagged, *own)
        following = ca.vertcat(*next_lagged, *next_own)
        self.output = ca.Function("output", [state], [ca.vertcat(*(sensors[i](lagged[i]) for i in range(outputs)))])
        y = self.output(following)
        self.states = state.numel()
        self.advance = ca.Function(
            "advance", [state, acting, disturbance], [following, y], ["x", "u", "d"], ["following", "y"]
        )

    def _draw(self, rng: Generator, choices: Sequence[Callable]) -> Callable:
        kind = pick(rng, choices)
        self.parts.append(kind.__name__)
        return kind(rng)

    def _curve(self, rng: Generator) -> blocks.Curve:
        bent = rng.random() < self.family.bent_share
        return self._draw(rng, blocks.BENT_CURVES if bent else [blocks.straight])


def _mixing(rng: Generator, inputs: int, outputs: int) -> np.ndarray:
    """Give each output an input of its own, of either sign, and let all others leak in. No drive exceeds 1."""
    mixing = rng.uniform(-0.4, 0.4, (outputs, inputs))
    np.fill_diagonal(mixing, 1.0)
    for spare in range(outputs, inputs):
        mixing[spare % outputs, spare] = rng.uniform(0.4, 0.8)
    mixing *= rng.choice([-1.0, 1.0], inputs)
    return mixing / np.abs(mixing).sum(axis=1, keepdims=True)


class Simulator:
    """Steps copies of a plant side by side from rest. Signals have the shape (channels, copies).

    Attributes:
        sent: The latest inputs, the newest last, shape (longest delay + 1, inputs, copies).
    """

    def __init__(self, plant: RandomPlant, copies: int = 1) -> None:
        self.plant = plant
        self._advance = Buffered(plant.advance.map(copies))
        self.state = np.zeros((plant.states, copies))
        self.sent = np.zeros((plant.delays.max() + 1, plant.inputs, copies))
        self.y = np.zeros((plant.outputs, copies))

    def step(self, u: np.ndarray, load: np.ndarray | float = 0.0, disturbance: float = 0.0) -> None:
        """Apply u[t] for one sample. The load, one value per input, adds to the inputs after their dead times."""
        self.sent[:-1] = self.sent[1:]
        self.sent[-1] = u
        delayed = self.sent[-1 - self.plant.delays, np.arange(self.plant.inputs)]
        given, found = self._advance.inputs, self._advance.outputs
        given["x"][:] = self.state.T.ravel()
        given["u"][:] = (delayed.T + load).ravel()
        given["d"][:] = disturbance
        self._advance.run()
        self.state = found["following"].reshape(-1, self.plant.states).T.copy()
        self.y = found["y"].reshape(-1, self.plant.outputs).T.copy()
