"""A predictor as plain data: dicts, lists, numbers, text and arrays."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..checks import frozen
from ..data.windows import Layout
from ..errors import UsageError
from .dictionary import Dictionary
from .kernels import BASIC_KERNELS, Kernel, Product, Sum
from .predictor import Predictor
from .scaling import Scaling
from .validation import Validation

State = dict[str, Any]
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


def predictor_state(model: Predictor) -> State:
    """Return all that defines a predictor."""
    return {
        "dictionary": _attributes(model.dictionary) | {"kernel": model.kernel and _kernel_state(model.kernel)},
        "scaling": _attributes(model.scaling) | {"layout": asdict(model.layout)},
        "names": model.names,
        "dt": model.dt,
        "validation": model.validation
        and {name: each for name, each in _attributes(model.validation).items() if name not in ("starts", "errors")},
    }


def predictor_from(state: State) -> Predictor:
    """Undo `predictor_state`."""
    layout, entries = Layout(**state["scaling"]["layout"]), state["dictionary"]
    scaling = Scaling(**state["scaling"] | {"layout": layout})
    centres, targets = frozen(entries["centres"]), frozen(entries["targets"])
    shapes = (centres.shape[1:], targets.shape, len(state["names"]))
    if shapes != ((layout.size,), (len(centres), layout.horizon * layout.outputs), layout.channels):
        raise ValueError("its arrays do not fit its sizes")
    kernel = entries["kernel"] and _kernel_from(entries["kernel"])
    dictionary = Dictionary(centres, targets, kernel, entries["gamma"], entries["trend"])
    if not np.isfinite(scaling.raw_targets(dictionary.predict(scaling.regressors(scaling.offset[None])))).all():
        raise ValueError("it holds numbers that are not finite")
    validation = state["validation"] and Validation(**state["validation"])
    return Predictor(dictionary, scaling, tuple(state["names"]), state["dt"], validation)
