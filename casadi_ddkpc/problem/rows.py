"""Blocks of rows that are affine in the nonlinear column, in x and in the data."""

from dataclasses import dataclass

import numpy as np

from ..support.checks import Array


@dataclass(frozen=True)
class Rows:
    """Affine functions of the column, x and the data. `on_column` may stop short: the other rows do not use it."""

    on_column: Array
    on_x: Array
    on_data: Array

    def __len__(self) -> int:
        return len(self.on_x)

    def mixed(self, matrix: Array) -> "Rows":
        """Return matrix @ rows."""
        return Rows(matrix @ self.on_column, matrix @ self.on_x, matrix @ self.on_data)

    def at(self, column: Array, x: Array, data: Array) -> Array:
        """Return the values of the rows."""
        values = self.on_x @ x + self.on_data @ data
        values[: len(self.on_column)] += self.on_column @ column
        return values


def stacked(parts: list[Rows]) -> Rows:
    """Join rows. Those that use the column must come first."""
    on_column = np.vstack([part.on_column for part in parts if len(part.on_column)])
    return Rows(on_column, np.vstack([part.on_x for part in parts]), np.vstack([part.on_data for part in parts]))
