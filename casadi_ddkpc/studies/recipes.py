"""The controllers of a scenario file."""

from collections.abc import Callable
from typing import Any

from ..control.controller import Controller
from ..data.log import Log
from ..fitting.fit import fit
from ..model.kernels import BASIC_KERNELS
from ..model.predictor import Predictor
from ..online.settings import Online
from ..problem.settings import paper_weights
from ..support.errors import SettingError
from ..support.tables import Table, call, choice, parameters, table, within
from .baselines import Integrator, TrueModelMPC, linear_ddpc
from .pid import PID, gain_scales
from .simulation import Loop

FIT_KEYS = parameters(fit, without=("logs", "progress"))
CONTROL_KEYS = [*parameters(Controller, without=("model", "extra_cost", "extra_constraints")), "paper_weights"]
KEYS_BY_TYPE = {
    "ddkpc": CONTROL_KEYS,
    "linear-ddpc": [key for key in CONTROL_KEYS if not key.startswith("solver")],
    "true-model": parameters(TrueModelMPC, without=("plant", "horizon")),
    "integrator": parameters(Integrator, without=("channels",)),
    "pid": parameters(PID, without=("channels",)),
}
# A baseline that ignored one of these would be judged on another task.
SHARED_TASK = ("du_max", "y_min", "y_max", "price", "tracked", "u_levels")


class ControllerRecipe:
    """One [controllers.NAME] table, laid over the scenario's [fit] and [control].

    Attributes:
        type: "ddkpc", "linear-ddpc", "true-model", "integrator" or "pid".
        fit, control: The keyword arguments of `fit` and of the controller.
    """

    def __init__(self, name: str, own: Any, shared_fit: Any, shared_control: Any) -> None:
        self.place = f"[controllers.{name}]"
        with within("[fit]"):
            self.fit = table(shared_fit, FIT_KEYS)
        with within("[control]"):
            shared = table(shared_control, CONTROL_KEYS)
        with within(self.place):
            self.type = table(own).get("type", "ddkpc")
            keys = choice("type", self.type, KEYS_BY_TYPE)
            own = table(own, [*keys, "type", "fit", "like"])
            own.pop("type", None)
            self.fit |= table(own.pop("fit", {}), FIT_KEYS)
            if ignored := [key for key in SHARED_TASK if key in shared and key not in keys]:
                raise SettingError(
                    f"Type {self.type!r} cannot take {ignored[0]}. Move it from [control] to those that can."
                )
            self.control = {key: value for key, value in shared.items() if key in keys} | own
            if "paper_weights" in self.control:
                self.control = call(paper_weights, self.control.pop("paper_weights")) | self.control
            if "online" in self.control:
                self.control["online"] = call(Online, self.control["online"])
            if isinstance(kernel := self.fit.get("kernel"), dict):
                settings = table(kernel, required=["name"])
                self.fit["kernel"] = call(choice("kernel", settings.pop("name"), BASIC_KERNELS), settings)

    def build(
        self,
        plant: Any,
        log: Callable[[], Log],
        models: dict[str, Predictor],
        cost: Callable[[Loop], float],
        **changes: Any,
    ) -> Loop:
        """Return the controller.

        Args:
            models: Keeps fitted predictors for recipes that share one.
            cost: Runs a controller through the scenario. A PID with no gains is tuned on that.
        """
        control: Table = self.control | changes
        if self.type == "pid" and not {"kp", "ki", "kd"} & set(control):
            data = log()
            with within(self.place):
                return PID.tuned(cost, gain_scales(data), **table(control, ("u_min", "u_max")))
        if self.type in ("integrator", "pid"):
            channels = len(plant.rest_input) if hasattr(plant, "rest_input") else log().u.shape[1]
            with within(self.place):
                return (PID if self.type == "pid" else Integrator)(channels, **control)
        if self.type == "true-model":
            with within(self.place):
                return TrueModelMPC(plant, table(self.fit, required=["horizon"])["horizon"], **control)
        data = log()
        with within(self.place):
            if self.type == "linear-ddpc":
                sizes = {key: self.fit[key] for key in ("past", "horizon", "timing") if key in self.fit}
                return call(linear_ddpc, sizes | control, logs=data)
            if (key := repr(sorted(self.fit.items()))) not in models:
                models[key] = fit(data, **self.fit)
            return Controller(models[key], **control)
