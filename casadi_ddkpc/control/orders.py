"""The set point and the output limits that an operator has last given to a running controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.channels import channel_index
from ..support.checks import Array, as_floats
from ..support.errors import DataError, SettingError
from .controller import Controller
from .goals import limit_rows, reference_rows
from .references import refuse_far_reference

# A name with one of these endings stands for that output's limit.
LIMIT_ENDINGS = {".min": "y_min", ".max": "y_max"}


@dataclass(frozen=True)
class Orders:
    """What holds until another order comes.

    Attributes:
        reference: One value per output, or None until every tracked output has one.
        limits: The arguments `y_min` and `y_max` of `step`, each by the outputs' indexes, as far as they were given.
    """

    controller: Controller
    reference: Array | None = None
    limits: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def first(cls, controller: Controller, given: Any) -> "Orders":
        """Return the orders at the start. `given` is as for `changed`, or None."""
        orders = cls(controller).changed({}) if not controller.problem.tracked_outputs else cls(controller)
        return orders if given is None else orders.changed(given)

    def changed(self, given: Any) -> "Orders":
        """Return the orders after a set point in numbers, or some values by name, such as {"temp.max": 60}.

        Raises:
            SettingError: If the controller cannot take it, or the set point lies far outside the log.
        """
        try:
            if not isinstance(given, Mapping):
                return self._with_reference(given)
            named, limits = self._sorted(given)
            problem = self.controller.problem
            changed = replace(self, limits=limits)
            if named or not problem.tracked_outputs:
                before = (
                    {} if self.reference is None else {each: self.reference[each] for each in problem.tracked_outputs}
                )
                changed = changed._with_reference(before | named)
            if limits:
                self.controller.make_room_for(limit_rows(problem, limits.get("y_min"), limits.get("y_max")))
            return changed
        except DataError as error:
            raise SettingError(str(error)) from None

    def step(self, y: Array, **arguments: Any) -> Array:
        """Take a step of the controller under these orders."""
        return self.controller.step(y, self.reference, **self.limits, **arguments)

    def _sorted(self, given: Mapping[Any, Any]) -> tuple[dict[int, Any], dict[str, dict[int, float]]]:
        """Return the set points by output, and all limits that hold from now on."""
        names = self.controller.model.output_names
        named, limits = {}, {side: dict(values) for side, values in self.limits.items()}
        for key, value in given.items():
            ending = key[-4:] if isinstance(key, str) and key not in names else ""
            if ending in LIMIT_ENDINGS:
                limits.setdefault(LIMIT_ENDINGS[ending], {})[channel_index(key, key[:-4], names)] = value
            else:
                named[channel_index("The set point", key, names)] = value
        return named, limits

    def _with_reference(self, given: Any) -> "Orders":
        problem = self.controller.problem
        if not isinstance(given, Mapping):
            given = as_floats("The set point", given)
            if given.ndim > 1 or given.size not in (1, len(problem.tracked_outputs), problem.model.layout.outputs):
                raise SettingError(f"The set point must have one value per output, but is {given.tolist()!r:.60}.")
        reference = reference_rows(problem, given)[0]
        if not np.isfinite(reference).all():
            raise SettingError(f"The set point must be finite, but is {reference.tolist()}.")
        refuse_far_reference(problem.model, reference)
        return replace(self, reference=reference)
