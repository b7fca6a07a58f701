"""The state of a run, in the one form in which either loop gives and takes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..solvers.result import WarmStart
from ..support.archive import optional_array, stored_array
from ..support.checks import Array
from .guard import checked_state
from .offsets import Offsets
from .recent import row_count
from .setup import Setup
from .solution import Solution


@dataclass(frozen=True)
class RunState:
    """All that one step leaves for the next, but for what was learned online.

    Attributes:
        rows, trusted: As in `Recent`.
        failures: How many steps in a row have failed.
        previous: The data and the x of the latest step, unless its plan has lapsed.
        guard: As `Guard.state` gives it, if the guard is on.
        withheld: As in `Recent`, if the loop keeps that.
        heard: As in `Recent`. None stands for `trusted` rows of every output.
        held: With discrete inputs, for how many samples each had kept its level in the row before the newest.
            None stands for what the rows show.
        silent, covariance: With intermittent outputs, as in `Recent` and in `Estimator`. None stands for zeros.
        solution: What the latest step did. It is not stored.
    """

    rows: Array
    trusted: int
    offsets: Offsets
    failures: int = 0
    previous: tuple[Array, Array] | None = None
    warm_start: WarmStart = field(default_factory=WarmStart)
    guard: Array | None = None
    withheld: Array | None = None
    heard: Array | None = None
    held: Array | None = None
    silent: Array | None = None
    covariance: Array | None = None
    solution: Solution | None = None

    @property
    def heard_rows(self) -> Array | int:
        """`heard`, or what None stands for."""
        return self.trusted if self.heard is None else self.heard

    def plain(self) -> dict[str, Any]:
        """Return it as plain data, under the keys of the file format."""
        return {
            "rows": self.rows,
            "trusted": self.trusted,
            "offsets": self.offsets._asdict(),
            "failures": self.failures,
            "previous": self.previous,
            "warm_start": self.warm_start.state(),
            "guard": self.guard,
            "withheld": self.withheld,
            "heard": self.heard,
            "held": self.held,
            "silent": self.silent,
            "covariance": self.covariance,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], setup: Setup) -> "RunState":
        """Undo `plain`. Parts of the offsets that it leaves out are zero."""
        layout, variables = setup.predictor.layout, setup.solver.variables
        rows = stored_array(plain["rows"], row_count(layout), layout.channels)
        offsets = setup.offset_filter.zeros()
        for name, part in offsets._asdict().items():
            part[:] = stored_array(plain["offsets"].get(name, part), *part.shape)
        previous = None
        if plain["previous"]:
            data, x = plain["previous"]
            previous = (stored_array(data, variables.data_size), stored_array(x, variables.size))
        return cls(
            rows=rows,
            trusted=int(plain["trusted"]),
            offsets=offsets,
            failures=int(plain["failures"]),
            previous=previous,
            warm_start=WarmStart.from_state(plain["warm_start"], variables.size),
            guard=checked_state(plain.get("guard"), layout),
            withheld=optional_array(plain.get("withheld"), len(rows), layout.inputs),
            heard=optional_array(plain.get("heard"), layout.outputs),
            held=optional_array(plain.get("held"), layout.inputs),
            silent=optional_array(plain.get("silent"), layout.outputs),
            covariance=optional_array(plain.get("covariance"), setup.estimator.size**2 if setup.estimator else -1),
        )
