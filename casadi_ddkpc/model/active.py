"""A dictionary whose entries come and go, with its factor kept up to date in O(M²) per change."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.blas import dger

from ..support.checks import Array, frozen
from ..support.sharing import Tallied, whole_blocks
from ..support.threads import single_threaded
from .dictionary import Dictionary
from .kernels import Polynomial

CHECK_EVERY = 50
# The error in G (K + γI) Gᵀ = I at which the factor is computed afresh.
GREATEST_DRIFT = 1e-6


class ActiveDictionary:
    """Up to `budget` entries, with a square factor G for which GᵀG = (K + γI)⁻¹.

    G need not be triangular. That makes removal one Householder reflection, and lets a new entry take the slot of
    the old one, so that nothing is moved. Slots not yet in use have zero rows and columns.
    runtime/python/active.h does the same in C, on the same arrays.

    Attributes:
        refactorisations: How often rounding has built up far enough to need a fresh factor.
    """

    count, updates = map(Tallied, range(2))

    def __init__(self, start: Dictionary, budget: int) -> None:
        self._template, self.tally = start, np.zeros(2)
        self.count, self.refactorisations = len(start), 0
        # A trend-only predictor has no kernel of its own. Under this one, δ is the leverage in least squares.
        self.kernel = start.kernel or Polynomial(degree=1)
        self.gamma = start.gamma if start.kernel else 1e-3
        self.centres = np.zeros((budget, start.centres.shape[1]))
        self.targets = np.zeros((budget, start.targets.shape[1]))
        self.centres[: self.count], self.targets[: self.count] = start.centres, start.targets
        self.refactorise()

    def __len__(self) -> int:
        return self.count

    def refactorise(self) -> None:
        """Compute the Gram matrix and its factor from the entries."""
        count = self.count
        fresh = Dictionary(self.centres[:count], self.targets[:count], self.kernel, self.gamma)
        self.gram, self.factor = np.zeros((2, *[whole_blocks(len(self.centres))] * 2))
        with single_threaded():
            self.gram[:count, :count] = fresh.regularised_gram()
            self.factor[:count, :count] = fresh.whiten(np.eye(count))

    def precision(self) -> Array:
        """Return the diagonal of (K + γI)⁻¹. The paper prunes the entry where it is largest."""
        return np.einsum("ij,ij->j", self.factor, self.factor)[: self.count]

    def isolation(self) -> Array:
        """Return each entry's δ with respect to the others."""
        return np.maximum(1 / self.precision() - self.gamma, 0)

    def test(self, regressor: Array) -> float:
        """Return the ALD criterion δ of a candidate, which `admit` may then take in."""
        self._candidate, self._column = regressor, np.zeros(len(self.factor))
        self._column[: self.count] = self.kernel.column(regressor, self.centres[: self.count])
        self._own = float(self.kernel.diagonal(regressor[None])[0])
        whitened = self.factor.dot(self._column)
        return self._own - float(whitened.dot(whitened))

    def admit(self, target: Array, slot: int) -> None:
        """Put the candidate into the first free slot, or into a used one in place of its entry."""
        factor, column = self.factor, self._column
        if slot < self.count:
            self._remove(slot)
        else:
            self.count += 1
        column[slot] = 0.0
        whitened = factor.dot(column)
        pivot = np.sqrt(max(self._own - whitened.dot(whitened), 0) + self.gamma)
        factor[slot] = whitened.dot(factor) / -pivot
        factor[slot, slot] = 1 / pivot
        column[slot] = self._own + self.gamma
        self.gram[slot], self.gram[:, slot] = column, column
        self.centres[slot], self.targets[slot] = self._candidate, target
        self.updates += 1
        if self.updates % CHECK_EVERY == 0:
            self.verify()

    def verify(self) -> None:
        """Compute the factor afresh if rounding has built up in it."""
        if not self.drift() <= GREATEST_DRIFT:
            self.refactorise()
            self.refactorisations += 1

    def _remove(self, slot: int) -> None:
        """Reflect G so that the entry's column lies in its own row alone, then clear both."""
        factor = self.factor
        normal = factor[:, slot].copy()
        normal[slot] += np.copysign(np.sqrt(normal.dot(normal)), normal[slot])
        with single_threaded():
            dger(-2 / normal.dot(normal), normal.dot(factor), normal, a=factor.T, overwrite_a=True)
        factor[slot], factor[:, slot] = 0.0, 0.0

    def drift(self) -> float:
        """Return the error of the factor, measured on one fixed probe."""
        probe = np.zeros(len(self.factor))
        probe[: self.count] = np.cos(np.arange(self.count) ** 2.0)
        return float(np.abs(self.factor.dot(self.gram.dot(probe.dot(self.factor))) - probe).max())

    def state(self) -> dict[str, Any]:
        """Return the entries and the factor."""
        used = slice(self.count)
        arrays = {"centres": self.centres[used], "targets": self.targets[used], "factor": self.factor[used, used]}
        return {name: each.copy() for name, each in arrays.items()} | {"updates": self.updates}

    def resume(self, centres: Array, targets: Array, factor: Array, updates: int) -> None:
        """Undo `state`."""
        self.count, self.updates = len(centres), updates
        self.centres[: self.count], self.targets[: self.count] = centres, targets
        self.refactorise()
        self.factor[: self.count, : self.count] = factor

    def snapshot(self) -> Dictionary:
        """Return an immutable copy, whose coefficients come from the factor at hand."""
        count = self.count
        snapshot = replace(self._template, centres=frozen(self.centres[:count]), targets=frozen(self.targets[:count]))
        if snapshot.kernel is not None:
            snapshot.solve_with(self.factor[:count, :count])
        return snapshot
