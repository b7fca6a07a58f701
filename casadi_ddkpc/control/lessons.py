"""How each form turns a completed window into an entry of the online dictionary, and the entries into a snapshot."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..model.active import ActiveDictionary
from ..model.dictionary import Dictionary
from ..model.forms import Form
from ..model.regression import Features
from ..model.selection import select
from ..model.trend import with_one
from ..support.checks import Array, frozen
from .basis import Basis
from .loads import error_response

# The steps of a window that one entry of a chain sums up: at least this many, or this share of the horizon.
STEPS, HORIZON_SHARE = 2, 0.3
# As shares of the inputs' effect in one step: how far a plant is expected to drift, and how far an entry may be off
# although there is no noise, because its load is an average over several steps.
DRIFT, BLUR = 0.3, 0.05
# One load fails to explain the steps if it leaves this many times the usual error.
CLEAR = 3.0
# Staler entries count as this stale.
STALEST = 30.0


class Lessons(ABC):
    """The part of online learning that depends on the form.

    Args:
        fitted: The predictor as it was fitted.
        usual_error: Its held-out error over the horizon, in scaled units.
        budget: The most entries in a snapshot.
        refit: Whether the entries that are cut to keep the budget still shape the rest.

    Attributes:
        initial: The fitted dictionary, within the budget.
    """

    def __init__(self, fitted: Form, usual_error: Array, budget: int, *, refit: bool) -> None:
        self.fitted, self.usual_error, self.budget = fitted, usual_error, budget
        self.initial = full = fitted.dictionary
        if len(full) > budget:
            kept = select(full.centres, full.kernel, full.gamma, budget, trend=full.trend)
            cut = replace(full, centres=frozen(full.centres[kept]), targets=frozen(full.targets[kept]))
            self.initial = self._refitted(cut) if refit else cut

    @abstractmethod
    def _refitted(self, cut: Dictionary) -> Dictionary:
        """Return a dictionary with the centres of `cut` that is as close to the fitted one as may be."""

    @abstractmethod
    def first_entries(self) -> Dictionary:
        """Return what the active dictionary starts with."""

    @abstractmethod
    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        """Return the entry for a scaled window, on which the predictor in use makes `error`."""

    @abstractmethod
    def snapshot(self, in_use: Dictionary, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Dictionary:
        """Return the dictionary to control with.

        Each entry is e to the power of its `staleness` times less sure. The `fresh` ones came after `in_use`.
        """


class DirectLessons(Lessons):
    """As in the paper, the window is the entry, and the entries are the snapshot."""

    def _refitted(self, cut: Dictionary) -> Dictionary:
        full, features = self.fitted.dictionary, Features(cut)
        moments = features.moments(full.centres, full.targets)
        return replace(cut, targets=frozen(features.equivalent_targets(moments, full.gamma)))

    def first_entries(self) -> Dictionary:
        return self.initial

    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        return regressor, target

    def snapshot(self, in_use: Dictionary, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Dictionary:
        return active.snapshot()


class ChainLessons(Lessons):
    """The entries hold what the fitted step is off by, and a snapshot adds a regularised fit of that to it.

    Refitting on single noisy steps of a closed loop would undo what the priors and the multi-step errors have gained.
    So a window's first steps are explained by one constant load, and its entry is a step of the chain under that load.

    A snapshot has the initial centres, and only those entries that lie too far from them.
    """

    def __init__(self, fitted: Form, usual_error: Array, budget: int, *, refit: bool) -> None:
        super().__init__(fitted, usual_error, budget, refit=refit)
        layout, window, full = fitted.scaling.layout, fitted.window.layout, fitted.dictionary
        self.steps = min(layout.horizon, max(STEPS, round(HORIZON_SHARE * layout.horizon)))
        self.from_load = error_response(fitted, self.steps) @ np.tile(np.eye(layout.outputs), (self.steps, 1))
        self.to_load, usual = np.linalg.pinv(self.from_load), usual_error[: len(self.from_load)]
        self.unexplained = CLEAR * usual
        self._mean_slopes = full.mean_slopes()
        effect = np.hypot(
            np.linalg.norm(fitted.typical_gains[1].sum(axis=0), axis=1), self._bends(full.centres).std(axis=0)
        )
        self._effect = effect + 1e-12
        noise = np.abs(self.to_load) @ usual
        self.ridges = ((noise / self._effect) ** 2 + BLUR**2) / DRIFT**2
        # The lags share the drift that one input or output would have.
        self._rates = np.full(window.size, 1 / np.sqrt(window.past + 1))
        self._rates[window.past_outputs][-layout.outputs :] = 1.0
        self._first_basis = self._latest_basis = self._basis_on(self.initial.centres)

    def _bends(self, queries: Array) -> Array:
        """Return what the fitted step adds to its mean gains."""
        full = self.fitted.dictionary
        bends = full.predict(queries) - queries @ self._mean_slopes.T
        return bends - bends.mean(axis=0)

    def _basis_on(self, centres: Array) -> Basis:
        """A drift is taken to be affine, plus a multiple of the step's bends, plus a function of the kernel."""
        template = replace(self.initial, centres=centres)
        prior = [with_one(centres * self._rates)]
        if template.kernel is not None:
            gram = template.sharpened().regularised_gram()
            prior += [self._bends(centres) / self._effect, np.linalg.cholesky(gram / np.mean(np.diag(gram)))]
        return Basis(template, self.fitted.dictionary.predict(centres), np.hstack(prior))

    def basis(self, centres: Array) -> Basis:
        """Return the basis of a snapshot with these centres."""
        if centres is self.initial.centres:
            return self._first_basis
        if centres is not self._latest_basis.functions.centres:
            self._latest_basis = self._basis_on(centres)
        return self._latest_basis

    @property
    def room(self) -> int:
        """How many centres may be added to the initial ones."""
        return 0 if self.initial.kernel is None else self.budget - len(self.initial)

    def _refitted(self, cut: Dictionary) -> Dictionary:
        return cut.passing_through(self.fitted.dictionary.predict(cut.centres))

    def first_entries(self) -> Dictionary:
        return replace(self.initial, targets=np.zeros_like(self.initial.targets))

    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        error = error[: len(self.from_load)]
        load: Array = self.to_load @ error
        step = self.steps // 3
        # Errors that stand out of the noise need no averaging, which would blame the wrong input for them.
        if (np.abs(error - self.from_load @ load) > self.unexplained).any():
            load, step = error[: len(load)], 0
        query = in_use.queries(regressor, np.resize(load, len(target)), step + 1)[-1]
        fitted = self.basis(in_use.dictionary.centres).fitted_step(query)
        return query, in_use.dictionary.predict_one(query) + load - fitted

    def snapshot(self, in_use: Dictionary, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Dictionary:
        basis, queries = self.basis(in_use.centres), active.centres[: len(active)]
        if self.room and not basis.covers(queries[fresh]):
            # Starting from the initial centres again drops those whose entries have been pruned.
            basis = self.basis(frozen(np.vstack([self.initial.centres, self._first_basis.missing(queries, self.room)])))
        weights = np.exp(-np.minimum(staleness, STALEST))
        return basis.snapshot(basis.fit(queries, active.targets[: len(active)], weights, self.ridges))
