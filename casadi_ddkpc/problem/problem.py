"""The optimal control problem, as the user states it. It knows nothing of how it is solved."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..model.predictor import Predictor
from ..support.errors import SettingError
from .costs import Costs
from .settings import Settings, in_full_form
from .variables import Variables


@dataclass(frozen=True, eq=False)
class Problem(Settings):
    """A predictor with its weights and limits."""

    model: Predictor

    @classmethod
    def checked(cls, model: Predictor, **settings: Any) -> "Problem":
        """Check the user's settings and bring them into full form."""
        if not isinstance(model, Predictor):
            raise SettingError(f"model must be what fit or load returns, but is {model!r:.60}.")
        return cls(model=model, **in_full_form(model.layout, model.names, **settings))

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `Controller` that give this problem."""
        return {name: getattr(self, name) for name in Settings.__dataclass_fields__ if name != "step_limited"}

    def changed(self, **changes: Any) -> "Problem":
        """Return the problem with some other settings. The room that steps have made for limits stays."""
        return Problem.checked(self.model, **self.settings | {"step_limited": self.step_limited} | changes)

    def with_model(self, model: Predictor) -> "Problem":
        """Return the problem for another snapshot of the same model, keeping what has been derived from the rest."""
        problem = copy.copy(self)
        object.__setattr__(problem, "model", model)
        return problem

    @cached_property
    def features(self) -> frozenset[str]:
        """The options in use that not every solver can take."""
        used = {
            "du_max": np.isfinite(self.du_max).any(),
            "y_min": np.isfinite(self.y_min).any(),
            "y_max": np.isfinite(self.y_max).any() or bool(self.step_limited),
            "u_levels": self.u_levels is not None,
            "extra_cost": self.extra_cost is not None,
            "extra_constraints": self.extra_constraints is not None,
        }
        return frozenset(name for name, in_use in used.items() if in_use)

    @cached_property
    def variables(self) -> Variables:
        """The scaled decision vector and the vector of per-step data."""
        return Variables(self.model.scaling, self)

    @cached_property
    def costs(self) -> Costs:
        """The weights and soft limits in scaled units."""
        return Costs(self, self.variables, self.model)
