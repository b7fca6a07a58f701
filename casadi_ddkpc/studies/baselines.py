"""Controllers to compare with, behind the same `reset` and `step`."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..control.controller import Controller
from ..data.log import Log
from ..fitting.fit import fit
from ..problem.settings import limits, weight_matrix
from ..solvers.nlp import SILENT
from ..support.checks import Array, over_horizon, per_channel, positive, whole_number
from ..support.errors import SettingError
from ..support.signals import deferred_signals
from ..support.threads import CASADI_LOCK


class TrueModelMPC:
    """The yardstick: an MPC with the same cost that knows the plant's equations, parameters and noise-free state.

    Args:
        plant: An `EquationPlant`: the very object that is being controlled.
        horizon, Q, R, R_delta, u_min, u_max, du_max: As for `Controller`.
        starts: How many plans that hold one level between the limits are solved from at each step, beside the last
            plan. Without them it can stay in a local minimum.
    """

    past = 1

    def __init__(
        self,
        plant: Any,
        horizon: int,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 0.0,
        R_delta: ArrayLike = 0.01,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        starts: int = 0,
    ) -> None:
        if not hasattr(plant, "transition"):
            raise SettingError(f"The true-model MPC needs an EquationPlant, which {type(plant).__name__} is not.")
        self.plant, self.horizon = plant, whole_number("horizon", horizon)
        inputs, outputs = len(plant.input_names), len(plant.output_names)
        self.u_min, self.u_max = limits("u", u_min, u_max, inputs)
        self._du_max = (
            np.inf if du_max is None else np.tile(per_channel("du_max", du_max, inputs, finite=False), horizon)
        )
        if whole_number("starts", starts, 0, 100) and not np.isfinite([self.u_min, self.u_max]).all():
            raise SettingError("starts are spread between u_min and u_max. Give both.")
        shares = (np.arange(starts) + 0.5) / max(starts, 1)
        self._starts = [np.tile(self.u_min + share * (self.u_max - self.u_min), horizon) for share in shares]
        self._reference = np.zeros((horizon, outputs))
        weights = [weight_matrix(*each) for each in (("Q", Q, outputs), ("R", R, inputs), ("R_delta", R_delta, inputs))]
        with CASADI_LOCK:
            plan, goals = ca.SX.sym("u", inputs, horizon), ca.SX.sym("r", outputs, horizon)
            start, last = ca.SX.sym("x", len(plant.state)), ca.SX.sym("last", inputs)
            parameters = ca.SX.sym("p", len(plant.parameters))
            moves, state, cost = plan - ca.horzcat(last, plan[:, :-1]), start, 0
            for step in range(horizon):
                state = plant.transition(state, plan[:, step], parameters)
                terms = (state[:outputs] - goals[:, step], plan[:, step], moves[:, step])
                cost += sum(ca.bilin(weight, term, term) for weight, term in zip(weights, terms, strict=True))
            nlp = {"x": ca.vec(plan), "p": ca.vertcat(start, parameters, last, ca.vec(goals)), "f": cost}
            if du_max is not None:
                nlp["g"] = ca.vec(moves)
            self._solver = ca.nlpsol("true_model", "ipopt", nlp, {"print_time": False, "ipopt": SILENT})

    def reset(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Take the last input. The state comes from the plant."""
        self._input = np.reshape(u_past, (-1, len(self.u_min)))[-1]
        self._plan = np.tile(self._input, self.horizon)

    def step(self, y: ArrayLike, reference: ArrayLike) -> Array:
        """Return u[t]. The measurement is not used."""
        over_horizon("reference", reference, self._reference)
        data = np.concatenate(
            [self.plant.state, [*self.plant.parameters.values()], self._input, self._reference.ravel()]
        )
        lower, upper = np.tile(self.u_min, self.horizon), np.tile(self.u_max, self.horizon)
        with CASADI_LOCK, deferred_signals():
            bounds = {"lbx": lower, "ubx": upper, "lbg": -self._du_max, "ubg": self._du_max}
            (found, stats), *others = [
                (self._solver(x0=start, p=data, **bounds), self._solver.stats())
                for start in [self._plan, *self._starts]
            ]
        for other, other_stats in others:
            if other_stats["success"] and not float(other["f"]) >= (1 - 1e-6) * float(found["f"]):
                found, stats = other, other_stats
        plan, inputs = found["x"].full().ravel().clip(lower, upper), len(self._input)
        self._input, self._plan = plan[:inputs], np.append(plan[inputs:], plan[-inputs:])
        self.last = SimpleNamespace(success=stats["success"], iterations=stats["iter_count"], cost=float(found["f"]))
        return self._input.copy()


def linear_ddpc(
    logs: Log | Sequence[Log], past: int, horizon: int, *, g_weight: float, timing: str = "current", **settings: Any
) -> Controller:
    """Return linear DDPC: the Hankel scheme, in which g is free but for its weight. `settings` go to `Controller`.

    A row of ones is added to the Hankel matrix, so that the plant need not rest at zero. For the least-norm g,
    which is plain least squares, use `fit(..., form="direct", kernel=None)`.
    """
    model = fit(logs, past, horizon, form="direct", kernel=None, budget=None, timing=timing)
    options: dict[str, Any] = {"solver": "newton", "solver_options": {"lambda_k": 0.0}}
    return Controller(model, g_weight=positive("g_weight", g_weight), **settings | options)


class Integrator:
    """u[t] = u[t-1] + gain (r - y[t]), clipped, with each input paired to one output. A gain of 0 holds the input.

    Args:
        gain: Per sample: a scalar, or one value per channel.
        proportional: A gain on the error itself, which makes this a PI controller.
    """

    past = horizon = 1

    def __init__(
        self,
        channels: int,
        gain: ArrayLike = 0.0,
        proportional: ArrayLike = 0.0,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
    ) -> None:
        self.gain, self.proportional = (
            per_channel("gain", gain, channels),
            per_channel("proportional", proportional, channels),
        )
        self.u_min, self.u_max = limits("u", u_min, u_max, channels)

    def reset(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start from the last input."""
        self._integral = np.reshape(u_past, (-1, len(self.gain)))[-1]

    def step(self, y: ArrayLike, reference: ArrayLike) -> Array:
        """Return u[t]."""
        if not (self.gain.any() or self.proportional.any()):
            return self._integral.copy()
        error = per_channel("The error", np.ravel(np.subtract(reference, y)), len(self.gain))
        self._integral = (self._integral + self.gain * error).clip(self.u_min, self.u_max)
        return (self._integral + self.proportional * error).clip(self.u_min, self.u_max)
