"""A dictionary whose entries come and go, with its factor kept up to date in O(M²) per change."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.blas import dger

from ..model.dictionary import Dictionary
from ..model.kernels import Polynomial
from ..model.state import stored_entries
from ..support.checks import Array, frozen
from ..support.threads import single_threaded

# In admissions. A check of the factor costs about as much as one of them.
CHECK_EVERY = 50
# The error in G (K + γI) Gᵀ = I at which the factor is computed afresh. It is far below any δ that matters.
GREATEST_DRIFT = 1e-6
# The γ for a predictor without a kernel. It is small beside 1 + ζ·ζ, and keeps the factor well conditioned.
LINEAR_GAMMA = 1e-3


class ActiveDictionary:
    """Up to `budget` entries, with a square factor G for which GᵀG = (K + γI)⁻¹.

    G need not be triangular. That makes removal one Householder reflection, and lets a new entry take the slot of
    the old one, so that nothing is moved. Slots not yet in use have zero rows and columns.

    Attributes:
        updates: How many entries have been admitted.
        refactorisations: How often rounding has built up far enough to need a fresh factor.
    """

    def __init__(self, start: Dictionary, budget: int) -> None:
        self._template = start
        self.count = len(start)
        self.updates = 0
        self.refactorisations = 0
        # A trend-only predictor has no kernel of its own. Under this one, δ is the leverage in least squares.
        self.kernel = start.kernel or Polynomial(degree=1)
        self.gamma = start.gamma if start.kernel else LINEAR_GAMMA
        self._with_candidate = np.zeros((budget + 1, start.centres.shape[1]))
        self.targets = np.zeros((budget, start.targets.shape[1]))
        self.centres[: self.count] = start.centres
        self.targets[: self.count] = start.targets
        self.refactorise()

    def __len__(self) -> int:
        return self.count

    @property
    def centres(self) -> Array:
        """The entries' ζ, in one row per slot."""
        return self._with_candidate[:-1]

    def refactorise(self) -> None:
        """Compute the Gram matrix and its factor from the entries."""
        count = self.count
        fresh = Dictionary(self.centres[:count], self.targets[:count], self.kernel, self.gamma)
        budget = len(self.centres)
        self.gram = np.zeros((budget, budget))
        self.factor = np.zeros((budget, budget))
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
        used = slice(self.count)
        self._candidate = regressor
        # With the candidate in the first free row, one call gives its column and K(ζ, ζ).
        self._with_candidate[self.count] = regressor
        values = self.kernel.column(regressor, self._with_candidate[: self.count + 1])
        self._with_candidate[self.count] = 0.0
        self._column = values[used]
        self._own = float(values[-1])
        whitened = self.factor[used, used] @ self._column
        return self._own - float(whitened.dot(whitened))

    def admit(self, target: Array, slot: int) -> None:
        """Put the candidate into the first free slot, or into a used one in place of its entry."""
        if slot < self.count:
            self._remove(slot)
            column = self._column
            column[slot] = 0.0
        else:
            self.count += 1
            column = np.concatenate([self._column, [0.0]])
        used = slice(self.count)
        factor = self.factor[used, used]
        whitened = factor @ column
        pivot = np.sqrt(max(self._own - whitened.dot(whitened), 0) + self.gamma)
        factor[slot] = whitened @ factor / -pivot
        factor[slot, slot] = 1 / pivot
        column[slot] = self._own + self.gamma
        self.gram[slot, used] = self.gram[used, slot] = column
        self.centres[slot] = self._candidate
        self.targets[slot] = target
        self.updates += 1
        if self.updates % CHECK_EVERY == 0:
            self._verify()

    def _verify(self) -> None:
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
        factor[slot] = factor[:, slot] = 0.0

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
        self.count = len(centres)
        self.updates = int(updates)
        for array, stored in ((self.centres, centres), (self.targets, targets)):
            array[: self.count] = stored_entries(stored, self.count, array.shape[1])
        self.refactorise()
        self.factor[: self.count, : self.count] = stored_entries(factor, self.count, self.count)

    def snapshot(self) -> Dictionary:
        """Return an immutable copy, whose coefficients come from the factor at hand."""
        count = self.count
        snapshot = replace(self._template, centres=frozen(self.centres[:count]), targets=frozen(self.targets[:count]))
        if snapshot.kernel is not None:
            snapshot.solve_with(self.factor[:count, :count])
        return snapshot
