"""The parts that a random plant is drawn from. Signals are of the size 1, and time is in samples."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from hard_plants import dead_zone, lag, mass
from numpy.random import Generator

Curve = Callable[[ca.SX], ca.SX]


def either_sign(rng: Generator, low: float, high: float) -> float:
    return rng.choice([-1.0, 1.0]) * rng.uniform(low, high)


def straight(rng: Generator) -> Curve:
    return lambda v: v


def cubic(rng: Generator) -> Curve:
    slope = rng.uniform(0.15, 0.5)
    return lambda v: slope * v + (1 - slope) * v**3


def saturating(rng: Generator) -> Curve:
    sharpness = rng.uniform(1.2, 2.5)
    return lambda v: ca.tanh(sharpness * v) / np.tanh(sharpness)


def exponential(rng: Generator) -> Curve:
    rate = either_sign(rng, 0.7, 1.5)
    return lambda v: np.sign(rate) * (ca.exp(rate * v) - 1) / np.expm1(abs(rate))


def dead_band(rng: Generator) -> Curve:
    width = rng.uniform(0.1, 0.3)
    return lambda v: dead_zone(v, width)


def titration(rng: Generator) -> Curve:
    steepness = rng.uniform(4, 8)
    return lambda v: 0.7 * ca.tanh(steepness * v) + 0.3 * v


BENT_CURVES = (cubic, saturating, exponential, dead_band, titration)


class Core(NamedTuple):
    """The dynamics of one channel.

    Attributes:
        states: How many it has. The first is its output.
        advance: Returns the next states from its own, its drive, and the output of a neighbouring core.
        feedback: The proportional gain that holds it during an experiment, or 0 if it is stable.
    """

    states: int
    advance: Callable[[ca.SX, ca.SX, ca.SX], list[ca.SX]]
    feedback: float = 0.0


def first_order(rng: Generator) -> Core:
    time_constant = rng.uniform(3, 15)
    return Core(1, lambda x, drive, _: [lag(x[0], drive, time_constant)])


def two_time_scales(rng: Generator) -> Core:
    fast_time, slow_time = rng.uniform(2, 4), rng.uniform(12, 30)
    fast_share = rng.uniform(0.4, 0.7)

    def advance(x: ca.SX, drive: ca.SX, _: ca.SX) -> list[ca.SX]:
        fast = lag(x[0] - x[1], fast_share * drive, fast_time)
        slow = lag(x[1], (1 - fast_share) * drive, slow_time)
        return [fast + slow, slow]

    return Core(2, advance)


def bilinear(rng: Generator) -> Core:
    """As in a heat exchanger, the drive changes both the level and the speed."""
    time_constant = rng.uniform(3, 12)
    bend = either_sign(rng, 0.3, 0.55)
    return Core(1, lambda x, drive, _: [x[0] + (drive * (1 - bend * x[0]) - x[0]) / time_constant])


def tank(rng: Generator) -> Core:
    time_constant = rng.uniform(4, 12)

    def advance(x: ca.SX, drive: ca.SX, _: ca.SX) -> list[ca.SX]:
        outflow = (ca.sqrt(ca.fmax(1 + 1.3 * x[0], 1e-3)) - 1) / 0.65
        return [x[0] + (drive - outflow) / time_constant]

    return Core(1, advance)


def stiffening_spring(rng: Generator) -> Core:
    frequency = rng.uniform(0.15, 0.4)
    damping = rng.uniform(0.3, 1.2)
    stiffening = rng.uniform(0.5, 3)

    def advance(x: ca.SX, drive: ca.SX, _: ca.SX) -> list[ca.SX]:
        force = (1 + stiffening / 2) * drive
        return list(mass(x, lambda q, v: force - q - stiffening * q**3 - damping * v, frequency))

    return Core(2, advance)


def quadratic_drag(rng: Generator) -> Core:
    time_constant = rng.uniform(4, 12)
    drag = rng.uniform(0.6, 0.9)

    def advance(x: ca.SX, drive: ca.SX, _: ca.SX) -> list[ca.SX]:
        resistance = (1 - drag) * x[0] + drag * x[0] * ca.sqrt(x[0] ** 2 + 0.01)
        return [x[0] + (drive - resistance) / time_constant]

    return Core(1, advance)


def coupled_mass(rng: Generator) -> Core:
    """The neighbour sets its gain and its damping."""
    frequency = rng.uniform(0.15, 0.4)
    damping = rng.uniform(0.7, 2)
    on_gain, on_damping = either_sign(rng, 0.3, 0.6), either_sign(rng, 0.3, 0.6)

    def advance(x: ca.SX, drive: ca.SX, neighbour: ca.SX) -> list[ca.SX]:
        force = (1 + on_gain * ca.tanh(neighbour)) * drive
        friction = (1 + on_damping * ca.tanh(neighbour)) * damping
        return list(mass(x, lambda q, v: force - q - friction * v, frequency))

    return Core(2, advance)


def coupled_lag(rng: Generator) -> Core:
    """The neighbour sets its speed, and feeds it as in a reaction of second order."""
    time_constant = rng.uniform(4, 12)
    on_speed, feed = either_sign(rng, 0.3, 0.6), either_sign(rng, 0.2, 0.4)

    def advance(x: ca.SX, drive: ca.SX, neighbour: ca.SX) -> list[ca.SX]:
        loss = (1 + on_speed * ca.tanh(neighbour)) * x[0]
        return [x[0] + (drive + feed * ca.tanh(neighbour) ** 2 - loss) / time_constant]

    return Core(1, advance)


def integrator(rng: Generator) -> Core:
    """The level of a vessel whose cross-section varies."""
    rate = rng.uniform(0.03, 0.08)
    flare = either_sign(rng, 0.3, 0.6)
    return Core(1, lambda x, drive, _: [x[0] + rate * drive / (1 + flare * ca.tanh(2 * x[0]))], feedback=1.0)


def runaway(rng: Generator) -> Core:
    """It drives itself on, as an exothermic reaction does, but never harder than the input can."""
    time_constant = rng.uniform(8, 16)
    strength = rng.uniform(0.25, 0.4)
    return Core(1, lambda x, drive, _: [x[0] + (drive + strength * ca.sin(2 * x[0])) / time_constant], feedback=1.6)


LINEAR_CORES = (first_order, two_time_scales)
NONLINEAR_CORES = (bilinear, tank, stiffening_spring, quadratic_drag)
COUPLED_CORES = (coupled_mass, coupled_lag)
