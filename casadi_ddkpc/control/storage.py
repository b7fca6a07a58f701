"""Opening stored predictors and controllers."""

from typing import Any

from ..model.predictor import Predictor
from ..model.state import State
from ..support.archive import read_archive
from ..support.files import PathLike
from .controller import Controller


def load(path: PathLike) -> Any:
    """Open a file that `save` wrote, and return the `Predictor` or the `Controller` in it."""

    def build(content: State) -> Predictor | Controller:
        model = Predictor.from_state(content["predictor"])
        return Controller.from_state(content["controller"], model) if "controller" in content else model

    return read_archive(path, build)
