"""How a completed window becomes an entry of the active dictionary, and the entries become a snapshot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.dictionary import Dictionary
from ..model.predictor import Predictor
from ..model.regression import Features
from ..model.selection import select
from ..support.checks import Array, frozen
from .active import ActiveDictionary


class Window(NamedTuple):
    """A scaled window, with what the predictor in use expected of it, and the target less that."""

    regressor: Array
    target: Array
    predicted: Array
    error: Array


class Candidate(NamedTuple):
    """A window as an entry. Its target is worked out on request, since most candidates are not admitted."""

    centre: Array
    target: Callable[[], Array]


class Estimator(ABC):
    """The part of online learning that depends on the predictor's form. All is in scaled units.

    Args:
        model: The predictor as it was fitted.
        budget: The most entries in a snapshot.
        refit: Whether the entries that are cut to keep the budget still shape the rest.

    Attributes:
        initial: The fitted dictionary, within the budget.
        in_use: The predictor that `use` was last given.
    """

    in_use: Predictor

    def __init__(self, model: Predictor, budget: int, *, refit: bool) -> None:
        self.fitted = model.mapping
        self.initial = full = model.dictionary
        if len(full) > budget:
            kept = select(full.centres, full.kernel, full.gamma, budget, trend=full.trend)
            cut = replace(full, centres=frozen(full.centres[kept]), targets=frozen(full.targets[kept]))
            self.initial = self._refitted(cut) if refit else cut

    def use(self, snapshot: Predictor) -> None:
        """Take note of the predictor that the controller uses."""
        self.in_use = snapshot

    @abstractmethod
    def _refitted(self, cut: Dictionary) -> Dictionary:
        """Return a dictionary with the centres of `cut` that is as close to the fitted one as may be."""

    @abstractmethod
    def first_entries(self) -> Dictionary:
        """Return what the active dictionary starts with."""

    @abstractmethod
    def predict(self, regressor: Array) -> Array:
        """Return what the predictor in use expects of a window."""

    @abstractmethod
    def candidate(self, window: Window) -> Candidate:
        """Return the entry that a window would become."""

    @abstractmethod
    def snapshot(self, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Predictor:
        """Return the predictor to control with.

        Each entry is e to the power of its `staleness` times less sure. The `fresh` ones came after the one in use.
        """


class DirectEstimator(Estimator):
    """As in the paper, the window is the entry, and the entries are the snapshot."""

    def _refitted(self, cut: Dictionary) -> Dictionary:
        full = self.fitted.dictionary
        features = Features(cut)
        moments = features.moments(full.centres, full.targets)
        return replace(cut, targets=frozen(features.equivalent_targets(moments, full.gamma)))

    def first_entries(self) -> Dictionary:
        return self.initial

    def predict(self, regressor: Array) -> Array:
        return self.in_use.mapping.predict_one(regressor)

    def candidate(self, window: Window) -> Candidate:
        return Candidate(window.regressor, lambda: window.target)

    def snapshot(self, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Predictor:
        return replace(self.in_use, dictionary=active.snapshot())
