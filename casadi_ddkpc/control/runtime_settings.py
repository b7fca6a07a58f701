"""A loop's settings as the C runtime takes them, for `CompiledLoop` and for the exports."""

import numpy as np

from ..model.predictor import Predictor
from ..model.scaling import ABSURD
from ..runtime.arrays import Fields, as_c_types, sparse
from .failures import GREATEST_COUNT
from .forecast import Fading
from .guard import ATTENUATIONS, Guard
from .offsets import REMAINDER_GAIN
from .setup import Setup


def runtime_settings(setup: Setup) -> Fields:
    """Return the fields of the C struct `ddkpc_settings`, but for its two pointers and `guard`."""
    model, options = setup.predictor, setup.options
    scaling, layout = model.scaling, model.layout
    guards = {"y_valid": options.y_valid, "u_safe": options.u_safe}
    fields: Fields = {
        "past": layout.past,
        "horizon": layout.horizon,
        "disturbances": layout.disturbances,
        "output_lead": layout.output_lead,
        **{name: guard for name, guard in guards.items() if guard is not None},
        "chained": int(model.form == "chained"),
        "offset_free": int(options.offset_free),
        "hold_on_failure": int(options.on_failure == "hold"),
        "max_failures": min(options.max_failures or 0, GREATEST_COUNT),
        "usual": scaling.mean,
        "absurd": ABSURD * scaling.unit,
        "slack_unit": scaling.unit[layout.drivers :],
        "unit": scaling.unit,
        "spread": setup.solver.variables.spread,
        "first_query": _first_query(model),
        "forecast_rows": setup.offset_filter.forecast_rows,
    }
    limits = setup.solver.problem.costs.limits
    if len(limits.places):
        margins = limits.factors * limits.margins.ravel()[limits.places]
        fields |= {"limit_places": limits.places, "limit_factors": limits.factors, "limit_margins": margins}
    if options.offset_free:
        fields |= _offset_fields(setup)
    if options.offset_free or setup.estimator:
        fields["error_cells"] = setup.offset_filter.cells
        if setup.offset_filter.leeway is not None:
            fields["leeway"] = setup.offset_filter.leeway
    if estimator := setup.estimator:
        fields |= {"patience": setup.patience, "lags": estimator.lags, "order": estimator.order}
        fields |= {"sources": estimator.sources, **sparse("transition", estimator.transition)}
    if fading := Fading.of(model, options.forecast):
        fields |= {"medians": fading.medians, "persistence": fading.persistence, "median_spans": fading.spans}
    return as_c_types(fields)


def guard_settings(guard: Guard | None) -> Fields:
    """Return the fields of the C struct `ddkpc_guard_settings`."""
    if guard is None:
        return {}
    criteria = guard.criteria
    fields: Fields = {
        "time_scale": criteria.time_scale,
        "rows": criteria.rows,
        "least_gain": criteria.least_gain,
        "bar": criteria.bar,
        "attenuations": np.array(ATTENUATIONS),
        "goal_cells": guard.goal_cells,
        "goal_weights": guard.goal_weights,
    }
    return as_c_types(fields | sparse("from_rows", criteria.from_rows))


def _first_query(model: Predictor) -> np.ndarray:
    """Return where the dictionary's first regressor lies in the plan's."""
    place_of = {cell: place for place, cell in enumerate(model.layout.regressor_cells.tolist())}
    return np.array([place_of[cell] for cell in model.mapping.first_cells.tolist()])


def _offset_fields(setup: Setup) -> Fields:
    """C keeps the offsets in the outputs' units."""
    offset_filter = setup.offset_filter
    scaling = offset_filter.form.scaling
    output_unit = scaling.target_unit[: scaling.layout.outputs]
    gains = np.array([offset_filter.gain(level) for level in range(setup.calming_levels)])
    fields = {
        # Without a speed there are no one-step errors to take.
        "needed": offset_filter.needed if offset_filter.speed else GREATEST_COUNT,
        "gain": output_unit[:, None] * gains / output_unit,
    }
    if setup.chance_surprise is not None:
        fields["chance_surprise"] = setup.chance_surprise
        fields["quiet_gain"] = output_unit[:, None] * offset_filter.quiet_gain() / output_unit
    if offset_filter.direct:
        fields["remainder_gain"] = REMAINDER_GAIN
        fields["response"] = scaling.target_unit[:, None] * offset_filter.response / scaling.target_unit
    return fields
