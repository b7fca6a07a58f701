"""Online learning on a chain, as the C runtime takes it. Both sides work on the same arrays."""

from collections.abc import Sequence

import numpy as np

from ..model.active import CHECK_EVERY, GREATEST_DRIFT
from ..model.dictionary import Dictionary
from ..model.forms import Chained
from ..problem.condensed import Condensed
from ..runtime.arrays import Fields, as_c_types, kernel_geometry, padded, scaling_matrix, sparse
from .basis import MOST_UNEXPLAINED
from .lessons import STALEST, ChainLessons
from .offsets import MOST_MOVED, Offsets
from .online import AGEING, BIAS_GAIN, SURPRISING_BIAS, SURPRISING_ERROR, Adaptation


class Learner:
    """The fields of the C struct `ddkpc_learner`, for the snapshots that have the centres of one.

    Args:
        condensed: That snapshot's problem.
        bound: The fields of its problem, dictionary and settings. The coefficients and the gain get overwritten.
    """

    def __init__(self, adaptation: Adaptation, offsets: Offsets, condensed: Condensed, bound: Sequence[Fields]) -> None:
        problem, dictionary, settings = bound
        form, lessons = condensed.problem.model.mapping, adaptation.lessons
        assert isinstance(form, Chained)
        assert isinstance(lessons, ChainLessons)
        self._adaptation, self._lessons = adaptation, lessons
        self._basis = lessons.basis(form.dictionary.centres)
        features = self._basis.functions.targets.shape[1] - self._basis.outputs
        self._theta = np.zeros((self._basis.outputs, features))
        fields = self._rule_fields() | self._window_fields(form) | self._basis_fields(form)
        fields |= {name: problem[name] for name in ("weights", "linear", "offset")}
        fields |= {"raw_weights": dictionary["weights"], "raw_affine": dictionary["affine"]}
        per_weight = form.trajectory.length * form.dictionary.rounding / condensed.column_rounding
        fields |= {"features": features, "theta": self._theta, "weight_rounding": problem["rounding"] * per_weight}
        if offsets.tuned is not None:
            fields |= {"tuned": offsets.tuned.copy(), "slopes": offsets.tuned.copy(), "most_moved": MOST_MOVED}
        self._fixed, self._offsets, self._gain = as_c_types(fields), offsets, settings.get("gain", np.empty(0))

    def _rule_fields(self) -> Fields:
        adaptation, settings, count = self._adaptation, self._adaptation.settings, len(self._adaptation.usual_error)
        counts = ("budget", "period", "max_age", "recent_quota", "protect_steps")
        return {name: int(getattr(settings, name) or 0) for name in counts} | {
            "usual_error": adaptation.usual_error,
            "most_error": count * SURPRISING_ERROR**2,
            "most_bias": count * SURPRISING_BIAS**2,
            "bias_gain": BIAS_GAIN,
            "ageing": AGEING * settings.budget,
            "gamma": adaptation.active.gamma,
            "check_every": CHECK_EVERY,
            "greatest_drift": GREATEST_DRIFT,
        }

    def _window_fields(self, form: Chained) -> Fields:
        window, kernel = form.window, form.dictionary.kernel
        # Without a kernel of its own, the active dictionary's is 1 + ζ·ζ'.
        to_point = kernel_geometry(form)[0] if kernel else np.eye(window.layout.size + 1)
        return {
            **{name: getattr(self._lessons, name) for name in ("to_load", "from_load", "unexplained", "ridges")},
            **sparse("to_point", to_point),
            **sparse("scale", scaling_matrix(window)),
            "load_steps": self._lessons.steps,
            "unit": window.target_unit,
            "target_offset": window.target_offset,
            "cells": form.first_cells,
            "point_size": len(to_point),
            "radial": int(kernel is not None),
            "level": getattr(kernel, "amplitude", 1.0) ** 2,
        }

    def _basis_fields(self, form: Chained) -> Fields:
        basis = self._basis
        weights, affine = (each.T for each in basis.functions.coefficients)
        weights, slopes = padded(weights) if form.dictionary.kernel else weights[:, :0], form.on_cells(basis.slopes)
        on_trajectory = [affine[:, :-1] @ form.trajectory.to_query, affine[:, -1:]]
        effects = padded(np.hstack([weights, *on_trajectory, affine @ scaling_matrix(form.window), slopes]))
        fields = {"to_functions": padded(np.hstack([weights, affine]).T), "stalest": STALEST}
        fields |= {"effects": effects, "effect_count": effects.shape[1], "slope_count": slopes.shape[1]}
        if not self._lessons.room:
            return fields
        on_kernel, on_trend = np.split(np.vstack(basis.novelty_map), [len(form.dictionary)], axis=1)
        fields |= {"novelty_map": np.hstack([padded(on_kernel), on_trend]), "most_unexplained": MOST_UNEXPLAINED}
        return fields | {"explaining_rows": len(form.dictionary), "novelty_rows": len(on_trend)}

    def lend(self) -> Fields:
        """Return the fields as they are now."""
        adaptation, active, record = self._adaptation, self._adaptation.active, self._adaptation.record
        self._seen = record.count("rebuilt")
        return {
            **self._fixed,
            **{name: getattr(adaptation, name) for name in ("tally", "born", "epoch", "bias", "nu")},
            **{name: getattr(active, name) for name in ("centres", "targets", "factor", "gram")},
            "stride": len(active.factor),
            "active_tally": active.tally,
            "record_tally": record.tally,
            "ring": record.ring,
            "ring_rows": len(record.ring),
        }

    def retune(self) -> bool:
        """Tune the offset's filter to the snapshot that the runtime is about to use. Tell whether that worked."""
        try:
            self._offsets.tune_now(self._fixed["slopes"].copy())
        except (ArithmeticError, ValueError):
            return False  # Python then tries the snapshot itself, and reports the failure.
        self._gain[:], self._fixed["tuned"][:] = self._offsets.raw_gain, self._offsets.tuned
        return True

    def new_snapshot(self) -> Dictionary | None:
        """Return the runtime's latest snapshot, if it has taken one since this was last asked."""
        seen, self._seen = self._seen, self._adaptation.record.count("rebuilt")
        return None if seen == self._seen else self._basis.snapshot(self._theta)
