"""How each form turns a completed window into an entry of the online dictionary, and the entries into a snapshot."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ..model.active import ActiveDictionary
from ..model.dictionary import Dictionary
from ..model.forms import Form
from ..model.regression import Features
from ..model.selection import select
from ..support.checks import Array, frozen
from .loads import error_response

# The steps of a window that one entry of a chain sums up: at least this many, or this share of the horizon.
STEPS, HORIZON_SHARE = 2, 0.3
# As shares of the inputs' effect in one step: how far a plant is expected to drift, and how far an entry may be off
# although there is no noise, because its load is an average over several steps.
DRIFT, BLUR = 0.3, 0.05
# One load fails to explain the steps if it leaves this many times the usual error.
CLEAR = 3.0


class Lessons(ABC):
    """The part of online learning that depends on the form.

    Args:
        fitted: The predictor as it was fitted.
        usual_error: Its held-out error over the horizon, in scaled units.
    """

    def __init__(self, fitted: Form, usual_error: Array) -> None:
        self.fitted, self.usual_error = fitted, usual_error

    def within_budget(self, budget: int, *, refit: bool) -> Dictionary:
        """Return the fitted dictionary with at most `budget` entries. `refit` lets the others still shape it."""
        full = self.fitted.dictionary
        if len(full) <= budget:
            return full
        kept = select(full.centres, full.kernel, full.gamma, budget, trend=full.trend)
        cut = replace(full, centres=frozen(full.centres[kept]), targets=frozen(full.targets[kept]))
        return self._refitted(cut) if refit else cut

    @abstractmethod
    def _refitted(self, cut: Dictionary) -> Dictionary:
        """Return a dictionary with the centres of `cut` that is as close to the fitted one as may be."""

    @abstractmethod
    def first_entries(self, initial: Dictionary) -> Dictionary:
        """Return what the active dictionary starts with."""

    @abstractmethod
    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        """Return the entry for a scaled window, on which the predictor in use makes `error`."""

    @abstractmethod
    def snapshot(self, active: ActiveDictionary, staleness: Array) -> Dictionary:
        """Return the dictionary to control with. Each entry is e to the power of its `staleness` times less sure."""


class DirectLessons(Lessons):
    """As in the paper, the window is the entry, and the entries are the snapshot."""

    def _refitted(self, cut: Dictionary) -> Dictionary:
        full, features = self.fitted.dictionary, Features(cut)
        moments = features.moments(full.centres, full.targets)
        return replace(cut, targets=frozen(features.equivalent_targets(moments, full.gamma)))

    def first_entries(self, initial: Dictionary) -> Dictionary:
        return initial

    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        return regressor, target

    def snapshot(self, active: ActiveDictionary, staleness: Array) -> Dictionary:
        return active.snapshot()


class ChainLessons(Lessons):
    """The entries hold what the fitted step is off by, and a snapshot adds a regularised fit of that to it.

    Refitting on single noisy steps of a closed loop would undo what the priors and the multi-step errors have gained.
    So a window's first steps are explained by one constant load, and its entry is a step of the chain under that load.
    """

    def __init__(self, fitted: Form, usual_error: Array) -> None:
        super().__init__(fitted, usual_error)
        layout, window, full = fitted.scaling.layout, fitted.window.layout, fitted.dictionary
        self.steps = min(layout.horizon, max(STEPS, round(HORIZON_SHARE * layout.horizon)))
        self.from_load = error_response(fitted, self.steps) @ np.tile(np.eye(layout.outputs), (self.steps, 1))
        self.to_load, usual = np.linalg.pinv(self.from_load), usual_error[: len(self.from_load)]
        self.unexplained = CLEAR * usual
        effect = np.hypot(
            np.linalg.norm(fitted.typical_gains[1].sum(axis=0), axis=1), self._bends(full.centres).std(axis=0)
        )
        self._effect = effect + 1e-12
        noise = np.abs(self.to_load) @ usual
        self._ridges = ((noise / self._effect) ** 2 + BLUR**2) / DRIFT**2
        # The lags share the drift that one input or output would have.
        self._rates = np.full(window.size, 1 / np.sqrt(window.past + 1))
        self._rates[window.past_outputs][-layout.outputs :] = 1.0

    def _bends(self, queries: Array) -> Array:
        """Return what the fitted step adds to its mean gains."""
        full = self.fitted.dictionary
        bends = full.predict(queries) - queries @ self._mean_slopes.T
        return bends - bends.mean(axis=0)

    @cached_property
    def _mean_slopes(self) -> Array:
        return self.fitted.dictionary.mean_slopes()

    def _refitted(self, cut: Dictionary) -> Dictionary:
        return cut.passing_through(self.fitted.dictionary.predict(cut.centres))

    def first_entries(self, initial: Dictionary) -> Dictionary:
        return replace(initial, targets=np.zeros_like(initial.targets))

    def entry(self, in_use: Form, regressor: Array, target: Array, error: Array) -> tuple[Array, Array]:
        error = error[: len(self.from_load)]
        load: Array = self.to_load @ error
        step = self.steps // 3
        # Errors that stand out of the noise need no averaging, which would blame the wrong input for them.
        if (np.abs(error - self.from_load @ load) > self.unexplained).any():
            load, step = error[: len(load)], 0
        query = in_use.queries(regressor, np.resize(load, len(target)), step + 1)[-1]
        return query, in_use.dictionary.predict_one(query) + load - self.fitted.dictionary.predict_one(query)

    def snapshot(self, active: ActiveDictionary, staleness: Array) -> Dictionary:
        full, count = self.fitted.dictionary, len(active)
        centres = frozen(active.centres[:count])
        values, bends, linear = full.predict(centres), self._bends(centres) / self._effect, centres * self._rates
        prior = 1 + linear @ linear.T
        if full.kernel is not None:
            gram = active.gram[:count, :count] - full.gamma * np.eye(count)
            prior += gram / np.mean(np.diag(gram))
        doubt = np.exp(np.minimum(staleness, 30.0))
        for output, ridge in enumerate(self._ridges):
            own = prior + np.outer(bends[:, output], bends[:, output])
            factor = scipy.linalg.cho_factor(own + np.diag(ridge * doubt), check_finite=False)
            values[:, output] += own @ scipy.linalg.cho_solve(
                factor, active.targets[:count, output], check_finite=False
            )
        return replace(full, centres=centres).passing_through(values)
