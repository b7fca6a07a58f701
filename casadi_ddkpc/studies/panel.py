"""The widgets of `explore`. Importing this needs ipywidgets."""

import html
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..control.controller import Controller
from ..fitting.tuning.rehearsal import fastest_controller
from ..model.predictor import Predictor
from ..solvers import SOLVERS
from ..support.checks import Array
from ..support.display import plots
from ..support.errors import DDKPCError
from .panel_setting import Setting, designed, rounded
from .runs import Run
from .trial import trial_set_points

# How far a weight's slider reaches to either side of what `design` chooses, and its step, in powers of ten.
WEIGHT_DECADES = 2.0
WEIGHT_STEP = 0.1
# The same for the pace, whose square acts on a weight.
PACE_DECADES = 0.7
PACE_STEP = 0.05
# The positions of a slider over a channel's logged range.
POSITIONS = 100
# In % of each output's standard deviation in the log.
MOST_NOISE = 10.0
# In % of the predictor's gain.
GAIN_ERRORS = (-50, 100)
LOOK = {"continuous_update": False, "style": {"description_width": "11em"}, "layout": {"width": "33em"}}


class Panel(widgets.VBox):
    """Sliders, the loop that they give, and the line of code for its controller.

    Attributes:
        controls: The widgets by their labels.
        controller, run, code: Those of the last setting that worked.
    """

    controller: Controller
    run: Run
    code: str

    def __init__(self, model: Predictor) -> None:
        self._model = model
        self._usual = fastest_controller(designed, model)
        self._figure = plots().Retraced(model.layout.outputs + model.layout.inputs)
        self._is_adjusting = False
        self.controls: dict[str, Any] = {}
        groups = [self._weight_controls(), self._limit_controls(), self._test_controls()]
        self._picture = widgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        self._status = widgets.HTML()
        self._code = widgets.HTML()
        verdict = widgets.HTML("" if model.verdict == "good" else model.verdict_html())
        sliders = widgets.VBox(
            [each for group in groups for each in group], layout={"flex": "none", "margin": "0 1em 0 0"}
        )
        results = widgets.VBox([self._picture, self._status], layout={"flex": "1 1 26em"})
        super().__init__([verdict, widgets.HBox([sliders, results], layout={"flex_flow": "row wrap"}), self._code])
        self._redraw()
        for control in self.controls.values():
            control.observe(self._on_change, "value")

    def _repr_mimebundle_(self, **options: Any) -> Any:
        """Add the picture, for viewers that have no running kernel."""
        return super()._repr_mimebundle_(**options) | {"image/png": bytes(self._picture.value), "text/plain": self.code}

    def _add(self, kind: Callable[..., Any], label: str, **settings: Any) -> Any:
        control = self.controls[label] = kind(description=label, **LOOK | settings)
        return control

    def _log_slider(self, label: str, value: float, decades: float, step: float) -> Any:
        middle = np.log10(rounded(value))
        ends = {"min": middle - decades, "max": middle + decades}
        return self._add(widgets.FloatLogSlider, label, value=rounded(value), step=step, readout_format=".3g", **ends)

    def _range_slider(self, label: str, channel: int, value: Sequence[float] | None = None) -> Any:
        low, high = self._model.scaling.low[channel], self._model.scaling.high[channel]
        step = (high - low) / POSITIONS or 1.0
        ends = {"min": low, "max": high, "step": step, "readout_format": f".{max(_decimals(step), 0)}f"}
        return self._add(widgets.FloatRangeSlider, label, value=value or (low, high), **ends)

    def _weight_controls(self) -> list[Any]:
        model, usual = self._model, self._usual

        def weights(symbol: str, names: Sequence[str], matrix: Array) -> list[Any]:
            pairs = zip(names, np.diag(matrix), strict=True)
            return [self._log_slider(f"{symbol} {name}", each, WEIGHT_DECADES, WEIGHT_STEP) for name, each in pairs]

        self._pace = self._log_slider("pace", 1.0, PACE_DECADES, PACE_STEP)
        self._Q = weights("Q", model.output_names, usual.Q)
        self._R_delta = weights("R_delta", model.input_names, usual.R_delta)
        self._solver = self.controls["solver"] = widgets.Dropdown(
            description="solver", options=list(SOLVERS), value=usual.solver.name, style=LOOK["style"]
        )
        return [widgets.HTML("<b>Tuning</b>"), self._pace, *self._Q, *self._R_delta, self._solver]

    def _limit_controls(self) -> list[Any]:
        model = self._model
        self._u_limits, self._du_max = [], []
        for channel, name in enumerate(model.input_names):
            self._u_limits.append(self._range_slider(f"limits {name}", channel))
            span = self._u_limits[-1].max - self._u_limits[-1].min
            ends = {"min": span / POSITIONS, "max": span, "step": span / POSITIONS, "readout_format": ".3g"}
            self._du_max.append(self._add(widgets.FloatSlider, f"du_max {name}", value=span, **ends))
        outputs = enumerate(model.output_names, start=model.layout.drivers)
        self._y_limits = [self._range_slider(f"limits {name}", channel) for channel, name in outputs]
        heading = widgets.HTML("<b>Limits.</b> At the end of its slider, a move or an output has none.")
        return [heading, *self._u_limits, *self._du_max, *self._y_limits]

    def _test_controls(self) -> list[Any]:
        model = self._model
        high, low, _ = trial_set_points(model)
        self._set_points = [
            self._range_slider(f"set points {name}", model.layout.drivers + output, (low[output], high[output]))
            for output, name in enumerate(model.output_names)
        ]
        errors = model.validation.rmse[0] / model.scaling.unit[model.layout.drivers :] if model.validation else 0.0
        noise = round(100 * float(np.min(errors)), 1)
        self._noise = self._add(widgets.FloatSlider, "noise (%)", value=noise, max=MOST_NOISE, readout_format=".1f")
        least, most = GAIN_ERRORS
        self._gain_error = self._add(widgets.IntSlider, "gain error (%)", value=0, min=least, max=most, step=5)
        heading = widgets.HTML("<b>The test.</b> The plant is the predictor itself.")
        return [heading, *self._set_points, self._noise, self._gain_error]

    def _on_change(self, change: Any) -> None:
        if self._is_adjusting:
            return
        if change.owner is self._pace:
            self._is_adjusting = True
            for slider in self._R_delta:
                slider.value *= (change.old / change.new) ** 2
            self._is_adjusting = False
        self._redraw()

    def _setting(self) -> Setting:
        low, high = np.transpose([each.value for each in self._set_points])
        arguments = self._weights() | self._limits() | {"solver": self._solver.value}
        return Setting(arguments, np.array([high, low]), self._noise.value / 100, 1 + self._gain_error.value / 100)

    def _weights(self) -> dict[str, Any]:
        """Return those that `design` would not choose by itself."""
        pace = self._pace.value
        arguments = {} if rounded(pace) == 1 else {"pace": rounded(pace)}
        Q = rounded([each.value for each in self._Q])
        R_delta = [each.value for each in self._R_delta]
        if rounded(np.diag(self._usual.Q)) != Q:
            return arguments | {"Q": Q, "R_delta": rounded(R_delta)}
        follows_pace = np.allclose(R_delta, np.array(rounded(np.diag(self._usual.R_delta))) / pace**2, atol=0)
        return arguments if follows_pace else arguments | {"R_delta": rounded(R_delta)}

    def _limits(self) -> dict[str, Any]:
        """Return those whose sliders have left their ends."""
        limits = {
            "u_min": [_off_end(each, each.lower, each.min) for each in self._u_limits],
            "u_max": [_off_end(each, each.upper, each.max) for each in self._u_limits],
            "du_max": [_off_end(each, each.value, each.max) for each in self._du_max],
            "y_min": [_off_end(each, each.lower, each.min) for each in self._y_limits],
            "y_max": [_off_end(each, each.upper, each.max) for each in self._y_limits],
        }
        moved = {name: values for name, values in limits.items() if any(each is not None for each in values)}
        for name in moved.keys() & {"u_min", "u_max"}:
            # The other inputs keep to their logged range.
            logged = getattr(self._usual, name).tolist()
            moved[name] = [end if each is None else each for each, end in zip(moved[name], logged, strict=True)]
        return {name: values[0] if len(values) == 1 else values for name, values in moved.items()}

    def _redraw(self) -> None:
        setting = self._setting()
        self._status.value = "Running…"
        try:
            with warnings.catch_warnings(record=True) as caught:
                self.controller, self.run = setting.tried(self._model)
        except DDKPCError as error:
            if not self._picture.value:
                raise
            self._status.value = _paragraphs(
                [f"{error} The picture and the code are for the last setting that worked."]
            )
            return
        self.code = setting.code
        self._picture.value = self._figure.redrawn(self.run)
        self._status.value = _paragraphs([*_remarks(self.run), *(str(each.message) for each in caught)])
        self._code.value = f'<pre style="white-space: pre-wrap; user-select: all">{html.escape(self.code)}</pre>'


def _off_end(slider: Any, value: float, end: float) -> float | None:
    """Return a slider's value, with no more digits than its step calls for, or None if it is at that end."""
    if abs(value - end) < slider.step / 2:
        return None
    return round(float(value), _decimals(slider.step))


def _decimals(step: float) -> int:
    return -int(np.floor(np.log10(step)))


def _remarks(run: Run) -> list[str]:
    remarks = [
        f"RMS error {run.rmse():.3g}, once settled {run.settled_rmse():.3g}. "
        f"A step takes {1e3 * np.median(run.seconds):.2g} ms. The faint trace is the last setting."
    ]
    if failures := int(len(run) - run.success.sum()):
        remarks.append(f"{failures} of {len(run)} steps failed.")
    if run.error:
        remarks.append(f"The run ended early: {run.error}")
    return remarks


def _paragraphs(texts: list[str]) -> str:
    return "".join(f'<p style="line-height: 1.4; margin: 0">{html.escape(each)}</p>' for each in texts)
