"""Calling a CasADi function without converting its arguments."""

from typing import Any

import casadi as ca
import numpy as np

from .checks import Array


class Buffered:
    """A function bound to NumPy arrays: fill `inputs`, call `run`, read `outputs`. Matrices are flat, by columns.

    An ordinary call spends longer on conversions than a small solve takes.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._buffer, self.run = function.buffer()
        self.inputs: dict[str, Array] = {}
        self.outputs: dict[str, Array] = {}
        for index, name in enumerate(function.name_in()):
            size = function.nnz_in(index)
            self.inputs[name] = np.full(size, function.default_in(index) if size else 0.0)
            if size:
                self._buffer.set_arg(index, memoryview(self.inputs[name]))  # type: ignore[arg-type]
        for index, name in enumerate(function.name_out()):
            self.outputs[name] = np.zeros(function.nnz_out(index))
            if self.outputs[name].size:
                self._buffer.set_res(index, memoryview(self.outputs[name]))  # type: ignore[arg-type]

    def stats(self) -> dict[str, Any]:
        """Return the statistics of the last run."""
        return self._buffer.stats()
