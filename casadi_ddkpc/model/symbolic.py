"""The predictor as a CasADi function, for other people's optimisation problems."""

import casadi as ca
import numpy as np

from ..support.threads import CASADI_LOCK
from .dictionary import Dictionary
from .scaling import Scaling


def casadi_function(dictionary: Dictionary, scaling: Scaling, name: str) -> ca.Function:
    """Return the function that `Predictor.to_casadi` describes."""
    layout, (weights, affine) = scaling.layout, dictionary.coefficients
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
        targets = ca.mtimes(ca.DM(affine.T), ca.vertcat(regressor, 1))
        if dictionary.kernel is not None:
            column = dictionary.kernel.symbolic(
                dictionary.centres, ca.DM(layout.size, 1), np.eye(layout.size), regressor
            )
            targets += ca.mtimes(ca.DM(weights.T), column)
        outputs = ca.reshape(targets * scaling.target_unit + scaling.target_offset, layout.outputs, layout.horizon).T
        return ca.Function(name, list(given.values()), [outputs], list(given), ["y"])
