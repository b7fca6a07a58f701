"""Small plants, logs and models that the tests share. Each model is fitted once per process."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum, QuadrupleTank
from casadi_ddkpc.studies import Scenario, record, simulate

ROOT = Path(__file__).parent.parent
EXACT = ["ipopt", "ipopt-exact", "newton", "native"]
FORMS = ["chained", "direct"]
RELAXED = ["gd", "fastgd", "lbfgsb", "nesterov"]
PENDULUM = {"Q": 10, "R_delta": 0.01, "u_min": -10, "u_max": 10}
RAW = {"trend": False, "standardize": False, "timing": "paper"}


class LinearPlant:
    """x+ = A x + B u + E d and y = C x + offset, with two inputs and two outputs."""

    A = np.array([[0.8, 0.2, 0.0], [-0.1, 0.7, 0.1], [0.0, 0.0, 0.5]])
    B = np.array([[0.5, 0.0], [0.1, 0.4], [0.0, 0.3]])
    C = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, 0.0]])
    offset = np.array([3.0, -2.0])
    rest_input = (0.0, 0.0)

    def reset(self):
        self.state = np.zeros(3)
        return self.offset.copy()

    def step(self, u):
        self.state = self.A @ self.state + self.B @ u
        return self.C @ self.state + self.offset


class Recurrence:
    """A plant with one input and one output, whose next output is rule(y, u) of the lists so far, the newest last."""

    rest_input = (0.0,)

    def __init__(self, rule, **parameters):
        self.rule, self.parameters = rule, {"gain": 1.0, "load": 0.0} | parameters

    def reset(self):
        self.y, self.u = [0.0] * 30, [0.0] * 30
        return np.zeros(1)

    def step(self, u):
        self.u.append(self.parameters["gain"] * float(np.ravel(u)[0]) + self.parameters["load"])
        self.y.append(self.rule(self.y, self.u))
        return np.array(self.y[-1:])

    def log(self, samples=600, hold=(1, 10), noise=0.002, seed=0):
        return record(self, ddkpc.excitation.levels(samples, -1, 1, hold=hold, seed=seed), noise=noise, seed=seed)


def cubic_valve(**parameters):
    """The gain changes sign twice over the input's range."""
    return Recurrence(lambda y, u: 0.7 * y[-1] + 0.3 * (3 * u[-1] ** 3 - 1.2 * u[-1]), **parameters)


@cache
def valve_model():
    return ddkpc.fit(cubic_valve().log(), horizon=6, budget=150, curves=False)


def wavy_valve():
    return Recurrence(lambda y, u: 0.7 * y[-1] + 0.3 * (u[-1] + 0.12 * np.sin(5 * u[-1])))


@cache
def wavy_model():
    return ddkpc.fit(wavy_valve().log(), 1, 6, budget=150, form="chained", curves=False)


def beyond_the_log(solver="native", **settings):
    """Run the wavy valve, which was logged with inputs up to 1, at set points that need up to 2.5."""
    controller = ddkpc.Controller(wavy_model(), 10, 0, 0.1, u_min=-3, u_max=3, solver=solver, **settings)
    return controller, swing(controller, (1.4, 2.2, -0.5, 1.8, 2.5) * 2, 30, wavy_valve(), noise=0.002)


def valve(u):
    """An equal-percentage valve."""
    return np.expm1(1.5 * u) / 2


def titration(x):
    return 0.7 * np.tanh(3 * x) + 0.3 * x


class CurvedPlant:
    """Two coupled lags. The first input is a valve, the first output a titration, and the other two are straight.

    Args:
        drag: Above 0, it makes the dynamics nonlinear too.
    """

    rest_input = (0.0, 0.0)

    def __init__(self, drag=0.0, gain=1.0, load=0.0):
        self.parameters = {"drag": drag, "gain": gain, "load": load}

    def reset(self):
        self.state = np.zeros(2)
        return np.zeros(2)

    def step(self, u):
        drag, gain, load = self.parameters.values()
        drives = gain * np.array([[0.8, 0.2], [-0.3, 0.8]]) @ [valve(u[0]), u[1]] + load
        self.state = self.state + [0.25, 0.35] * (drives - self.state - drag * self.state[::-1] * self.state)
        return np.array([titration(self.state[0]), self.state[1]])


@cache
def curved_log(drag=0.0, seed=0):
    signal = ddkpc.excitation.levels(600, [-1, -1], [1, 1], hold=(1, 10), seed=seed)
    return record(CurvedPlant(drag), signal, noise=0.003, seed=seed)


@cache
def curved_model(core="linear"):
    """Curves around a "linear" core, or around one with a "kernel"."""
    model = ddkpc.fit(curved_log(drag=0.5 * (core == "kernel")), 2, 6, budget=100, form="chained")
    assert model.curves
    assert (model.kernel is not None) == (core == "kernel")
    return model


CORES = ["linear", "kernel"]


def delayed_lag(delay=3, **parameters):
    """A lag behind a dead time. Its brisk loop hunts once the gain has tripled."""
    return Recurrence(lambda y, u: 0.85 * y[-1] + 0.15 * u[-1 - delay], **parameters)


@cache
def delayed_model():
    return ddkpc.fit(delayed_lag().log(hold=(2, 20)), 5, 14, kernel=None, form="chained")


def meals(samples):
    """Pulses of one sample."""
    return (np.arange(samples) % 50 == 20) * np.random.default_rng(0).uniform(5, 10, samples)


def meal_plant():
    """A meal raises the output, and a dose lowers it. Return its step from both to the next output."""
    state = np.zeros(4)

    def step(dose, meal):
        state[:] += [0.2, 0.2, 0.4, 0.12] * (np.array([dose, state[0], meal, state[2]]) - state)
        return state[3] - state[1]

    return step


@cache
def meal_model():
    step, eaten = meal_plant(), meals(800)
    doses = 0.7 * eaten + ddkpc.excitation.levels(800, hold=(3, 20))[:, 0]
    y = [0.0, *map(step, doses[:-1], eaten)] + 0.001 * np.random.default_rng(1).standard_normal(800)
    return ddkpc.fit(ddkpc.Log(doses, y, d=eaten), 5, 20, kernel=None, form="chained")


def meal_loop(controller, disturbances):
    """Return the outputs for a set point of zero. Each disturbance may be a forecast."""
    step, y = meal_plant(), [0.0]
    for each in disturbances:
        y.append(step(controller.step(y[-1], 0.0, disturbance=each)[0], np.ravel(each)[0]))
    return np.array(y)


def unstable_plant(**parameters):
    return Recurrence(lambda y, u: 2.0 * y[-1] - 0.96 * y[-2] + 0.1 * u[-1], **parameters)


@cache
def balanced_log(noise=0.003):
    """The unstable plant under a PD controller, with an added signal."""
    plant = unstable_plant()

    def feedback(row, y):
        change, feedback.last = y - getattr(feedback, "last", y), y
        return -2 * y - 6 * change

    return record(plant, ddkpc.excitation.levels(500, -1, 1, hold=(1, 12)), noise=noise, feedback=feedback)


def in_form(model, form):
    """The chained model that `fit` chose, or its direct twin."""
    assert model.form == "chained"
    return model if form == "chained" else model.direct


class LoadedPendulum(Pendulum):
    """A pendulum whose load torque follows a list, and is measured."""

    def __init__(self, loads):
        super().__init__()
        self.loads = np.ravel(loads)

    @property
    def disturbance(self):
        return self.loads[self.sample]

    def reset(self):
        self.sample = 0
        return super().reset()

    def step(self, u):
        self.parameters["load"] = self.disturbance
        self.sample += 1
        return super().step(u)


@cache
def pendulum_log(samples=500, noise=0.005, seed=0):
    return record(
        Pendulum(), ddkpc.excitation.levels(samples, -6.5, 6.5, hold=(2, 10), seed=seed), noise=noise, seed=seed
    )


@cache
def pendulum_model(budget=150, **settings):
    return ddkpc.fit(pendulum_log(), past=3, horizon=8, budget=budget, curves=False, **settings)


@cache
def tank_model():
    log = record(QuadrupleTank(), ddkpc.excitation.levels(400, [1, 1], [5, 5], hold=(2, 12)), noise=0.02)
    return ddkpc.fit(log, past=2, horizon=5, budget=100, curves=False)


def charger(current=1.0):
    """A charge that only rises, and a temperature that follows the current."""
    plant = LinearPlant()
    plant.A, plant.B, plant.C = np.diag([1.0, 0.92, 0.0]), np.array([[0.01], [0.08 * current], [0.0]]), np.eye(2, 3)
    plant.offset, plant.rest_input, plant.output_names = np.zeros(2), (0.0,), ("charge", "temp (K)")
    return plant


@cache
def charger_model(horizon=10):
    signals = [ddkpc.excitation.levels(170, 0, 1, hold=(2, 12), seed=seed) for seed in range(3)]
    logs = [record(charger(), each, noise=0.003, seed=seed) for seed, each in enumerate(signals)]
    return ddkpc.fit(logs, 4, horizon, kernel=None)


class Sump(Recurrence):
    """A level that rises by itself, and falls while an on/off pump runs."""

    input_names, output_names, dt = ("pump",), ("level",), 0.02

    def __init__(self, **parameters):
        super().__init__(lambda y, u: y[-1] + 0.08 - 0.3 * u[-1], **parameters)


@cache
def sump_model(horizon=12):
    edges = ddkpc.excitation.levels(600, -1, 1, hold=(3, 12))
    log = record(Sump(), np.zeros(600), noise=0.01, feedback=lambda row, level: level > edges[row])
    return ddkpc.fit(log, 3, horizon, kernel=None)


class Analysed:
    """Two coupled lags. The tests have the second one measured only now and then."""

    input_names, output_names, rest_input, dt = ("feed", "steam"), ("temp", "purity"), (0.0, 0.0), 0.02

    def __init__(self, gain=1.0, load=0.0):
        self.parameters = {"gain": gain, "load": load}

    def reset(self):
        self.state = np.zeros(2)
        return self.state.copy()

    def step(self, u):
        driven = np.array([[1, 0.3], [-0.4, 1]]) @ (self.parameters["gain"] * np.array(u) + self.parameters["load"])
        self.state += [0.2, 0.1] * (driven - self.state)
        return self.state.copy()


def analysed_log(every, samples=800, seed=0):
    signal = ddkpc.excitation.levels(samples, [-1, -1], [1, 1], hold=(2, 20), seed=seed)
    return record(Analysed(), signal, noise=ddkpc.studies.Noise(0.01, every=[1, every]), seed=seed)


@cache
def analysed_model(every=10):
    return ddkpc.fit(analysed_log(every), 3, 12, kernel=None, form="chained")


@cache
def linear_log(noise=0.0):
    return record(LinearPlant(), ddkpc.excitation.levels(200, [-1, -1], [1, 1], hold=(1, 3)), noise=noise)


@cache
def loaded_log():
    loads = ddkpc.excitation.levels(600, -2, 2, hold=(3, 15), seed=9)
    return record(LoadedPendulum(loads), ddkpc.excitation.levels(600, -5, 5, hold=(2, 10)), noise=0.002)


@cache
def loaded_model():
    return ddkpc.fit(loaded_log(), past=3, horizon=8, budget=150, curves=False)


def pendulum_controller(solver="newton", model=None, **settings):
    """A controller that has been reset to the pendulum at rest."""
    controller = ddkpc.Controller(model or pendulum_model(), solver=solver, **PENDULUM | settings)
    controller.reset(np.zeros(controller.past), np.zeros(controller.past))
    return controller


def drive(controller, plant, y, goals):
    """Continue a closed loop from the measurement y. Return the inputs, and the last measurement."""
    inputs = []
    for goal in goals:
        inputs.append(controller.step(y, goal))
        y = plant.step(inputs[-1])
    return np.array(inputs), y


def swing(controller, goals=(0.6, -0.8), hold=30, plant=None, **settings):
    return simulate(plant or Pendulum(), controller, np.repeat(goals, hold, axis=0), **settings)


SMALL_SCENARIO = """
[plant]
name = "pendulum"
[noise]
relative = 0.01
[excitation]
signal = "levels"
samples = 200
low = -5
high = 5
[fit]
past = 2
horizon = 5
budget = 60
[control]
Q = 10
solver = "newton"
[reference]
levels = [0.3, -0.2]
hold = 15
[controllers.default]
[controllers.true_model]
type = "true-model"
"""


def small_scenario(folder=".", **changes):
    """The scenario above, with changes whose keys have "__" for dots."""
    scenario = Scenario(tomllib.loads(SMALL_SCENARIO), "small", folder)
    return scenario.changed({key.replace("__", "."): value for key, value in changes.items()})
