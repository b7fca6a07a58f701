"""Controllers as plain data, for files and for copies, and `load`."""

from dataclasses import asdict
from typing import Any

from ..archive import read_archive, write_archive
from ..errors import UsageError
from ..files import PathLike
from ..model.predictor import Predictor
from ..model.state import State, predictor_from, predictor_state
from .controller import Controller
from .online import Online


def controller_state(controller: Controller) -> State:
    """Return the settings of a controller and its running state, without its model."""
    settings = controller.problem.settings | {
        "solver": controller.solver.name,
        "solver_options": controller.solver.options,
        "online": controller.online and asdict(controller.online),
        "history": controller.history.maxlen,
    }
    for name in ("offset_free", "on_failure", "max_failures", "time_limit"):
        settings[name] = getattr(controller, name)
    return {"settings": settings, "running": controller.running_state()}


def controller_from(state: State, model: Predictor) -> Controller:
    """Undo `controller_state`."""
    online = state["settings"]["online"]
    controller = Controller(model, **state["settings"] | {"online": online and Online(**online)})
    if state["running"]:
        controller.resume(state["running"])
    return controller


def save_controller(controller: Controller, path: PathLike) -> None:
    """Write a controller with its model and running state."""
    if controller.problem.extra_cost or controller.problem.extra_constraints:
        raise UsageError(
            "extra_cost and extra_constraints are code, which a file does not hold. "
            "Save controller.model, and build the controller from it again."
        )
    write_archive(path, {"predictor": predictor_state(controller.model), "controller": controller_state(controller)})


def load(path: PathLike) -> Any:
    """Open a file that `save` wrote, and return the `Predictor` or the `Controller` in it."""

    def build(content: State) -> Predictor | Controller:
        model = predictor_from(content["predictor"])
        return controller_from(content["controller"], model) if "controller" in content else model

    return read_archive(path, build)
