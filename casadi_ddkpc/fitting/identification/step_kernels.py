"""The kernels that are proposed for a chain's one-step model."""

import numpy as np

from ...data.windows import Layout
from ...model.kernels import IGNORED, Basic
from ...model.trend import with_one
from ...support.checks import TINY, Array, frozen
from .hyperparameters import tune_relevance, with_length_scales
from .likelihood import Likelihood
from .numerics import quantised
from .progress import Progress
from .recipe import Recipe

# γ of a one-step kernel that is not tuned, and where tuning starts. Cross-validation sets the kernel's ridge later.
DEFAULT_STEP_GAMMA = 1e-2
# In standard deviations, times the root of the regressor's length, so that at first all windows are fairly alike.
INITIAL_STEP_SCALE = 1.5
# Noise for the likelihood, as a share of what the trend leaves. Without it, the floor on γ drives a clean log's length
# scales far down, and the kernel ends with the data.
LIKELIHOOD_DITHER = 1e-2
# An input is smooth if its strongest pattern over the lags, roughly their mean, holds this share of its variance.
SMOOTH_VARIANCE_SHARE = 0.85
# Its least singular value must also be below this share of the greatest, so that some pattern is all but missing.
SMOOTH_SINGULAR_RATIO = 0.02
# In standard deviations: a broad kernel's length scale for an input's mean. It allows one gentle bend over the log.
BROAD_INPUT_SCALE = 4.0
# The same for the newest output, the level, along which the kernel may bend most.
BROAD_LEVEL_SCALE = 2.0
# The same for the older outputs together, along which it may bend least.
BROAD_OLDER_SCALE = 5.0
# In standard deviations. A kernel whose length scales on the newest outputs all reach this hardly sees their level.
LEVEL_BLIND_SCALE = 4 * BROAD_LEVEL_SCALE
# The outputs whose levels one kernel can see. The entries that it needs multiply with each.
MOST_SEEN_LEVELS = 3
# In standard deviations: the centres of the bumps that test whether an output's step bends with its level.
TESTED_LEVELS = np.linspace(-2, 2, 5)


def tuned_kernel(
    recipe: Recipe, layout: Layout, windows: tuple[Array, Array], progress: Progress
) -> tuple[Basic, float]:
    """Return the given kernel, or else a tuned one, with its γ. `windows` are the scaled regressors and targets."""
    if isinstance(recipe.kernel, Basic):
        return recipe.kernel, recipe.gamma or DEFAULT_STEP_GAMMA
    queries, targets = windows
    likelihood = Likelihood(
        quantised(queries),
        quantised(targets),
        trend=True,
        progress=progress,
        dither=LIKELIHOOD_DITHER,
        subsets=recipe.subsets,
    )
    start = recipe.family(length_scale=np.full(layout.size, INITIAL_STEP_SCALE * np.sqrt(layout.size)))
    kernel, gamma = tune_relevance(likelihood, start, DEFAULT_STEP_GAMMA)
    return kernel, recipe.gamma or gamma


def with_level(kernel: Basic, layout: Layout) -> Basic | None:
    """Return a tuned kernel with a broad length scale on the newest outputs, or None if it sees them already.

    A slow nonlinearity, such as gravity on a pendulum, can hide in the noise of one step and still add up over many.
    """
    scales = np.array(kernel.length_scale)
    newest = _newest_outputs(layout)
    if scales[newest].min() < LEVEL_BLIND_SCALE:
        return None
    scales[newest] = BROAD_LEVEL_SCALE * np.sqrt(layout.outputs)
    return with_length_scales(kernel, scales)


def level_kernel(
    recipe: Recipe, layout: Layout, windows: tuple[Array, Array], acting: np.ndarray
) -> tuple[Basic, np.ndarray]:
    """Return a kernel on the levels of the few outputs whose own steps bend most with them, and tell which those are.

    Args:
        acting: Whether each entry of ζ acts on each output.
    """
    queries, targets = windows
    newest = np.arange(layout.size)[_newest_outputs(layout)]
    shares_left = [
        _share_left_by_bumps(queries[:, terms], level, target)
        for terms, level, target in zip(acting.T, queries.T[newest], targets.T, strict=True)
    ]
    seen = np.argsort(quantised(np.array(shares_left)), kind="stable")[:MOST_SEEN_LEVELS]
    scales = np.full(layout.size, IGNORED)
    scales[newest[seen]] = BROAD_LEVEL_SCALE
    return recipe.family(length_scale=scales), np.isin(range(layout.outputs), seen)


def _share_left_by_bumps(terms: Array, level: Array, target: Array) -> float:
    """Return the share of a linear step's squared error that is left if it may also bend with the level."""
    trend = with_one(terms)
    bumps = np.exp(-((level[:, None] - TESTED_LEVELS) ** 2) / 2)

    def error(design: Array) -> float:
        return float(np.var(target - design @ np.linalg.lstsq(design, target, rcond=None)[0])) + TINY

    return error(np.hstack([trend, bumps])) / error(trend)


def averaging(layout: Layout, queries: Array) -> Array | None:
    """Return the `Scaling.excited` that keeps only the mean of each smooth input, or None if none is smooth.

    Such a log does not show which lag acts. A kernel that sees the single lags makes up an answer, and a controller
    finds it at once.
    """
    samples = layout.past + 1
    all_entries = np.eye(samples * layout.drivers)
    patterns = []
    for channel in range(layout.drivers):
        entries = all_entries[channel :: layout.drivers]
        if _is_smooth(queries[:, layout.driver_entries] @ entries.T):
            patterns.append(entries.sum(axis=0) / np.sqrt(samples))
        else:
            patterns.extend(entries)
    return frozen(patterns) if len(patterns) < len(all_entries) else None


def _is_smooth(lagged: Array) -> bool:
    """Tell whether an input, with a column for each lag, hardly changes over the lags."""
    singular_values = np.linalg.svd(lagged - lagged.mean(axis=0), compute_uv=False)
    one_dominates = singular_values[0] ** 2 > SMOOTH_VARIANCE_SHARE * np.sum(singular_values**2)
    one_is_missing = singular_values[-1] < SMOOTH_SINGULAR_RATIO * singular_values[0]
    return bool(one_dominates and one_is_missing)


def broad_kernel(recipe: Recipe, layout: Layout) -> tuple[Basic, float]:
    """Return a kernel that is smooth in every entry, with its γ. A smooth log's steps are too dull to tune on."""
    scales = np.full(layout.size, BROAD_INPUT_SCALE * np.sqrt(layout.past + 1))
    scales[layout.past_outputs] = BROAD_OLDER_SCALE * np.sqrt(max(layout.past - 1, 1))
    scales[_newest_outputs(layout)] = BROAD_LEVEL_SCALE
    return recipe.family(length_scale=scales), recipe.gamma or DEFAULT_STEP_GAMMA


def _newest_outputs(layout: Layout) -> slice:
    return slice(layout.past_outputs.stop - layout.outputs, layout.past_outputs.stop)
