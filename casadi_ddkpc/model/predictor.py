"""The multi-step predictor, in the user's units."""

import html
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..data.concerns import Concern, verdict_of
from ..data.log import Log
from ..data.windows import Layout
from ..support.archive import optional_array, write_archive
from ..support.checks import Array, positive, rows
from ..support.display import Displayed, plots
from ..support.errors import DataError, SettingError, UsageError
from ..support.files import PathLike
from .characteristics import Characteristics
from .dictionary import Dictionary
from .forms import Chained, Direct, Form
from .free_run import free_run
from .kernels import Kernel
from .scaling import Scaling
from .state import (
    State,
    dictionary_from,
    dictionary_state,
    scaling_from,
    scaling_state,
    validation_from,
    validation_state,
)
from .symbolic import casadi_function
from .tuning_basis import TuningBasis
from .validation import QUANTILES, Validation

# On an input's squared move beside an output's squared error, both in standard deviations: brisk, but not nervous.
DEFAULT_MOVE_WEIGHT = 0.1
# On an output's excess over a limit, beside its error. A reference beyond pulls it past by a thousandth of the excess.
DEFAULT_LIMIT_WEIGHT = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class Predictor(Displayed):
    """What `fit` returns: a map from the recent past and a plan of inputs to the next `horizon` outputs.

    The queries all take u[t-past..t-1] (past, inputs), y[t-past+1..t] (past, outputs) and u[t..t+L-1]
    (horizon, inputs), and likewise `d_past` and `d_future` if the log had measured disturbances.

    Attributes:
        dictionary: The kept windows with the kernel, in scaled units. In the chained form they are one step long.
        scaling: The map to those units, and the range of the log.
        names: The names of the inputs, disturbances and outputs.
        dt: The log's sample time in seconds, if known.
        validation: Held-out errors per horizon step, unless the log was too short for them.
        step_scaling: In the chained form, the scaling of the one-step windows. It shares the curves of `scaling`.
        direct_twin: In the chained form, the direct predictor for the same log, past and horizon.
        direct_cost: How many times this predictor's cost the twin's was in rehearsal.
        offset_speed: What `Controller` takes for its argument of that name, unless it is given.
        move_weight: What `design` takes for R_delta, with inputs and outputs in standard deviations.
        concerns: What speaks against trusting it, the gravest first. See also `verdict`.
        reason: Why `fit` chose this form, in words.
        visited: A sample of the logged outputs, in rows.
        disturbance_medians, disturbance_persistence: For each measured disturbance, its median in the log, and the
            share ρ of its distance from there that lasts from one sample to the next.
        unanswered_steps: For each output, the first steps of the horizon in which no input has an effect that stands
            out of its uncertainty, as within a dead time. Output limits do not act there.
        limit_weight: What `design` takes for y_limit_weight, relative to Q.
        tuning_basis: What `design` needs of rehearsal, as for a problem that tracks only some outputs.
        reading_gaps: If the log had intermittent outputs, for each output the samples that usually passed at the most
            between its readings, or 0 if it is not one of those.
    """

    dictionary: Dictionary
    scaling: Scaling
    names: tuple[str, ...]
    dt: float | None = None
    validation: Validation | None = None
    step_scaling: Scaling | None = None
    direct_twin: "Predictor | None" = None
    direct_cost: float = 1.0
    offset_speed: float = 0.0
    move_weight: float = DEFAULT_MOVE_WEIGHT
    concerns: tuple[Concern, ...] = ()
    reason: str = ""
    visited: Array | None = None
    disturbance_medians: Array | None = None
    disturbance_persistence: Array | None = None
    unanswered_steps: Array | None = None
    limit_weight: float = DEFAULT_LIMIT_WEIGHT
    tuning_basis: TuningBasis | None = None
    reading_gaps: Array | None = None

    @property
    def verdict(self) -> str:
        """Whether it is "good", needs "caution", or is "unusable". `concerns` says why."""
        return verdict_of(self.concerns)

    @cached_property
    def mapping(self) -> Form:
        """The predictor in scaled units."""
        if self.step_scaling is None:
            return Direct(self.dictionary, self.scaling, self.scaling)
        return Chained(self.dictionary, self.scaling, self.step_scaling)

    @property
    def form(self) -> str:
        """Whether it is "direct", as in the paper, or "chained": a one-step predictor applied to its own outputs."""
        return self.mapping.name

    @property
    def direct(self) -> "Predictor":
        """The direct predictor for the same log: this one, or the one that a chained predictor keeps beside it."""
        return self.direct_twin or self

    @property
    def lags(self) -> int:
        """How many of each channel's `past` samples the prediction depends on: the newest, before any of `delays`."""
        return self.mapping.window.aligned.past

    @property
    def delays(self) -> tuple[int, ...]:
        """The dead time of each input and then each disturbance, in samples. All are 0 unless one of them is long."""
        return self.mapping.window.delays or (0,) * self.layout.drivers

    @property
    def layout(self) -> Layout:
        """The sizes and order of a window."""
        return self.scaling.layout

    @property
    def past(self) -> int:
        """How many past samples a prediction starts from: the paper's η."""
        return self.layout.past

    @property
    def horizon(self) -> int:
        """How many samples it predicts: the paper's L."""
        return self.layout.horizon

    @property
    def kernel(self) -> Kernel | None:
        """The kernel on scaled regressors, or None where the trend alone is used."""
        return self.dictionary.kernel

    @property
    def curves(self) -> Characteristics:
        """The static curves that were kept, by the names of their channels. `curves.plot()` draws them."""
        return Characteristics(self.names, self.scaling)

    @property
    def is_linear(self) -> bool:
        """Whether it has neither a kernel nor curves."""
        return self.kernel is None and self.scaling.curves is None

    @property
    def gamma(self) -> float:
        """The ridge on the kernel matrix, which smooths over noise: the paper's γ."""
        return self.dictionary.gamma

    @property
    def input_names(self) -> Sequence[str]:
        """The inputs' names."""
        return self.names[: self.layout.inputs]

    @property
    def disturbance_names(self) -> Sequence[str]:
        """The measured disturbances' names."""
        return self.names[self.layout.inputs : self.layout.drivers]

    @property
    def output_names(self) -> Sequence[str]:
        """The outputs' names."""
        return self.names[self.layout.drivers :]

    @property
    def intermittent(self) -> list[str]:
        """The names of the outputs that were intermittent in the log."""
        gaps = () if self.reading_gaps is None else self.reading_gaps
        return [name for name, gap in zip(self.output_names, gaps, strict=False) if gap > 0]

    @property
    def structure(self) -> str:
        """The parts of the predictor, in words."""
        parts = [f"{type(self.kernel).__name__} kernel"] * (self.kernel is not None)
        core = " + ".join(parts + ["affine trend"] * self.dictionary.trend)
        return f"{core} within {len(self.curves)} static curve(s)" if self.curves else core

    def __repr__(self) -> str:
        delays = f"delays={self.delays}, " if any(self.delays) else ""
        return (
            f"Predictor({self.form}, {self.structure}, past={self.past}, horizon={self.horizon}, {delays}"
            f"{len(self.dictionary)} entries, gamma={self.gamma:.3g}, verdict={self.verdict!r})"
        )

    def _repr_html_(self) -> str:
        return self.verdict_html() + super()._repr_html_()

    def verdict_text(self) -> str:
        """Return the verdict and each concern, in lines."""
        return "\n".join([f"Verdict: {self.verdict}", *(f"- {each}" for each in self.concerns)])

    def verdict_html(self) -> str:
        """Return the same as HTML."""
        items = "".join(f"<li>{html.escape(str(each))}</li>" for each in self.concerns)
        return f"<p><strong>Verdict: {self.verdict}</strong></p>{f'<ul>{items}</ul>' if items else ''}"

    def regressor(
        self,
        u_past: ArrayLike,
        y_past: ArrayLike,
        u_future: ArrayLike,
        d_past: ArrayLike | None = None,
        d_future: ArrayLike | None = None,
    ) -> Array:
        """Return the scaled regressor ζ of a query, as the dictionary takes it."""
        layout = self.layout
        blocks = [
            self.drivers("past", u_past, d_past, layout.past),
            rows("y_past", y_past, layout.past, layout.outputs),
            self.drivers("future", u_future, d_future, layout.horizon),
        ]
        return self.scaling.regressors(np.concatenate(blocks, axis=None))

    def drivers(self, when: str, u: ArrayLike, d: ArrayLike | None, count: int) -> Array:
        """Check `count` rows of inputs and measured disturbances, and return them side by side."""
        inputs = rows(f"u_{when}", u, count, self.layout.inputs)
        if (d is None) == bool(self.layout.disturbances):
            raise DataError(
                f"d_{when} is {'missing' if d is None else 'given'}, "
                f"but the model's measured disturbances are {list(self.disturbance_names)}."
            )
        return inputs if d is None else np.hstack([inputs, rows(f"d_{when}", d, count, self.layout.disturbances)])

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike, **disturbances: ArrayLike) -> Array:
        """Return y[t+1..t+L], shape (horizon, outputs). With `timing="paper"` all outputs are one sample older.

        Raises:
            DataError: If an argument has another shape, or holds a value that is not finite.
        """
        return self._predict(self.regressor(u_past, y_past, u_future, **disturbances)[None])[0]

    def _predict(self, regressors: Array) -> Array:
        predictions = self.scaling.raw_targets(self.mapping.predict(regressors))
        return predictions.reshape(len(regressors), self.horizon, -1)

    def predict_windows(self, logs: Log | Sequence[Log]) -> tuple[Array, Array]:
        """Return the predicted and the logged outputs of every window, each (windows, horizon, outputs).

        An intermittent output is NaN where it was not logged, and its past is taken from `Log.filled`.
        """
        log = Log.join(logs)
        regressors, targets = self.layout.windows(log)
        if log.intermittent:
            regressors, _ = self.layout.windows(log.filled())
        predictions = self._predict(self.scaling.regressors(regressors))
        return predictions, targets.reshape(predictions.shape)

    def free_run(self, log: Log) -> Array:
        """Simulate a log from its inputs. Return shape (samples, outputs), with NaN in each record's first rows.

        Those `past` + 1 rows are the only logged outputs that it sees. If the run diverges, a `DDKPCWarning` says
        where, and the rest of that record is NaN.

        Raises:
            DataError: If the log has other channels, or is too short.
        """
        return free_run(self.mapping, log.filled())

    def to_casadi(self, name: str = "predictor") -> ca.Function:
        """Return `predict` as a CasADi function of matrices with the same names and shapes."""
        return casadi_function(self.mapping, name)

    def novelty(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike, **disturbances: ArrayLike) -> float:
        """Return how unlike the dictionary's windows a query is, from zero on: the kernel's power function.

        For the chained form it is the greatest over the steps.
        """
        queries = self.mapping.queries(self.regressor(u_past, y_past, u_future, **disturbances))
        return float(self.dictionary.novelty(queries).max())

    def error_bound(
        self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike, *, Gamma: float, **disturbances: ArrayLike
    ) -> Array:
        """Return d(ζ) of the paper's Lemma 1, shape (horizon, outputs).

        It holds if the dictionary's targets are exact and every true predictor has an RKHS norm of at most `Gamma`,
        in the outputs' units. With a trend, the norm is that of the non-affine part. The lemma is about the direct
        form, so a chained predictor adds its distance from the direct prediction to that one's bound.
        """
        if twin := self.direct_twin:
            query = (u_past, y_past, u_future)
            distance = np.abs(self.predict(*query, **disturbances) - twin.predict(*query, **disturbances))
            return distance + twin.error_bound(*query, Gamma=Gamma, **disturbances)
        fitted = np.sum(self.dictionary.targets * self.dictionary.coefficients[0], axis=0) * self.scaling.target_unit**2
        if positive("Gamma", Gamma) ** 2 < fitted.max():
            raise SettingError(
                f"Gamma = {Gamma:g} is too small for the data: no function that explains them has a norm below "
                f"{np.sqrt(fitted.max()):.6g}. Raise Gamma, or use interval(), which needs none."
            )
        novelty = self.novelty(u_past, y_past, u_future, **disturbances)
        return (np.sqrt(Gamma**2 - fitted) * novelty).reshape(self.horizon, -1)

    def interval(self, coverage: float = 0.9) -> Array:
        """Return the half-widths around a prediction, shape (horizon, outputs), that held `coverage` of held-out data.

        They hold on average over runs like the logged one, not for each query.

        Raises:
            SettingError: Unless `coverage` is between 0 and 1.
            DDKPCError: If the log was too short to hold any of it out.
        """
        if positive("coverage", coverage) >= 1:
            raise SettingError(f"coverage must lie between 0 and 1, such as 0.9, but is {coverage}.")
        return np.apply_along_axis(
            lambda each: np.interp(coverage, QUANTILES, each), 0, self.validated().error_quantiles
        )

    def validated(self) -> Validation:
        """Return `validation`, or say why there is none."""
        if self.validation is None:
            raise UsageError("The log was too short to hold blocks out, so the errors are unknown. Fit a longer one.")
        return self.validation

    def columns(self) -> list[tuple[str, Array]]:
        """Return the held-out RMSE per horizon step, beside the linear predictor's."""
        columns = [("steps ahead", np.arange(1.0, self.horizon + 1))]
        unknown = np.full((self.horizon, self.layout.outputs), np.nan)
        for kind, errors in (("RMSE", "rmse"), ("linear RMSE", "linear_rmse")):
            names = [f"{kind} of {name}" for name in self.output_names]
            columns += zip(names, getattr(self.validation, errors, unknown).T, strict=True)
        return columns

    def plot(self, axes: Any = None) -> Any:
        """Draw the held-out error per horizon step, on one axes per output. Return the axes."""
        return plots().predictor(self, axes)

    def save(self, path: PathLike) -> None:
        """Write the predictor to one file that `load` opens.

        Raises:
            DataError: If the file cannot be written. An older one is then left as it was.
        """
        write_archive(path, {"predictor": self.state()})

    def state(self) -> State:
        """Return all that defines the predictor, as plain data."""
        return {
            "dictionary": dictionary_state(self.dictionary),
            "scaling": scaling_state(self.scaling),
            "names": self.names,
            "dt": self.dt,
            "validation": self.validation and validation_state(self.validation),
            "step_scaling": self.step_scaling and scaling_state(replace(self.step_scaling, curves=None)),
            "direct_twin": self.direct_twin and self.direct_twin.state(),
            "direct_cost": self.direct_cost,
            "offset_speed": self.offset_speed,
            "move_weight": self.move_weight,
            "concerns": [asdict(each) for each in self.concerns],
            "reason": self.reason,
            "visited": self.visited,
            "disturbance_medians": self.disturbance_medians,
            "disturbance_persistence": self.disturbance_persistence,
            "unanswered_steps": self.unanswered_steps,
            "limit_weight": self.limit_weight,
            "tuning_basis": self.tuning_basis and self.tuning_basis.state(),
            "reading_gaps": self.reading_gaps,
        }

    @classmethod
    def from_state(cls, state: State) -> "Predictor":
        """Undo `state`. Raise a `ValueError` if the data do not make a predictor."""
        scaling, step_scaling = (state[name] and scaling_from(state[name]) for name in ("scaling", "step_scaling"))
        if step_scaling:
            step_scaling = replace(step_scaling, curves=scaling.curves)
        basis = state.get("tuning_basis")
        model = cls(
            dictionary_from(state["dictionary"], (step_scaling or scaling).aligned),
            scaling,
            tuple(state["names"]),
            state["dt"],
            state["validation"] and validation_from(state["validation"], scaling.layout),
            step_scaling,
            state["direct_twin"] and cls.from_state(state["direct_twin"]),
            float(state["direct_cost"]),
            positive("offset_speed", state["offset_speed"], or_zero=True),
            positive("move_weight", state["move_weight"], or_zero=True),
            tuple(Concern(**each) for each in state["concerns"]),
            str(state["reason"]),
            optional_array(state["visited"], -1, scaling.layout.outputs),
            optional_array(state["disturbance_medians"], scaling.layout.disturbances),
            optional_array(state["disturbance_persistence"], scaling.layout.disturbances),
            optional_array(state["unanswered_steps"], scaling.layout.outputs),
            positive("limit_weight", state["limit_weight"]),
            TuningBasis.from_state(basis, scaling.layout.outputs) if basis else None,
            optional_array(state.get("reading_gaps"), scaling.layout.outputs),
        )
        if (
            len(model.names) != scaling.layout.channels
            or model.mapping.window.layout.past > model.past
            or model.mapping.window.layout.channels != model.layout.channels
            or model.direct.layout != model.layout
            or model.direct.scaling.curves is not None
        ):
            raise ValueError("its parts do not fit each other")
        if not np.isfinite(model._predict(scaling.regressors(scaling.offset[None]))).all():
            raise ValueError("it holds numbers that are not finite")
        return model
