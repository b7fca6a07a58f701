"""The drawing behind every `plot` method. Each function takes axes, or makes them, and returns them."""

import io
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .checks import Array
from .errors import SettingError, unknown_choice
from .files import PathLike, atomic_write

GUIDE = {"color": "black", "linestyle": "--", "linewidth": 1}
LIMIT = {"color": "firebrick", "linestyle": ":", "linewidth": 1}
FAINT = {"color": "grey", "alpha": 0.45, "linewidth": 2.5, "zorder": 1}
# In inches: the width of a figure that stands beside its sliders, and its height for each channel.
RETRACED_WIDTH = 6.0
RETRACED_HEIGHT = 1.8
MOST_COLUMNS = 2
CURVE_POINTS = 200
# The name by which curves that are compared are found again.
COMPARED = "compared"
# A curve covers another if, for this share of its length, it is within this share of the range of all curves from it.
COVERING_SHARE = 0.3
COVERING_DISTANCE = 0.015
# In points. A curve gets wider for each later one that covers it, and those take these dashes in turn.
THINNEST = 1.2
WIDER_BY = 1.3
WIDEST = 5.0
DASHES = ((0, (3, 2)), (0, (1.5, 2)), (0, (5, 2, 1, 2)), (0, (2.5, 4)))
# The side of a sparsity plot in points, roughly. A nonzero's mark fills its cell, but stays visible.
SPARSITY_SIDE = 190
LEAST_MARK = 0.6
# As a share of an axis: how far apart two labels must be.
LEAST_LABEL_DISTANCE = 0.12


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


def compared(axes: Any, x: Array, y: Array, **style: Any) -> None:
    """Draw one of several curves that may coincide, and restyle the earlier ones so that all stay visible."""
    axes.plot(x, y, gid=COMPARED, **style)
    lines = [each for each in axes.lines if each.get_gid() == COMPARED]
    values = np.concatenate([each.get_ydata() for each in lines])
    near = COVERING_DISTANCE * np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
    hidden = np.zeros((len(lines), len(lines)), bool)
    for earlier, later in combinations(range(len(lines)), 2):
        times, own = lines[earlier].get_data()
        gaps = np.abs(np.interp(times, *lines[later].get_data()) - own)
        hidden[earlier, later] = np.mean(gaps <= near) >= COVERING_SHARE
    covered_by, covering = hidden.sum(axis=1), hidden.sum(axis=0)
    widening = min(WIDER_BY, (WIDEST - THINNEST) / max(covered_by.max(), 1))
    for line, above, below in zip(lines, covered_by, covering, strict=True):
        dashes = DASHES[(below - 1) % len(DASHES)] if below else "solid"
        line.set(linewidth=THINNEST + widening * above, linestyle=dashes)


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
        # A reading without a neighbour makes no line.
        marker = "." if number - drivers in subject.intermittent_outputs else None
        axes[number].plot(
            *broken, drawstyle=style, marker=marker, linewidth=1, color="C1" if number < drivers else "C0"
        )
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
    if not any(each.get_label() == "reference" for each in axes[0].lines):
        for number, reference in enumerate((subject.reference + subject.setpoint).T):
            axes[number].plot(later, reference, drawstyle="steps-pre", label="reference", zorder=5, **GUIDE)
        if subject.limits:
            _limits(axes, subject.limits["low"], subject.limits["high"])
        for limits in subject.changing_limits:
            for each, limit in zip(axes, limits[: len(later)].T, strict=False):
                each.plot(later, limit, drawstyle="steps-pre", **LIMIT)
    for each, values in zip(axes, (subject.y + subject.setpoint).T, strict=False):
        compared(each, later, values, label=name and literal(name))
    for each, values in zip(axes[outputs:], subject.u.T, strict=False):
        compared(each, subject.time, values, drawstyle="steps-post")
    axes[0].legend(ncols=5, handlelength=3, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    names = [each.replace(" error", "") if subject.setpoint.any() else each for each in subject.output_names]
    label(axes, [*names, *subject.input_names], time_name(subject.dt))
    return axes


class Retraced:
    """One figure for runs in turn, each over a faint trace of the last. Keeping the axes makes a redraw quick."""

    def __init__(self, channels: int) -> None:
        self._axes = figure(channels)
        self._axes[0].figure.set_size_inches(RETRACED_WIDTH, 0.6 + RETRACED_HEIGHT * channels)

    def redrawn(self, subject: Any) -> bytes:
        """Draw a `Run`, and return the picture as a PNG image."""
        for each in self._axes:
            for line in each.lines:
                if line.get_gid() == COMPARED:
                    line.set(gid="last", **FAINT)
                else:
                    line.remove()
            each.set_prop_cycle(None)
        run(subject, self._axes, None)
        self._axes[0].get_legend().remove()
        for each in self._axes:
            each.relim()
            each.autoscale_view()
        return png(self._axes)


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


def sparsity(axes: Any, title: str, nonzeros: Any, *, rows: Mapping[str, slice], columns: Mapping[str, slice]) -> None:
    """Draw the nonzeros of a matrix, given as their rows and their columns, with its named blocks."""
    height, width = (max((place.stop for place in each.values()), default=1) for each in (rows, columns))
    in_row, in_column = nonzeros
    mark = max(SPARSITY_SIDE / max(height, width), LEAST_MARK)
    axes.plot(in_column, in_row, "s", markersize=mark, markeredgewidth=0, rasterized=True)
    for axis, blocks, size in ((axes.xaxis, columns, width), (axes.yaxis, rows, height)):
        axis.set_ticks([place.start - 0.5 for place in blocks.values()], minor=True)
        labels = _joined_labels(blocks, size)
        axis.set_ticks(list(labels), list(labels.values()), fontsize="small")
    axes.tick_params(which="both", length=0)
    axes.grid(which="minor", color="grey", linewidth=0.4)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    axes.set_title(f"{title}: {len(in_row):,} nonzeros" if rows else "No constraints but any bounds", fontsize="medium")


def _joined_labels(blocks: Mapping[str, slice], size: int) -> dict[float, str]:
    """Return the blocks' names by their middles. Neighbours that would overprint share a label."""
    groups: list[tuple[list[float], list[str]]] = []
    for name, place in blocks.items():
        middle = (place.start + place.stop - 1) / 2
        if not groups or middle - groups[-1][0][-1] > LEAST_LABEL_DISTANCE * size:
            groups.append(([], []))
        groups[-1][0].append(middle)
        groups[-1][1].append(name)
    return {float(np.mean(middles)): ", ".join(names) for middles, names in groups}


def iterations(costs: Array, measures: Mapping[str, Array], axes: Any) -> Any:
    """Draw a solve's cost, and some measures that fall as it converges."""
    axes = grid(axes, 1, 2)
    axes[0].plot(costs, "o-", markersize=4)
    for (name, values), marker in zip(measures.items(), "osx", strict=False):
        axes[1].semilogy(np.maximum(values, np.finfo(float).eps), marker=marker, markersize=4, label=name)
    axes[1].legend(fontsize="small")
    for each, name in zip(axes, ("cost", ""), strict=False):
        label([each], [name], "iteration")
        each.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return axes
