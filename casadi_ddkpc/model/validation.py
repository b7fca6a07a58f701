"""Held-out errors: what `fit` reports."""

from dataclasses import dataclass

import numpy as np

from ..support.checks import Array, Indexes

QUANTILES = np.linspace(0, 1, 201)


@dataclass(frozen=True, eq=False)
class Validation:
    """Errors on contiguous blocks that were held out of the fit, in the outputs' units.

    Attributes:
        rmse: Of the chosen predictor, shape (horizon, outputs).
        linear_rmse: Of least squares on the same blocks.
        hold_rmse: Of repeating the newest output.
        error_quantiles: Of the chosen predictor's absolute error at `QUANTILES`, shape (201, horizon, outputs).
        starts, errors: The log rows at which the scored windows begin, and their logged minus predicted outputs,
            shape (windows, horizon, outputs). A saved file leaves these and `linear_errors` out.
    """

    rmse: Array
    linear_rmse: Array
    hold_rmse: Array
    error_quantiles: Array
    starts: Indexes | None = None
    errors: Array | None = None
    linear_errors: Array | None = None

    def __post_init__(self) -> None:
        # Every controller on the predictor takes its margins from these.
        for array in vars(self).values():
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def of(cls, starts: Indexes, errors: Array, linear_errors: Array, hold_errors: Array) -> "Validation":
        """Summarise errors of shape (windows, horizon, outputs)."""
        rmse, linear, hold = (np.sqrt(np.mean(each**2, axis=0)) for each in (errors, linear_errors, hold_errors))
        return cls(rmse, linear, hold, np.quantile(np.abs(errors), QUANTILES, axis=0), starts, errors, linear_errors)

    def __str__(self) -> str:
        lines = ["Held-out RMSE per output, with the linear predictor's in brackets"]
        for step, (ours, linear) in enumerate(zip(self.rmse, self.linear_rmse, strict=True), start=1):
            cells = "  ".join(f"{a:9.3g} ({b:.3g})" for a, b in zip(ours, linear, strict=True))
            lines.append(f"step {step:3} {cells}")
        return "\n".join(lines)
