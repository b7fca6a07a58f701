"""Nonlinear plants from the textbooks. In each, `gain` scales the input's effect and `load` adds to the input."""

from collections.abc import Mapping

import casadi as ca

from .base import EquationPlant


class Pendulum(EquationPlant):
    """A damped pendulum of 1 kg on 1 m, driven by a torque. The angle is zero when it hangs."""

    defaults = {"gravity": 9.81, "damping": 1.0, "gain": 1.0, "load": 0.0}
    input_names = ("torque (N m)",)
    output_names = ("angle (rad)",)
    rest_input = (0.0,)
    rest_state = (0.0, 0.0)
    dt = 0.1

    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        return ca.vertcat(x[1], p["gain"] * u + p["load"] - p["gravity"] * ca.sin(x[0]) - p["damping"] * x[1])


class InvertedPendulum(Pendulum):
    """The pendulum with its angle taken from the upright, where it is unstable: log it under feedback."""

    defaults = Pendulum.defaults | {"gravity": -9.81}
    dt = 0.05


class QuadrupleTank(EquationPlant):
    """Johansson's four tanks (IEEE Trans. Control Syst. Technol. 8(3), 2000) with the minimum-phase valve settings.

    Each pump feeds one lower tank, and the upper tank that drains into the other. The lower levels are measured.
    """

    defaults = {"split1": 0.7, "split2": 0.6, "gain": 1.0, "load": 0.0}
    input_names = ("pump 1 (V)", "pump 2 (V)")
    output_names = ("level 1 (cm)", "level 2 (cm)")
    rest_input = (3.0, 3.0)
    rest_state = (12.26297, 12.78316, 1.63394, 1.40904)
    dt = 10.0
    substeps = 4

    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        pumped = ca.DM([3.33, 3.35]) * (p["gain"] * u + p["load"])
        # The floor keeps the square root differentiable in an empty tank.
        drained = ca.DM([0.071, 0.057, 0.071, 0.057]) * ca.sqrt(2 * 981 * ca.fmax(x, 1e-6))
        inflow = ca.vertcat(
            p["split1"] * pumped[0] + drained[2],
            p["split2"] * pumped[1] + drained[3],
            (1 - p["split2"]) * pumped[1],
            (1 - p["split1"]) * pumped[0],
        )
        return (inflow - drained) / ca.DM([28, 32, 28, 32])


class CSTR(EquationPlant):
    """The exothermic stirred reactor of Seborg, Edgar, Mellichamp and Doyle's *Process Dynamics and Control*.

    The state is temperature and concentration. The steady-state gain grows without bound towards a coolant
    temperature of 303 K, where the reactor ignites. `gain` scales the heat transfer to the jacket.
    """

    defaults = {"feed_temperature": 350.0, "activity": 1.0, "gain": 1.0, "load": 0.0}
    input_names = ("coolant (K)",)
    output_names = ("temperature (K)",)
    rest_input = (290.0,)
    rest_state = (312.65621, 0.95194)
    dt = 6.0
    substeps = 8

    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        temperature, concentration = x[0], x[1]
        reaction = p["activity"] * 7.2e10 * ca.exp(-8750 / temperature) * concentration
        heat_capacity = 1000 * 0.239
        cooling = p["gain"] * 5e4 / (100 * heat_capacity) * (u + p["load"] - temperature)
        heating = p["feed_temperature"] - temperature + 5e4 / heat_capacity * reaction
        return ca.vertcat(heating + cooling, 1 - concentration - reaction) / 60
