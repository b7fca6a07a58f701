"""From logs to a predictor: `fit`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from tqdm import tqdm

from ..data.diagnosis import bandwidth
from ..data.log import Log
from ..data.windows import Layout
from ..model.kernels import Kernel
from ..model.predictor import Predictor
from ..support.errors import DDKPCWarning
from ..support.threads import single_threaded
from . import reasons
from .choice import choose
from .diagnostics.backlash import backlash
from .diagnostics.log_concerns import log_concerns
from .diagnostics.model_concerns import model_concerns
from .finishing import tuned, with_concerns
from .identification import refusals
from .identification.recipe import DEFAULT_BUDGET, Recipe
from .preparation import prepared, reading_gaps
from .sizing import choose_sizes
from .tuning.offset_speed import SPEED_WITH_BACKLASH

# In seconds. A fit that is over sooner shows no progress.
PROGRESS_DELAY = 1.0


def fit(
    logs: Log | Sequence[Log],
    past: int | None = None,
    horizon: int | None = None,
    *,
    form: str = "auto",
    budget: int | None = DEFAULT_BUDGET,
    kernel: Kernel | str | None = "auto",
    gamma: float | None = None,
    tune: bool = False,
    trend: bool = True,
    standardize: bool = True,
    timing: str = "current",
    use_all_windows: bool = True,
    progress: bool | None = None,
    curves: str | bool = "auto",
) -> Predictor:
    """Fit a multi-step predictor to one log or a list of them, and judge whether it can be trusted.

    Spikes, error codes and drift are kept from it. If its `verdict` is not "good", a `DDKPCWarning` gives the concerns.
    The rows between the readings of an intermittent output are filled in first, by a model of those readings.

    Args:
        logs: The experiment. No window spans two records.
        past: η, the number of past samples in the regressor. Chosen on held-out blocks if left out.
        horizon: L, the number of predicted samples. If left out, more would gain little or could not be predicted.
        form: "direct" is the paper's predictor of all L steps at once. "chained" predicts one step and is applied to
            its own outputs, so that it is causal. "auto" tries both, and returns one that also controls well in
            rehearsal. It means "direct" with a `Kernel`, a `gamma`, or any of the paper's settings below.
        budget: The most windows to keep, the most novel first; None keeps all.
        kernel: "auto" tunes a Gaussian kernel and drops it unless it clearly beats the trend on held-out blocks.
            "gaussian", "matern52", "polynomial" and "linear" tune that kernel and keep it. A `Kernel` is used as
            it is. None, or "none", gives the trend alone: a linear predictor.
        gamma: γ, the ridge on the kernel matrix, which smooths over noise. Chosen on held-out blocks if left out.
        tune: Whether to tune a given `Kernel`, starting from its values.
        trend: Whether to add the unpenalised affine trend. The paper has none.
        standardize: Whether the kernel sees standardised channels. The paper's sees raw ones.
        timing: "current" uses y[t]; "paper" ends the regressor at y[t-1].
        use_all_windows: Whether windows beyond the budget still shape the fit. The paper drops them.
        progress: Whether to show progress. By default a fit that takes over a second does so on a terminal.
        curves: "auto" tries a static curve on each channel of a chain, as of a valve or a titration, and keeps those
            that held-out blocks clearly favour. False tries none, and nor do `kernel=None`, a `Kernel` or a `gamma`.

    Raises:
        DataError: If an input never moves, or the log is too short or too large for the sizes.
        SettingError: If an argument has a bad value, or does not go with `form`.

    Example:
        >>> import scipy.signal
        >>> import casadi_ddkpc as ddkpc
        >>> u = ddkpc.excitation.levels(300)
        >>> y = scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0)  # y[t+1] = 0.5 y[t] + 0.5 u[t]
        >>> model = ddkpc.fit(ddkpc.Log(u, y), past=1, horizon=3)
        >>> model.verdict, model.predict(u_past=[0], y_past=[0], u_future=[1, 1, 1]).round(3).ravel()
        ('good', array([0.5  , 0.75 , 0.875]))
    """
    log = Log.join(logs)
    refusals.refuse_still_inputs(log)
    recipe = Recipe(form, budget, kernel, gamma, tune, trend, standardize, timing, use_all_windows, curves)
    if horizon is not None:
        refusals.check_sizes(log, Layout.of(log, 1 if past is None else past, horizon, timing), recipe)

    with single_threaded(), _progress_bar(progress) as bar:
        as_read = log
        log, repairs = prepared(as_read, bar.update)
        sizes = choose_sizes(log, past, horizon, recipe, bar.update)
        choice = choose(log, sizes, recipe, bar.update)
        play = backlash(log)
        model = tuned(choice, log, fastest=SPEED_WITH_BACKLASH if play else bandwidth(log.u))
        about_log = [*sizes.concerns, *log_concerns(log, model.past + model.horizon), *repairs, *play]
        model = with_concerns(model, log, about_log + model_concerns(model, log), reading_gaps(as_read))

    model = replace(model, reason=reasons.reason_for_form(model, sizes, choice.contest))
    if recipe.needs_blocks and model.validation is None:
        warnings.warn(reasons.too_short_for_kernel(model.layout), DDKPCWarning, stacklevel=2)
    if model.verdict != "good":
        warnings.warn(model.verdict_text(), DDKPCWarning, stacklevel=2)
    return model


def _progress_bar(shown: bool | None) -> tqdm:
    # tqdm takes None to mean that the bar is shown on a terminal alone.
    hidden = None if shown is None else not shown
    return tqdm(desc="Fitting", unit=" steps", delay=PROGRESS_DELAY, leave=False, disable=hidden)
