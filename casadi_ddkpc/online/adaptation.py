"""The paper's Algorithm 2: windows enter and leave the active dictionary, and at times a snapshot of it is taken."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..model.predictor import Predictor
from ..model.state import stored_entries
from ..support.archive import stored_array
from ..support.checks import Array, all_finite
from ..support.display import plots
from ..support.errors import DDKPCWarning, SettingError
from ..support.threads import single_threaded
from .active import ActiveDictionary
from .admission import BADLY_PREDICTED, Admission
from .estimator import DirectEstimator, Estimator, Window
from .events import ADMITTED, KINDS, PRUNED, REBUILD_FAILED, REBUILT, Event, EventLog
from .false_readings import FalseReadings
from .pruning import Pruning
from .residual import ResidualEstimator
from .settings import Online

# This share of Gaussian errors lies within twice their RMSE. Unlike the RMSE, it is not swollen by a few wild ones.
TWO_SIGMA_COVERAGE = 0.95


class Adaptation:
    """The running side of `Online`.

    Attributes:
        initial: The predictor that a run starts with: the model, cut to the budget.
        active: The dictionary as it is now. The controller sees it only through snapshots.
        step: The number of the step under way. They count from 0.
    """

    def __init__(self, model: Predictor, settings: Online) -> None:
        needed = model.mapping.window.aligned.least_entries
        if model.dictionary.trend and settings.budget < needed:
            raise SettingError(f"The online budget is {settings.budget}, but the trend alone needs {needed} entries.")
        self.settings = settings
        self._usual_error = _usual_error(model)
        output_unit = model.scaling.unit[model.layout.drivers :]
        self._false_readings = FalseReadings(model.layout, output_unit, self._usual_error)
        with single_threaded():
            self._estimator = _estimator_for(model, self._usual_error, settings)
            self.initial = replace(model, dictionary=self._estimator.initial)
            self.restart()

    def __repr__(self) -> str:
        return f"Adaptation({len(self.active)} entries after {self.step + 1} steps, {self.counts})"

    def restart(self) -> None:
        """Go back to the initial dictionary."""
        self.active = ActiveDictionary(self._estimator.first_entries(), self.settings.budget)
        self.admission = Admission(self.settings, self._usual_error, self.active)
        self.pruning = Pruning(self.settings, self.active)
        self.step = -1
        self._log = EventLog()
        self._changed = False
        self._estimator.use(self.initial)

    @property
    def in_use(self) -> Predictor:
        """The latest snapshot, or else `initial`."""
        return self._estimator.in_use

    @property
    def nu(self) -> float:
        """The ALD threshold in use."""
        return self.admission.nu

    @property
    def events(self) -> deque[Event]:
        """The latest 10,000 events, of kind "admitted", "pruned", "rebuilt" or "rebuild failed"."""
        return self._log.latest

    @property
    def counts(self) -> dict[str, int]:
        """How many events of each kind there have been since `reset`."""
        return dict(self._log.counts)

    def _note(self, kind: str, value: float, detail: str = "") -> None:
        self._log.add(Event(self.step, kind, float(value), detail))

    def tick(self) -> None:
        """Begin a step."""
        self.step += 1

    def observe(self, regressor: Array, target: Array) -> None:
        """Take a completed window, in the user's units. The adaptive policy leaves out one with a false reading."""
        scaled_regressor = self.initial.scaling.regressors(regressor)
        scaled_target = self.initial.scaling.targets(target)
        predicted = self._estimator.predict(scaled_regressor)
        if not all_finite(predicted):
            return
        error = scaled_target - predicted
        if self.settings.policy == "paper" or not self._false_readings.found_in(regressor, target, error):
            self.offer(Window(scaled_regressor, scaled_target, predicted, error))

    def offer(self, window: Window) -> None:
        """Admit a window if the policy says so, and prune an entry if there is no room."""
        candidate = self._estimator.candidate(window)
        novelty = self.active.test(candidate.centre)
        entry_expired = self.pruning.has_expired_entry(self.step)
        reason = self.admission.reason(novelty, window.error, entry_expired=entry_expired)
        if reason is None:
            return
        if reason == BADLY_PREDICTED:
            self.pruning.surprises += 1

        slot = len(self.active)
        if slot == self.settings.budget or entry_expired:
            pruned = self.pruning.least_useful(self.step)
            if pruned is None:
                return
            slot = pruned
            self._note(PRUNED, self.pruning.ages(self.step)[slot])
        self.active.admit(candidate.target(), slot)
        self.pruning.note_admission(slot, self.step)
        self._changed = True
        self._note(ADMITTED, novelty, reason)

    @property
    def due(self) -> bool:
        """Whether it is time for a snapshot that would differ from the last."""
        return self._changed and self.step % self.settings.period == 0

    def rebuild(self, use: Callable[[Predictor], None]) -> None:
        """Take a snapshot and hand it to `use`. A failure of either is reported, not raised."""
        started = perf_counter()
        self._changed = False
        try:
            with single_threaded():
                snapshot = self._snapshot()
                use(snapshot)
                self._estimator.use(snapshot)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            self._note(REBUILD_FAILED, perf_counter() - started, str(error))
            warnings.warn(f"The online rebuild failed, so the old problem stays: {error}", DDKPCWarning, stacklevel=6)
        else:
            self._note(REBUILT, perf_counter() - started)

    def _snapshot(self) -> Predictor:
        fresh = self.pruning.ages(self.step) < self.settings.period
        snapshot = self._estimator.snapshot(self.active, self.pruning.staleness(), fresh)
        if not all(np.isfinite(part).all() for part in snapshot.dictionary.coefficients):
            raise FloatingPointError("the snapshot's coefficients are not finite")
        return snapshot

    def state(self) -> dict[str, Any]:
        """Return the running state as plain data, under the keys of the file format. Events are left out."""
        return {
            "born": self.pruning.admitted_at.copy(),
            "epoch": self.pruning.surprises_before.copy(),
            "bias": self.admission.bias.copy(),
            "step": self.step,
            "surprises": self.pruning.surprises,
            "changed": int(self._changed),
            "counts": self.counts,
            "active": self.active.state(),
            "snapshot": {"centres": self.in_use.dictionary.centres, "targets": self.in_use.dictionary.targets},
        }

    def resume(self, state: Mapping[str, Any]) -> None:
        """Undo `state`."""
        arrays = {"born": self.pruning.admitted_at, "epoch": self.pruning.surprises_before, "bias": self.admission.bias}
        for name, array in arrays.items():
            array[:] = stored_array(state[name], *array.shape)
        self.step = int(state["step"])
        self.pruning.surprises = int(state["surprises"])
        self._changed = bool(state["changed"])
        self._log.counts = {kind: int(state["counts"][kind]) for kind in KINDS}
        self.active.resume(**state["active"])
        initial = self.initial.dictionary
        centres = stored_entries(state["snapshot"]["centres"], -1, initial.centres.shape[1])
        targets = stored_entries(state["snapshot"]["targets"], len(centres), initial.targets.shape[1])
        dictionary = replace(initial, centres=centres, targets=targets)
        self._estimator.use(replace(self.initial, dictionary=dictionary))

    def plot(self, axes: Any = None) -> Any:
        """Draw the admissions, prunings and rebuild times, on three axes. Return them."""
        return plots().adaptation(self, axes)


def _usual_error(model: Predictor) -> Array:
    """Return the held-out error over the horizon in scaled units, or zeros if it is unknown."""
    held_out = model.interval(TWO_SIGMA_COVERAGE).ravel() / 2 if model.validation else 0.0
    return held_out / model.scaling.target_unit * _magnification(model)


def _magnification(model: Predictor) -> Array | float:
    """Return how many times larger the outputs' errors are once straightened, as an RMS over the log."""
    scaling = model.scaling
    if scaling.curves is None or model.visited is None:
        return 1.0
    outputs = np.arange(model.layout.drivers, model.layout.channels)
    _, slopes, _ = scaling.curves.derivatives((model.visited - scaling.mean[outputs]) / scaling.unit[outputs], outputs)
    return np.tile(np.sqrt(np.mean(slopes**2, axis=0)), model.horizon)


def _estimator_for(model: Predictor, usual_error: Array, settings: Online) -> Estimator:
    refit = settings.policy != "paper"
    if model.form == "chained":
        return ResidualEstimator(model, usual_error, settings.budget, refit=refit)
    return DirectEstimator(model, settings.budget, refit=refit)
