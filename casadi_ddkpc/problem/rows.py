"""Blocks of rows that are affine in the kernel column, in x and in the data."""

from dataclasses import dataclass

import numpy as np

from ..support.checks import Array


@dataclass(frozen=True)
class Rows:
    """Affine functions of k(ζ), x and the data. `on_kernel` may stop short: the remaining rows do not use k."""

    on_kernel: Array
    on_x: Array
    on_data: Array

    def __len__(self) -> int:
        return len(self.on_x)

    def mixed(self, matrix: Array) -> "Rows":
        """Return matrix @ rows."""
        return Rows(matrix @ self.on_kernel, matrix @ self.on_x, matrix @ self.on_data)

    def at(self, column: Array, x: Array, data: Array) -> Array:
        """Return the values of the rows."""
        values = self.on_x @ x + self.on_data @ data
        values[: len(self.on_kernel)] += self.on_kernel @ column
        return values


def stacked(parts: list[Rows]) -> Rows:
    """Join rows. Those that use the kernel must come first."""
    on_kernel = np.vstack([part.on_kernel for part in parts if len(part.on_kernel)])
    return Rows(on_kernel, np.vstack([part.on_x for part in parts]), np.vstack([part.on_data for part in parts]))
