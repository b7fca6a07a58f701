"""The parts of a predictor as plain data: dicts, lists, numbers, text and arrays."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..data.windows import Layout
from ..support.archive import optional_array, stored_array
from ..support.checks import Array, whole_number
from ..support.errors import UsageError
from .curves import Curves
from .dictionary import Dictionary
from .kernels import BASIC_KERNELS, Kernel, Product, Sum
from .scaling import Scaling
from .validation import QUANTILES, Validation

State = dict[str, Any]
# No log gives an entry this large, and products of such numbers overflow.
ABSURD_ENTRY = 1e50
_KERNELS: dict[str, Any] = {**BASIC_KERNELS, "sum": Sum, "product": Product}


def _attributes(instance: Any) -> State:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _kernel_state(kernel: Kernel) -> State:
    kind = next((name for name, each in _KERNELS.items() if type(kernel) is each), None)
    if kind is None:
        raise UsageError(
            f"A kernel of your own class, {type(kernel).__name__}, cannot be saved. Use the built-in ones."
        )
    parts = {
        name: _kernel_state(each) if isinstance(each, Kernel) else each for name, each in _attributes(kernel).items()
    }
    return {"kind": kind, **parts}


def _kernel_from(state: State) -> Kernel:
    parts = {name: _kernel_from(each) if isinstance(each, dict) else each for name, each in state.items()}
    kernel: Kernel = _KERNELS[str(parts.pop("kind"))](**parts)
    return kernel


def dictionary_state(dictionary: Dictionary) -> State:
    """Return all that defines a dictionary."""
    return _attributes(dictionary) | {"kernel": dictionary.kernel and _kernel_state(dictionary.kernel)}


def stored_entries(stored: Any, *shape: int) -> Array:
    """Like `stored_array`, for a part of a dictionary, whose numbers must be finite and not absurd."""
    array = stored_array(stored, *shape)
    if not (np.abs(array) < ABSURD_ENTRY).all():
        raise ValueError("its dictionary holds absurd numbers")
    return array


def dictionary_from(state: State, layout: Layout) -> Dictionary:
    """Undo `dictionary_state`, for windows of the given layout."""
    centres = stored_entries(state["centres"], -1, layout.size)
    targets = stored_entries(state["targets"], len(centres), layout.horizon * layout.outputs)
    kernel = state["kernel"] and _kernel_from(state["kernel"])
    return Dictionary(centres, targets, kernel, state["gamma"], state["trend"])


def scaling_state(scaling: Scaling) -> State:
    """Return all that defines a scaling."""
    curves = scaling.curves and _attributes(scaling.curves)
    return _attributes(scaling) | {"layout": asdict(scaling.layout), "curves": curves}


def scaling_from(state: State) -> Scaling:
    """Undo `scaling_state`."""
    layout = Layout(**state["layout"])
    # Files before version 3 have neither delays nor curves.
    delays = tuple(whole_number("A delay", each, 0, layout.past - 1) for each in state.get("delays", ()))
    if len(delays) not in (0, layout.drivers):
        raise ValueError("its delays do not fit its channels")
    curves = state.get("curves") and _curves_from(state["curves"], layout)
    mean, unit, low, high = (stored_array(state[name], layout.channels) for name in ("mean", "unit", "low", "high"))
    return Scaling(
        layout,
        mean,
        unit,
        low,
        high,
        standardize=bool(state["standardize"]),
        increment_unit=optional_array(state["increment_unit"], layout.outputs),
        excited=optional_array(state.get("excited"), -1, len(layout.without_delays(delays).driver_entries)),
        delays=delays,
        curves=curves,
    )


def _curves_from(state: State, layout: Layout) -> Curves:
    knots, values = (stored_array(state[name], layout.channels, -1) for name in ("knots", "values"))
    curves = Curves(knots, values)
    curves.check()
    return curves


def validation_state(validation: Validation) -> State:
    """Return the summaries of the held-out errors."""
    return {
        name: each
        for name, each in _attributes(validation).items()
        if name not in ("starts", "errors", "linear_errors")
    }


def validation_from(state: State, layout: Layout) -> Validation:
    """Undo `validation_state`."""
    shape = (layout.horizon, layout.outputs)
    rmse, linear, hold = (stored_array(state[name], *shape) for name in ("rmse", "linear_rmse", "hold_rmse"))
    return Validation(rmse, linear, hold, stored_array(state["error_quantiles"], len(QUANTILES), *shape))
