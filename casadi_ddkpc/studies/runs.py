"""The record of one closed-loop run, and the figures that are taken from it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem.settings import tracking_weight, weight_matrix
from ..support.checks import Array
from ..support.display import Displayed, plots
from ..support.files import PathLike, write_csv

# The last part of each stretch of constant reference, in which the error counts as settled.
SETTLED_SHARE = 0.25
_PER_STEP = ("u", "y", "reference", "setpoint", "seconds", "iterations", "optimal_cost", "success")


@dataclass(eq=False, repr=False)
class Run(Displayed):
    """Row t holds the input u[t], the true output y[t+1] that followed, and the reference for that output.

    The reference of an output that is not tracked is NaN, and the figures leave that output out.

    Attributes:
        setpoint: What the plant has already subtracted from its outputs, as the quadruped does. Plots add it back.
        seconds, iterations, optimal_cost, success: Of each step; `optimal_cost` is J*.
        error: Why the run ended early, or None.
        first_sample: How long the plant rested before row 0.
        limits: The controller's lower and upper limits on the outputs and then the inputs, for plots.
        changing_limits: Those that came with each step, likewise, each with a row per step.
    """

    u: Array
    y: Array
    reference: Array
    setpoint: Array
    seconds: Array
    iterations: Array
    optimal_cost: Array
    success: Array
    rest_input: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    dt: float | None
    error: str | None = None
    first_sample: int = 0
    limits: dict[str, Array] = field(default_factory=dict)
    changing_limits: list[Array] = field(default_factory=list)

    @classmethod
    def empty(cls, plant: Any, reference: Array, rest_input: Array) -> "Run":
        """Return a run to be filled by `write`."""
        steps, outputs = reference.shape
        u, y, setpoint = np.zeros((steps, len(rest_input))), np.zeros_like(reference), np.zeros_like(reference)
        inputs = tuple(getattr(plant, "input_names", [f"u{number + 1}" for number in range(len(rest_input))]))
        names = tuple(getattr(plant, "output_names", [f"y{number + 1}" for number in range(outputs)]))
        seconds, iterations, cost, success = np.zeros(steps), np.zeros(steps), np.full(steps, np.nan), np.ones(steps)
        dt = getattr(plant, "dt", None)
        return cls(u, y, reference, setpoint, seconds, iterations, cost, success, rest_input, inputs, names, dt)

    def write(self, step: int, u: Array, y: Array, seconds: float, solution: Any, setpoint: ArrayLike) -> None:
        """Fill one row."""
        self.u[step], self.y[step], self.seconds[step], self.setpoint[step] = u, y, seconds, setpoint
        if solution is not None:
            self.iterations[step], self.optimal_cost[step] = solution.iterations, solution.cost
            self.success[step] = solution.success

    def ended(self, steps: int, error: str) -> "Run":
        """Return the first `steps` rows, with the reason why there are no more."""
        return replace(self, error=error, **{name: getattr(self, name)[:steps] for name in _PER_STEP})

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        ending = f", ended early: {self.error}" if self.error else ""
        median = 1e3 * np.median(self.seconds)
        return f"Run({len(self)} steps, rmse={self.rmse():.4g}, median step {median:.3g} ms{ending})"

    @property
    def time(self) -> Array:
        """When each input was applied, in seconds, or in samples if `dt` is not known."""
        return (self.first_sample + np.arange(len(self))) * (self.dt or 1.0)

    @property
    def _tracked(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(~np.isnan(self.reference).all(axis=0)).tolist())

    @property
    def errors(self) -> Array:
        """The tracked outputs less their reference."""
        return (self.y - self.reference)[:, list(self._tracked)]

    def rmse(self, start: int = 0, stop: int | None = None) -> float:
        """Return the root mean square tracking error over rows `start` to `stop` and all outputs."""
        errors = self.errors[start:stop]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan

    def settled_rmse(self, start: int = 0) -> float:
        """Return the same over the last quarter of each stretch of constant reference, from row `start` on."""
        goal = np.nan_to_num(self.reference) + self.setpoint
        stretches = np.split(np.arange(len(self)), np.flatnonzero(np.diff(goal, axis=0).any(axis=1)) + 1)
        settled = np.concatenate([rows[int((1 - SETTLED_SHARE) * len(rows)) :] for rows in stretches])
        errors = self.errors[settled[settled >= start]]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan

    def cost(self, Q: ArrayLike = 1.0, R: ArrayLike = 0.0, R_delta: ArrayLike = 0.0, start: int = 0) -> float:
        """Return the sum of ‖y - r‖²_Q + ‖u‖²_R + ‖Δu‖²_R_delta from row `start` on."""
        Q = tracking_weight("Q", Q, self.y.shape[1], self._tracked)
        moves = np.diff(self.u, axis=0, prepend=self.rest_input[None])
        terms = (("Q", Q, np.nan_to_num(self.y - self.reference)), ("R", R, self.u), ("R_delta", R_delta, moves))
        return float(
            sum(
                np.sum(values[start:] @ weight_matrix(name, weight, values.shape[1]) * values[start:])
                for name, weight, values in terms
            )
        )

    def columns(self) -> list[tuple[str, Array]]:
        """Return the run as named columns."""
        return [
            ("time (s)" if self.dt else "sample", self.time),
            *zip(self.input_names, self.u.T, strict=True),
            *zip(self.output_names, self.y.T, strict=True),
            *zip([f"reference for {name}" for name in self.output_names], self.reference.T, strict=True),
            *((name, getattr(self, name)) for name in ("optimal_cost", "iterations", "success", "seconds")),
        ]

    def write_csv(self, path: PathLike) -> None:
        """Write the columns to a file."""
        names, columns = zip(*self.columns(), strict=True)
        write_csv(path, names, np.column_stack(columns))

    def plot(self, axes: Any = None, label: str | None = None) -> Any:
        """Draw the outputs with their reference, then the inputs, on one axes each. Return the axes."""
        return plots().run(self, axes, label)
