"""Plants with the faults that real ones have. Inputs lie within ±1, and `gain` and `load` act on them.

Kinks are rounded off over a few hundredths of the range, so that the true-model MPC can solve for them.
"""

import casadi as ca
import numpy as np

from casadi_ddkpc.plants import EquationPlant


def plant_class(advance, states, inputs=1, outputs=1, **parameters):
    """Return an `EquationPlant` class for x[t+1] = advance(x, u, parameters), whose first states are measured."""

    class Discrete(EquationPlant):
        defaults = {"gain": 1.0, "load": 0.0, **parameters}
        input_names = tuple(f"u{number + 1}" for number in range(inputs))
        output_names = tuple(f"y{number + 1}" for number in range(outputs))
        rest_input, rest_state, dt = (0.0,) * inputs, (0.0,) * states, 1.0

        def derivative(self, x, u, p):
            raise NotImplementedError

        def advance(self, x, u, p):
            return ca.vertcat(*advance(x, p["gain"] * u + p["load"], p))

    return Discrete


def lag(x, u, samples):
    """Return the next value of a first-order lag with unit gain."""
    return u + (x - u) * np.exp(-1 / samples)


def dead_zone(u, width):
    """Return a function with a gain of zero within ±width, and the values ±1 at ±1."""
    return (u + (ca.sqrt((u - width) ** 2 + 4e-4) - ca.sqrt((u + width) ** 2 + 4e-4)) / 2) / (1 - width)


def mass(x, force, step, substeps=4):
    """Return the next position and velocity under force(position, velocity)."""
    position, velocity = x[0], x[1]
    for _ in range(substeps):
        velocity += step / substeps * force(position, velocity)
        position += step / substeps * velocity
    return position, velocity


def delayed(samples, time_constant):
    """Return a lag behind a curved valve and a dead time."""

    def advance(x, u, p):
        return lag(x[0], x[samples] + 0.2 * x[samples] ** 2, time_constant), u, x[1:samples]

    return plant_class(advance, samples + 1)


def hammerstein(valve, time_constant):
    """Return a lag behind a static valve."""
    return plant_class(lambda x, u, p: [lag(x[0], valve(u), time_constant)], 1)


def oscillator(step, damping=0.6, hardening=1.0):
    """Return a mass on a hardening spring."""
    return plant_class(
        lambda x, u, p: mass(x, lambda q, v: 1.5 * u - q - hardening * q**3 - damping * v, step),
        2,
    )


def with_friction(level, step=0.3):
    """Return a mass on a spring, with Coulomb friction."""
    return plant_class(
        lambda x, u, p: mass(x, lambda q, v: 1.5 * u - q - 0.6 * v - level * ca.tanh(v / 0.05), step, 8),
        2,
    )


def with_backlash(width, time_constant):
    """Return a lag behind a linkage with play, whose position is not measured."""

    def advance(x, u, p):
        position = x[1] + (1 - width) * dead_zone(u - x[1], width)
        return lag(x[0], position, time_constant), position

    return plant_class(advance, 2)


def inverse_response(fast, slow):
    """Return a slow lag minus a fast one, so that the output first goes the wrong way."""

    def advance(x, u, p):
        strong, weak = lag(x[1], 1.8 * ca.tanh(u), slow), lag(x[2], 0.7 * u, fast)
        return strong - weak, strong, weak

    return plant_class(advance, 3)


def integrator(rate, time_constant):
    """Return a level that is filled through a saturating, lagging valve."""

    def advance(x, u, p):
        flow = lag(x[1], ca.tanh(1.2 * u), time_constant)
        return x[0] + rate * flow, flow

    return plant_class(advance, 2)


def coupled(count, coupling):
    """Return a ring of lags, each with its own curved valve, that leak into their neighbours."""

    def advance(x, u, p):
        valves = [u[i] + 0.15 * (-1) ** i * u[i] ** 2 + coupling * u[i - 1] for i in range(count)]
        return [lag(x[i], valves[i] + 0.25 * ca.tanh(x[(i + 1) % count]), 4 + 2 * i) for i in range(count)]

    return plant_class(advance, count, count, count)


def two_lags(first, second, valve=lambda u: u + 0.25 * u**2):
    """Return two lags in series behind a curved valve."""

    def advance(x, u, p):
        inner = lag(x[1], valve(u), first)
        return lag(x[0], inner, second), inner

    return plant_class(advance, 2)


def draining_tank(time_constant):
    """Return a tank whose outflow grows with the root of its level, behind a lagging pump."""

    def advance(x, u, p):
        pumped = lag(x[1], u, 2)
        return x[0] + (pumped - 3.2 * (ca.sqrt(ca.fmax(1 + x[0] / 1.6, 1e-3)) - 1)) / time_constant, pumped

    return plant_class(advance, 2)


def heat_exchanger(time_constant):
    """Return a temperature that a flow of coolant pulls down, so that the gain and the speed vary together."""

    def advance(x, u, p):
        flow = lag(x[1], u, 2)
        return x[0] + ((1.2 - x[0]) - (1 - 0.85 * flow) * (x[0] + 1.2)) / (2 * time_constant), flow

    return plant_class(advance, 2)


def wiener(sensor, time_constant):
    """Return two lags ahead of a curved sensor."""

    def advance(x, u, p):
        inner = lag(x[2], u, 2)
        outer = lag(x[1], inner, time_constant)
        return sensor(outer), outer, inner

    return plant_class(advance, 3)


def sign_changing_reactor(step):
    """Return the reactions A → B → C with B measured. Its yield peaks at a middle flow, and is lowest at the least."""
    rest_feed, rest_product = 1.1 / 2.1, 1.1 / 2.1**2

    def advance(x, u, p):
        flow, product, feed = 1.1 + u, x[0] + rest_product, x[1] + rest_feed
        for _ in range(8):
            product += step / 8 * (feed - (1 + flow) * product)
            feed += step / 8 * (flow * (1 - feed) - feed)
        return product - rest_product, feed - rest_feed

    return plant_class(advance, 2)


class CartPole(EquationPlant):
    """MuJoCo's InvertedPendulum-v5, which does the stepping. Its equations are here for the true-model MPC."""

    defaults = {"gain": 1.0, "load": 0.0}
    input_names, output_names = ("force",), ("cart", "pole")
    rest_input, rest_state, dt = (0.0,), (0.0, -1 / 600, 0.0, 0.0), 0.04

    def __init__(self, **parameters):
        import gymnasium

        self.environment = gymnasium.make("InvertedPendulum-v5").unwrapped
        super().__init__(**parameters)

    def derivative(self, x, u, p):
        model = self.environment.model
        cart, pole = model.body_mass[1:]
        moment, angle = pole * np.linalg.norm(model.body_ipos[2]), x[1] - self.rest_state[1]
        inertia = ca.blockcat(
            [
                [cart + pole, moment * ca.cos(angle)],
                [moment * ca.cos(angle), model.body_inertia[2, 0] + moment**2 / pole],
            ]
        )
        push = 100 * (p["gain"] * u + p["load"]) + moment * ca.sin(angle) * x[3] ** 2
        return ca.vertcat(x[2:], ca.solve(inertia, ca.vertcat(push, 9.81 * moment * ca.sin(angle)) - x[2:]))

    def reset(self):
        self.environment.reset(seed=0)
        self.environment.set_state(self.initial_state[:2], self.initial_state[2:])
        return super().reset()

    def step(self, u):
        self.state = self.environment.step(self.parameters["gain"] * np.ravel(u) + self.parameters["load"])[0]
        return self.state[:2].copy()
