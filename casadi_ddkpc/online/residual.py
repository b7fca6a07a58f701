"""Online learning for a chain: a model of the residual of its fitted step."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.dictionary import Dictionary
from ..model.error_response import error_response
from ..model.forms import Chained
from ..model.predictor import Predictor
from ..model.trend import with_one
from ..support.checks import Array, frozen
from .active import ActiveDictionary
from .basis import Basis
from .estimator import Candidate, Estimator, Window
from .rollout import Rollout

# One entry sums up the first steps of a window, to average out noise: this share of the horizon, but at least two.
AVERAGED_SHARE = 0.3
LEAST_AVERAGED_STEPS = 2
# The entry lies at one of those steps: their count over this. It is an early one, whose error the later ones inherit.
ENTRY_STEP_DIVISOR = 3
# As a share of the inputs' effect in one step: how far a plant is expected to drift. It is the prior's spread.
EXPECTED_DRIFT = 0.3
# As such a share: how far an entry may be off without any noise, because its load is an average over several steps.
AVERAGING_ERROR = 0.05
# In usual errors: what one load may leave unexplained of those steps. Noise seldom leaves more.
LOAD_MISFIT = 3.0
# In standard deviations. It keeps an output that nothing moves from a division by zero.
LEAST_EFFECT = 1e-12
# Staler entries count as this stale, so that no weight underflows.
GREATEST_STALENESS = 30.0


class ResidualEstimator(Estimator):
    """The entries hold what the fitted step is off by, and a snapshot adds a regularised fit of that to it.

    Refitting on single noisy steps of a closed loop would undo what the priors and the multi-step errors have gained.
    So a window's first steps are explained by one constant load, and its entry is a step of the chain under that load.

    A snapshot has the initial centres, and only those entries that lie too far from them.

    Args:
        usual_error: The fitted predictor's held-out error over the horizon.
    """

    def __init__(self, model: Predictor, usual_error: Array, budget: int, *, refit: bool) -> None:
        super().__init__(model, budget, refit=refit)
        layout = model.layout
        steps = max(LEAST_AVERAGED_STEPS, round(AVERAGED_SHARE * layout.horizon))
        steps = min(steps, layout.horizon)
        self._entry_step = steps // ENTRY_STEP_DIVISOR
        constant_load = np.tile(np.eye(layout.outputs), (steps, 1))
        self._from_load = error_response(self.fitted, steps) @ constant_load
        self._to_load = np.linalg.pinv(self._from_load)
        usual_error = usual_error[: len(self._from_load)]
        self._allowed_misfit = LOAD_MISFIT * usual_error

        self._mean_slopes = model.dictionary.mean_slopes()
        self._effect = self._one_step_effect()
        load_noise = np.abs(self._to_load) @ usual_error
        self._ridges = ((load_noise / self._effect) ** 2 + AVERAGING_ERROR**2) / EXPECTED_DRIFT**2

        self._spare_centres = 0 if self.initial.kernel is None else budget - len(self.initial)
        self._first_basis = self._latest_basis = self._new_basis(self.initial.centres)

    def _one_step_effect(self) -> Array:
        """Return how far each output moves in one step, through the inputs' gains and the step's nonlinear part."""
        linear = np.linalg.norm(self.fitted.typical_gains.on_inputs.sum(axis=0), axis=1)
        nonlinear = self._nonlinear_part(self.fitted.dictionary.centres).std(axis=0)
        return np.hypot(linear, nonlinear) + LEAST_EFFECT

    def _nonlinear_part(self, queries: Array) -> Array:
        """Return what the fitted step adds to its mean gains."""
        rest = self.fitted.dictionary.predict(queries) - queries @ self._mean_slopes.T
        return rest - rest.mean(axis=0)

    def _slope_spreads(self) -> Array:
        """Return the prior spread of each slope of a drift. The lags share what one input or output would have."""
        window = self.fitted.window.aligned
        spreads = np.full(window.size, 1 / np.sqrt(window.past + 1))
        newest_outputs = slice(window.past_outputs.stop - window.outputs, window.past_outputs.stop)
        spreads[newest_outputs] = 1.0
        return spreads

    def _new_basis(self, centres: Array) -> Basis:
        """A drift is taken to be affine, plus a multiple of the nonlinear part, plus a function of the kernel."""
        template = replace(self.initial, centres=centres)
        prior = [with_one(centres * self._slope_spreads())]
        if template.kernel is not None:
            gram = template.sharpened().regularised_gram()
            prior.append(self._nonlinear_part(centres) / self._effect)
            prior.append(np.linalg.cholesky(gram / np.mean(np.diag(gram))))
        return Basis(template, self.fitted.dictionary.predict(centres), np.hstack(prior))

    def _basis(self, centres: Array) -> Basis:
        """Return the basis of a snapshot with these centres."""
        if centres is self.initial.centres:
            return self._first_basis
        if centres is not self._latest_basis.functions.centres:
            self._latest_basis = self._new_basis(centres)
        return self._latest_basis

    def _refitted(self, cut: Dictionary) -> Dictionary:
        return cut.passing_through(self.fitted.dictionary.predict(cut.centres))

    def first_entries(self) -> Dictionary:
        return replace(self.initial, targets=np.zeros_like(self.initial.targets))

    def use(self, snapshot: Predictor) -> None:
        assert isinstance(snapshot.mapping, Chained)
        self._rollout = Rollout(snapshot.mapping)
        super().use(snapshot)

    def predict(self, regressor: Array) -> Array:
        return self._rollout.predict(regressor)

    def _load_and_step(self, error: Array) -> tuple[Array, int]:
        """Return the load that explains a window's first errors, and the step of the window that its entry is."""
        error = error[: len(self._from_load)]
        load = self._to_load.dot(error)
        misfit = np.abs(error - self._from_load.dot(load))
        # Errors that stand out of the noise need no averaging, which would blame the wrong input for them.
        if np.count_nonzero(misfit > self._allowed_misfit):
            return error[: len(load)], 0
        return load, self._entry_step

    def candidate(self, window: Window) -> Candidate:
        load, step = self._load_and_step(window.error)
        centre = self._rollout.query(window.regressor, window.predicted, load, step)
        return Candidate(centre, partial(self._residual, centre, load))

    def _residual(self, centre: Array, load: Array) -> Array:
        """Return what the fitted step is off by, where the step in use is off by `load`."""
        in_use = self.in_use.dictionary
        return self._basis(in_use.centres).correction(in_use, centre) + load

    def snapshot(self, active: ActiveDictionary, staleness: Array, fresh: np.ndarray) -> Predictor:
        basis = self._basis(self.in_use.dictionary.centres)
        queries = active.centres[: len(active)]
        terms = basis.terms(queries)
        if self._spare_centres and not basis.covers(terms[fresh]):
            # Starting from the initial centres again drops those whose entries have been pruned.
            added = self._first_basis.missing(queries, self._spare_centres)
            basis = self._basis(frozen(np.vstack([self.initial.centres, added])))
            terms = basis.terms(queries)
        weights = np.exp(-np.minimum(staleness, GREATEST_STALENESS))
        theta = basis.fit(terms, active.targets[: len(active)], weights, self._ridges)
        return self._predictor(basis, theta)

    def _predictor(self, basis: Basis, theta: Array) -> Predictor:
        """Return the corrected predictor. It is given what is at hand here, and would be slow to derive anew."""
        snapshot = replace(self.in_use, dictionary=basis.snapshot(theta))
        chain, fitted = snapshot.mapping, self.fitted
        assert isinstance(chain, Chained)
        assert isinstance(fitted, Chained)
        chain.trajectory = fitted.trajectory
        chain.to_trajectory = fitted.to_trajectory
        chain.typical_slopes = chain.on_cells(basis.mean_slopes(theta))
        return snapshot
