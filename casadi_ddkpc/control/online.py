"""The paper's Algorithm 2: which windows enter and leave the active dictionary, and when it is frozen.

For a chain, runtime/python/learning.h does the same in C, on the same arrays.
"""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from ..model.active import ActiveDictionary
from ..model.dictionary import MAX_BUDGET
from ..model.predictor import Predictor
from ..support.checks import Array, positive, whole_number
from ..support.display import plots
from ..support.errors import DDKPCWarning, SettingError, unknown_choice
from ..support.sharing import Tallied
from ..support.threads import single_threaded
from .events import KINDS, Event, Record
from .lessons import ChainLessons, DirectLessons

# For each policy, the default ν as a quantile of the first entries' own δ. The paper's has no other way to admit.
NOVELTY_QUANTILE = {"adaptive": 0.9, "paper": 0.0}
# A window is badly predicted when its error, or the recent mean error, is this many times the usual held-out error.
SURPRISING_ERROR = 2.5
SURPRISING_BIAS = 1.5
BIAS_GAIN = 0.2
# In standard deviations of the output. Smaller errors are not worth an entry, however clean the log was.
LEAST_USUAL_ERROR = 1e-3
# An entry counts as e times more redundant for every this share of the budget in surprises that came after it.
AGEING = 0.15


@dataclass(frozen=True)
class Online:
    """Settings for learning from the running plant.

    Args:
        budget: M_dict, the most entries in the dictionary.
        period: T₀, the steps from one snapshot to the next.
        policy: "adaptive" admits a window that is novel or badly predicted, and prunes by redundancy and age.
            "paper" admits on novelty alone, and prunes the most redundant entry.
        nu: ν. A window is novel if the entries leave more than this unexplained of it, which is the test of
            approximate linear dependence (ALD). By default it is taken from the first entries, each left out in turn.
        recent_quota: This many of the newest entries are never pruned.
        protect_steps: An entry is not pruned for this many steps after it came.
        max_age: An entry older than this many steps makes room for the next window, novel or not.

    Raises:
        SettingError: If an argument has a bad value.
    """

    budget: int = 200
    period: int = 10
    policy: str = "adaptive"
    nu: float | None = None
    recent_quota: int = 0
    protect_steps: int = 0
    max_age: int | None = None

    def __post_init__(self) -> None:
        whole_number("budget", self.budget, 2, MAX_BUDGET)
        whole_number("period", self.period)
        whole_number("recent_quota", self.recent_quota, 0, self.budget - 1)
        whole_number("protect_steps", self.protect_steps, 0)
        if self.max_age is not None:
            whole_number("max_age", self.max_age)
        if self.nu is not None:
            positive("nu", self.nu, or_zero=True, or_infinite=True)
        if not isinstance(self.policy, str) or self.policy not in NOVELTY_QUANTILE:
            raise unknown_choice("online policy", self.policy, NOVELTY_QUANTILE)


class Adaptation:
    """The running side of `Online`.

    Age is counted in surprises, that is badly predicted windows, and not in time. So nothing is forgotten while
    the plant rests and the predictor is right.

    Attributes:
        initial: The predictor that a run starts with: the model, cut to the budget.
        active: The dictionary as it is now. The controller sees it only through snapshots.
        nu: The ALD threshold in use.
    """

    _ARRAYS, _COUNTERS = ("born", "epoch", "bias"), ("step", "surprises", "changed")
    step, surprises, changed = map(Tallied, range(3))

    def __init__(self, model: Predictor, settings: Online) -> None:
        self.settings = settings
        if model.dictionary.trend and settings.budget < (needed := model.mapping.window.layout.least_entries):
            raise SettingError(f"The online budget is {settings.budget}, but the trend alone needs {needed} entries.")
        # Half the 95 % interval is the RMSE of Gaussian errors, and is not swollen by a few wild ones.
        held_out = model.interval(0.95).ravel() / 2 if model.validation else 0.0
        usual_error = held_out / model.scaling.target_unit
        self.usual_error = np.maximum(usual_error, LEAST_USUAL_ERROR)
        with single_threaded():
            kind = ChainLessons if model.form == "chained" else DirectLessons
            self.lessons = kind(model.mapping, usual_error, settings.budget, refit=settings.policy != "paper")
            self.initial = replace(model, dictionary=self.lessons.initial)
            self.restart()
        self.nu = (
            float(np.quantile(self.active.isolation(), NOVELTY_QUANTILE[settings.policy]))
            if settings.nu is None
            else settings.nu
        )

    def __repr__(self) -> str:
        return f"Adaptation({len(self.active)} entries after {self.step + 1} steps, {self.counts})"

    def restart(self) -> None:
        """Go back to the initial dictionary."""
        self.active = ActiveDictionary(self.lessons.first_entries(), self.settings.budget)
        # For each entry: the step at which it came, and how many surprises there had been by then.
        self.born, self.epoch = np.zeros((2, self.settings.budget))
        self.bias = np.zeros(len(self.initial.scaling.target_unit))
        self.tally, self.record = np.zeros(3), Record()
        self.step = -1

    @property
    def events(self) -> deque[Event]:
        """The latest 10,000 events, of kind "admitted", "pruned", "rebuilt" or "rebuild failed"."""
        return self.record.events()

    @property
    def counts(self) -> dict[str, int]:
        """How many events of each kind there have been since `reset`."""
        return {kind: self.record.count(kind) for kind in KINDS}

    def _note(self, kind: str, value: float, detail: str = "") -> None:
        self.record.note(Event(self.step, kind, float(value), detail))

    def observe(self, in_use: Predictor, regressor: Array, target: Array) -> None:
        """Take a completed window, in the user's units."""
        regressor, target = in_use.scaling.regressors(regressor), in_use.scaling.targets(target)
        error = target - in_use.mapping.predict_one(regressor)
        if np.isfinite(error.sum()):
            self.offer(*self.lessons.entry(in_use.mapping, regressor, target, error), error)

    def offer(self, regressor: Array, target: Array, error: Array) -> None:
        """Test an entry, in scaled units, given the error that the predictor in use makes on its window."""
        settings, active = self.settings, self.active
        novelty, expired = active.test(regressor), self._has_expired_entry()
        if settings.policy == "adaptive" and self._surprising(error):
            reason, self.surprises = "badly predicted", self.surprises + 1
        elif novelty > self.nu:
            reason = "novel"
        elif expired:
            reason = "replaces an old entry"
        else:
            return
        slot = len(active)
        if slot == settings.budget or expired:
            if (pruned := self._least_useful(expired)) is None:
                return
            slot = pruned
            self._note("pruned", self.step - self.born[slot])
        active.admit(target, slot)
        self.born[slot], self.epoch[slot], self.changed = self.step, self.surprises, True
        self._note("admitted", novelty, reason)

    def _surprising(self, error: Array) -> bool:
        relative = error / self.usual_error
        self.bias = self.bias + BIAS_GAIN * (relative - self.bias)
        worst = max(relative.dot(relative) / SURPRISING_ERROR**2, self.bias.dot(self.bias) / SURPRISING_BIAS**2)
        return bool(worst > len(error))

    def _has_expired_entry(self) -> bool:
        limit = self.settings.max_age
        return limit is not None and bool(self.step - self.born[: len(self.active)].min() > limit)

    def _least_useful(self, expired: bool) -> int | None:
        """Return the entry to prune, unless all are protected."""
        settings, count = self.settings, len(self.active)
        born, redundancy = self.born[:count], np.log(self.active.precision())
        if settings.policy == "adaptive":
            redundancy += self._staleness()
        allowed = born == born.min() if expired else np.ones(count, bool)
        # The log's own entries, born at step 0, are never new.
        if settings.protect_steps:
            allowed &= (born == 0) | (self.step - born >= settings.protect_steps)
        if settings.recent_quota:
            allowed &= (born == 0) | (born < np.sort(born)[-min(settings.recent_quota, count)])
        return int(np.argmax(np.where(allowed, redundancy, -np.inf))) if allowed.any() else None

    def _staleness(self) -> Array:
        return (self.surprises - self.epoch[: len(self.active)]) / (AGEING * self.settings.budget)

    def tick(self) -> None:
        """Begin a step. They count from 0."""
        self.step += 1

    @property
    def due(self) -> bool:
        """Whether it is time for a snapshot that would differ from the last."""
        return bool(self.changed) and self.step % self.settings.period == 0

    def rebuild(self, in_use: Predictor, use: Callable[[Predictor], None]) -> None:
        """Take a snapshot and hand it to `use`. A failure of either is reported, not raised."""
        started, self.changed = perf_counter(), False
        fresh = self.born[: len(self.active)] > self.step - self.settings.period
        try:
            with single_threaded():
                snapshot = self.lessons.snapshot(in_use.dictionary, self.active, self._staleness(), fresh)
                if not all(np.isfinite(part).all() for part in snapshot.coefficients):
                    raise FloatingPointError("the snapshot's coefficients are not finite")
                use(replace(self.initial, dictionary=snapshot))
        except (ArithmeticError, RuntimeError, ValueError) as error:
            self._note("rebuild failed", perf_counter() - started, str(error))
            warnings.warn(f"The online rebuild failed, so the old problem stays: {error}", DDKPCWarning, stacklevel=5)
        else:
            self._note("rebuilt", perf_counter() - started)

    def state(self, in_use: Predictor) -> dict[str, Any]:
        """Return the running state as plain data, with the entries of the snapshot in use. Events are left out."""
        state = {name: getattr(self, name).copy() for name in self._ARRAYS}
        state |= {name: getattr(self, name) for name in self._COUNTERS}
        snapshot = {"centres": in_use.dictionary.centres, "targets": in_use.dictionary.targets}
        return state | {"counts": self.counts, "active": self.active.state(), "snapshot": snapshot}

    def resume(self, state: Mapping[str, Any]) -> Predictor:
        """Undo `state`, and return the snapshot."""
        for name in self._ARRAYS:  # In place, since the C runtime relies on their lengths.
            getattr(self, name)[:] = state[name]
        self.tally[:] = [state[name] for name in self._COUNTERS]
        self.record.tally[: len(KINDS)] = [state["counts"][kind] for kind in KINDS]
        self.active.resume(**state["active"])
        return replace(self.initial, dictionary=replace(self.initial.dictionary, **state["snapshot"]))

    def plot(self, axes: Any = None) -> Any:
        """Draw the admissions, prunings and rebuild times, on three axes. Return them."""
        return plots().adaptation(self, axes)
