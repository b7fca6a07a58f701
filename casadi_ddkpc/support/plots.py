"""The drawing behind every `plot` method. Each function takes axes, or makes them, and returns them."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .checks import Array
from .errors import SettingError, unknown_choice
from .files import PathLike, atomic_write

GUIDE = {"color": "black", "linestyle": "--", "linewidth": 1}
LIMIT = {"color": "firebrick", "linestyle": ":", "linewidth": 1}
MOST_COLUMNS = 2
CURVE_POINTS = 200


def figure(rows: int, columns: int = 1, *, share_x: bool = True) -> Any:
    """Return a flat array of axes on a figure of their own, which needs no screen and no pyplot."""
    size = (9 if columns == 1 else 5 * columns, 0.8 + (2.0 if share_x else 3.0) * rows)
    return Figure(size, layout="constrained").subplots(rows, columns, sharex=share_x, squeeze=False).ravel()


def stack(axes: Any, count: int) -> Any:
    """Return `count` axes: the given ones, or new ones on a pyplot figure."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(count, sharex=True, figsize=(8, 0.8 + 1.8 * count), layout="constrained")[1]
    axes = np.atleast_1d(axes).ravel()
    if len(axes) < count:
        raise SettingError(f"This plot needs {count} axes, but got {len(axes)}. Pass more, or none.")
    return axes


def grid(axes: Any, rows: int, columns: int) -> Any:
    """Return axes that share nothing: the given ones, or new ones on a pyplot figure."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(rows, columns, figsize=(5 * columns, 3.4 * rows), layout="constrained")[1]
    return stack(axes, rows * columns)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")


def label(axes: Any, names: Sequence[str], x_name: str) -> None:
    """Name the y axis of each axes, and the x axis of the last."""
    for each, name in zip(axes, names, strict=False):
        each.set_ylabel(literal(name))
        each.grid(alpha=0.3)
    axes[len(names) - 1].set_xlabel(x_name)


def time_name(dt: float | None) -> str:
    """Return the label of a time axis."""
    return "time (s)" if dt else "sample"


def save(axes: Any, path: PathLike) -> None:
    """Write the figure of some axes, atomically, in the format that the suffix names."""
    drawing, kind = np.ravel(axes)[0].figure, Path(path).suffix[1:].lower() or "png"
    if kind not in (kinds := ("png", "pdf", "svg", "jpg")):
        raise unknown_choice("picture format", kind, kinds)
    with atomic_write(path) as file:
        drawing.savefig(file, format=kind, dpi=110)


def png(axes: Any) -> bytes:
    """Return the figure of some axes as a PNG image."""
    image = io.BytesIO()
    np.ravel(axes)[0].figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _limits(axes: Any, lows: Array, highs: Array) -> None:
    for each, *limits in zip(axes, lows, highs, strict=False):
        for limit in filter(np.isfinite, limits):
            each.axhline(limit, **LIMIT)


def log(subject: Any, axes: Any) -> Any:
    """Draw a `Log`."""
    axes = stack(axes, len(subject.names))
    (_, time), *columns = subject.columns()
    drivers = len(subject.names) - len(subject.output_names)
    for number, (_, values) in enumerate(columns):
        style = "steps-post" if number < drivers else "default"
        # NaN lifts the pen between records.
        broken = (np.insert(each, subject.breaks, np.nan) if subject.breaks else each for each in (time, values))
        axes[number].plot(*broken, drawstyle=style, linewidth=1, color="C1" if number < drivers else "C0")
    label(axes, subject.names, time_name(subject.dt))
    return axes


def predictor(subject: Any, axes: Any) -> Any:
    """Draw a `Predictor`'s held-out errors."""
    axes, validation = stack(axes, subject.layout.outputs), subject.validated()
    curves = {
        "this predictor": validation.rmse,
        "linear": validation.linear_rmse,
        "hold last value": validation.hold_rmse,
    }
    for each, output in zip(axes, range(subject.layout.outputs), strict=False):
        for (name, errors), style in zip(curves.items(), ("o-", "--", ":"), strict=True):
            each.semilogy(np.arange(1, subject.horizon + 1), errors[:, output] + 1e-16, style, label=name, markersize=4)
        each.xaxis.get_major_locator().set_params(integer=True)
    axes[0].legend()
    label(axes, [f"RMSE of {name}" for name in subject.output_names], "steps ahead")
    return axes


def characteristics(subjects: Sequence[Any], axes: Any) -> Any:
    """Draw some `Characteristic`s, each beside the straight line between its ends."""
    columns = min(len(subjects), MOST_COLUMNS)
    axes = grid(axes, -(-len(subjects) // columns), columns) if axes is None else stack(axes, len(subjects))
    for each, curve in zip(axes, subjects, strict=False):
        values = np.linspace(curve.low, curve.high, CURVE_POINTS)
        if curve.role == "output":
            cause, effect, names = curve(values), values, (f"quantity behind {curve.name}", curve.name)
        else:
            cause, effect, names = values, curve(values), (curve.name, f"effect of {curve.name}")
        each.plot(cause, effect)
        each.plot(cause[[0, -1]], effect[[0, -1]], **GUIDE)
        label([each], names[1:], literal(names[0]))
    for unused in axes[len(subjects) :]:
        unused.set_visible(False)
    return axes


def solution(subject: Any, problem: Any, axes: Any) -> Any:
    """Draw a `Solution`."""
    model, outputs = problem.model, problem.model.layout.outputs
    axes, steps = stack(axes, outputs + model.layout.inputs), np.arange(model.horizon + 1)
    for each, predicted, reference in zip(axes, subject.prediction.T, subject.reference.T, strict=False):
        each.plot(steps[:-1] + model.layout.output_lead, predicted, "o-", label="prediction", markersize=4)
        each.plot(steps[:-1] + model.layout.output_lead, reference, label="reference", **GUIDE)
    for each, planned in zip(axes[outputs:], subject.plan.T, strict=False):
        each.stairs(planned, steps, baseline=None, color="C1", linewidth=1.5)
    _limits(axes, np.append(problem.y_min, problem.u_min), np.append(problem.y_max, problem.u_max))
    axes[0].legend()
    label(axes, [*model.output_names, *model.input_names], "steps ahead")
    return axes


def run(subject: Any, axes: Any, name: str | None) -> Any:
    """Draw a `Run`. Several can share the same axes."""
    outputs = len(subject.output_names)
    axes, later = stack(axes, outputs + len(subject.input_names)), subject.time + (subject.dt or 1)
    if not axes[0].lines:
        for number, reference in enumerate((subject.reference + subject.setpoint).T):
            axes[number].plot(later, reference, drawstyle="steps-pre", label="reference", zorder=5, **GUIDE)
        if subject.limits:
            _limits(axes, subject.limits["low"], subject.limits["high"])
    for each, values in zip(axes, (subject.y + subject.setpoint).T, strict=False):
        each.plot(later, values, linewidth=1.2, label=name and literal(name))
    for each, values in zip(axes[outputs:], subject.u.T, strict=False):
        each.plot(subject.time, values, drawstyle="steps-post", linewidth=1)
    axes[0].legend(ncols=5, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    names = [each.replace(" error", "") if subject.setpoint.any() else each for each in subject.output_names]
    label(axes, [*names, *subject.input_names], time_name(subject.dt))
    return axes


def adaptation(subject: Any, axes: Any) -> Any:
    """Draw the events of an `Adaptation`."""
    axes = stack(axes, 3)
    for each, kind, scale in zip(axes, ("admitted", "pruned", "rebuilt"), (1, 1, 1e3), strict=False):
        events = [event for event in subject.events if event.kind == kind]
        for detail in sorted({event.detail for event in events}):
            points = np.array([(event.step, scale * event.value) for event in events if event.detail == detail])
            each.plot(*points.T, ".", markersize=4, label=detail or None)
    if subject.counts["admitted"]:
        axes[0].set_yscale("log")
        axes[0].axhline(subject.nu, label="ν", **GUIDE)
        axes[0].legend(fontsize="small")
    label(axes, ["δ when admitted", "age when pruned (steps)", "rebuild time (ms)"], "step")
    return axes
