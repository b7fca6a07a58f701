"""The predictor as a CasADi function, for other people's optimisation problems."""

import casadi as ca

from ..support.threads import CASADI_LOCK
from .forms import Form


def casadi_function(form: Form, name: str) -> ca.Function:
    """Return the function that `Predictor.to_casadi` describes."""
    scaling, layout = form.scaling, form.scaling.layout
    shapes = {"u_past": (layout.past, layout.inputs), "y_past": (layout.past, layout.outputs)}
    shapes["u_future"] = (layout.horizon, layout.inputs)
    if layout.disturbances:
        shapes |= {"d_past": (layout.past, layout.disturbances), "d_future": (layout.horizon, layout.disturbances)}
    with CASADI_LOCK:
        given = {key: ca.MX.sym(key, *shape) for key, shape in shapes.items()}
        past, future = (
            ca.horzcat(*(given[key] for key in given if key[0] != "y" and when in key)) for when in ("past", "future")
        )
        raw = ca.vertcat(ca.vec(past.T), ca.vec(given["y_past"].T), ca.vec(future.T))
        regressor = ca.mtimes(ca.sparsify(ca.DM(scaling.matrix)), raw - scaling.offset)
        if curves := scaling.curves:
            straight = form.symbolic(curves.symbolic_straightened(regressor, scaling.entry_channels))
            targets = curves.symbolic_restored(straight, scaling.target_channels)
        else:
            targets = form.symbolic(regressor)
        outputs = ca.reshape(targets * scaling.target_unit + scaling.target_offset, layout.outputs, layout.horizon).T
        return ca.Function(name, list(given.values()), [outputs], list(given), ["y"])
