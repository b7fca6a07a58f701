"""From logs to a predictor: `fit`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ..data.log import Log
from ..data.windows import Layout
from ..model.dictionary import MAX_BUDGET
from ..model.kernels import Kernel
from ..model.predictor import Predictor
from ..model.scaling import Scaling
from ..model.validation import Validation
from ..support.checks import Array, flag, whole_number
from ..support.errors import DataError, DDKPCWarning, SettingError
from ..support.threads import single_threaded
from .direct import Candidate, Recipe, Search
from .held_out import Blocks, clearly_better
from .orders import choose_past, excited_patterns, suggest_horizon

DEFAULT_BUDGET = 1000
PROGRESS_DELAY = 1.0
MAX_WINDOW_VALUES = 200_000_000


def fit(
    logs: Log | Sequence[Log],
    past: int | None = None,
    horizon: int | None = None,
    *,
    budget: int | None = DEFAULT_BUDGET,
    kernel: Kernel | str | None = "auto",
    gamma: float | None = None,
    tune: bool = False,
    trend: bool = True,
    standardize: bool = True,
    timing: str = "current",
    use_all_windows: bool = True,
    progress: bool | None = None,
) -> Predictor:
    """Fit a multi-step predictor to one log or a list of them.

    Args:
        logs: The experiment. No window spans two records.
        past: η, the number of past samples in the regressor. Chosen on held-out blocks if left out.
        horizon: L, the number of predicted samples. Taken from the speed of the response if left out.
        budget: The most windows to keep, chosen by ALD; None keeps all.
        kernel: "auto" tunes a Gaussian kernel and drops it unless it clearly beats the trend on held-out blocks.
            "gaussian", "matern52", "polynomial" and "linear" tune that kernel and keep it. A `Kernel` is used as
            it is. None, or "none", gives the trend alone: the linear least-squares predictor.
        gamma: γ. Chosen on held-out blocks if left out.
        tune: Whether to tune a given `Kernel`, starting from its values.
        trend: Whether to add the unpenalised affine trend. The paper has none.
        standardize: Whether the kernel sees standardised channels. The paper's sees raw ones.
        timing: "current" uses y[t]; "paper" ends the regressor at y[t-1].
        use_all_windows: Whether windows beyond the budget still shape the fit. The paper drops them.
        progress: Whether to show progress. By default a fit that takes over a second does so on a terminal.
    """
    log = Log.join(logs)
    _refuse_still_inputs(log)
    recipe = Recipe(kernel, gamma, flag("tune", tune), flag("trend", trend), flag("use_all_windows", use_all_windows))
    bar = tqdm(
        desc="Fitting",
        unit=" steps",
        delay=PROGRESS_DELAY,
        leave=False,
        disable=None if progress is None else not progress,
    )
    with single_threaded(), bar:
        horizon = suggest_horizon(log) if horizon is None else horizon
        layout = Layout.of(log, choose_past(log, horizon, timing) if past is None else past, horizon, timing)
        starts = layout.starts(log)
        _check_length(log, layout, len(starts), recipe)
        budget = _checked_budget(budget, layout, len(starts), recipe)
        blocks = Blocks(starts, layout.span) if len(starts) >= Blocks.windows_needed(layout.size, layout.span) else None
        plain = Scaling.of(log, layout, standardize=flag("standardize", standardize))
        best, linear = _choose(log, plain, blocks, budget, recipe, bar.update)
        validation = None if blocks is None else _report(log, plain, blocks, best.errors, linear.errors)
        _ = best.dictionary.coefficients  # A gamma that is too small fails here, not at the first prediction.
    return Predictor(best.dictionary, best.scaling, log.names, log.dt, validation)


def _choose(
    log: Log, plain: Scaling, blocks: Blocks | None, budget: int, recipe: Recipe, tick: Callable[[], object]
) -> tuple[Candidate, Candidate]:
    """Return the predictor to use, and plain least squares to report beside it."""
    layout = plain.layout

    def trend_alone(scaling: Scaling) -> Candidate:
        linear = replace(recipe, trend=True, use_all_windows=recipe.use_all_windows or recipe.has_kernel)
        return Search(log, scaling, blocks, max(budget, layout.size + 2), linear, tick).trend_alone()

    least_squares = trend_alone(plain)
    if not recipe.has_kernel:
        return least_squares, least_squares
    if recipe.needs_blocks and not blocks:
        enough = Blocks.windows_needed(layout.size, layout.span) + layout.span - 1
        message = f"The log is too short to validate a kernel ({enough} rows are needed), so the predictor is linear."
        warnings.warn(message, DDKPCWarning, stacklevel=3)
        return least_squares, least_squares
    # A given kernel sees the regressors that its length scales were chosen for.
    scaling, excited = plain, None
    if isinstance(recipe.kernel, str) and plain.standardize:
        excited = excited_patterns(log, plain)
        scaling = replace(Scaling.of(log, layout, increments=True), excited=excited)
    best = Search(log, scaling, blocks, budget, recipe, tick).best_kernel()
    if recipe.may_fall_back and blocks:
        linear = least_squares if excited is None else trend_alone(replace(plain, excited=excited))
        if not clearly_better(best.errors, linear.errors, blocks, log.u):
            best = linear
    return best, least_squares


def _report(log: Log, scaling: Scaling, blocks: Blocks, errors: Array, linear_errors: Array) -> Validation:
    layout = scaling.layout
    starts = layout.starts(log)[blocks.scored]
    regressors, targets = layout.cut(log.values, starts)
    shape = (len(targets), layout.horizon, layout.outputs)
    newest = regressors[:, None, layout.past_outputs][..., -layout.outputs :]
    ours, linear = ((each * scaling.target_unit).reshape(shape) for each in (errors, linear_errors))
    return Validation.of(starts, ours, linear, targets.reshape(shape) - newest)


def _refuse_still_inputs(log: Log) -> None:
    for name, column in zip(log.input_names, log.u.T, strict=True):
        if len(log) > 1 and np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise DataError(
                f"Input {name!r} never moves (it is constant at {column[0]:g}), so the log cannot show its effect. "
                "Leave it out, or log an experiment that excites it."
            )


def _check_length(log: Log, layout: Layout, windows: int, recipe: Recipe) -> None:
    needed = layout.size + 2 if recipe.trend else 1
    if recipe.needs_blocks and not recipe.may_fall_back:
        needed = Blocks.windows_needed(layout.size, layout.span)
    if windows < needed:
        raise DataError(
            f"The log has too few rows: {len(log)} in {len(log.spans)} record(s) give {windows} windows. "
            f"past={layout.past} and horizon={layout.horizon} need at least {needed + layout.span - 1} rows in one "
            f"record, and {layout.span - 1} more for each further record. Log for longer, or lower past or horizon."
        )
    if windows * (layout.past + layout.horizon) * layout.channels > MAX_WINDOW_VALUES:
        raise DataError(
            f"The log's {windows} windows would hold more than {MAX_WINDOW_VALUES:,} numbers. "
            "Decimate the log, or fit a part of it."
        )


def _checked_budget(budget: int | None, layout: Layout, windows: int, recipe: Recipe) -> int:
    if budget is None:
        if windows > MAX_BUDGET and recipe.has_kernel:
            raise SettingError(f"The log has {windows} windows, and at most {MAX_BUDGET} can be kept. Set a budget.")
        return windows
    budget = whole_number("budget", budget, most=MAX_BUDGET)
    if recipe.trend and budget < layout.size + 2:
        raise SettingError(f"budget is {budget}, but the trend alone needs {layout.size + 2} entries. Raise it.")
    return budget
