"""The kernels that are proposed for a chain's step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data.windows import Layout
from ...model.kernels import IGNORED, Basic
from ...support.checks import Array, frozen
from .held_out import coarse
from .likelihood import Likelihood, tune_entries
from .recipe import Recipe
from .stepper import Stepper

USUAL_GAMMA = 1e-2
# Without a little noise, the floor on γ drives a clean log's length scales far down, and the kernel ends with the data.
DITHER = 1e-2
# An input is smooth if its mean over the lags holds this share of its variance, and its weakest pattern is this weak.
SMOOTH_SHARE, SMOOTH_WEAKEST = 0.85, 0.02
# Length scales for an input's mean, the newest output and the older outputs together, in standard deviations.
BROAD_SCALES = (4.0, 2.0, 5.0)


def tuned_kernel(
    recipe: Recipe, layout: Layout, queries: Array, targets: Array, earlier: Stepper | None, tick: Callable[[], object]
) -> tuple[Basic, float]:
    """Return the given kernel, or the likelier of a freshly tuned one and the one for fewer lags, with its γ."""
    if isinstance(recipe.kernel, Basic):
        return recipe.kernel, recipe.gamma or USUAL_GAMMA
    likelihood = Likelihood(
        coarse(queries), coarse(targets), trend=True, tick=tick, dither=DITHER, subsets=recipe.subsets
    )
    found = [
        tune_entries(
            likelihood, recipe.family(length_scale=np.full(layout.size, 1.5 * np.sqrt(layout.size))), USUAL_GAMMA
        )
    ]
    if earlier and earlier.kernel:
        cells, before = np.full(layout.span * layout.channels, IGNORED), earlier.window.layout
        cells[before.regressor_cells + (layout.past - before.past) * layout.channels] = earlier.kernel.length_scale
        found.append((recipe.family(length_scale=cells[layout.regressor_cells]), earlier.template.gamma))
    kernel, gamma = min(found, key=lambda each: likelihood.value(*each))
    return kernel, recipe.gamma or gamma


def with_level(kernel: Basic | None, layout: Layout) -> Basic | None:
    """Return a tuned kernel with a broad length scale on the newest outputs, or None if it sees them already.

    A slow nonlinearity, such as gravity on a pendulum, can hide in the noise of one step and still add up over many.
    """
    assert kernel is not None
    scales, broad = np.array(kernel.length_scale), BROAD_SCALES[1]
    newest = scales[layout.past_outputs][-layout.outputs :]
    if newest.min() < 4 * broad:
        return None
    newest[:] = broad * np.sqrt(layout.outputs)
    return replace(kernel, length_scale=scales)  # type: ignore[arg-type]


def averaging(layout: Layout, queries: Array) -> Array | None:
    """Return the `Scaling.excited` that keeps only the mean of each smooth input, or None if none is smooth.

    Such a log does not show which lag acts. A kernel that sees the single lags makes up an answer, and a controller
    finds it at once.
    """
    lags, patterns = layout.past + 1, []
    for channel in range(layout.drivers):
        entries = np.eye(lags * layout.drivers)[channel :: layout.drivers]
        values = queries[:, layout.driver_entries] @ entries.T
        strengths = np.linalg.svd(values - values.mean(axis=0), compute_uv=False)
        smooth = (
            strengths[0] ** 2 > SMOOTH_SHARE * np.sum(strengths**2) and strengths[-1] < SMOOTH_WEAKEST * strengths[0]
        )
        patterns += [entries.sum(axis=0) / np.sqrt(lags)] if smooth else list(entries)
    return frozen(patterns) if len(patterns) < lags * layout.drivers else None


def broad_kernel(recipe: Recipe, layout: Layout) -> tuple[Basic, float]:
    """Return a kernel that is smooth in every entry, with its γ. A smooth log's steps are too dull to tune on."""
    on_inputs, on_newest, on_older = BROAD_SCALES
    scales = np.full(layout.size, on_inputs * np.sqrt(layout.past + 1))
    scales[layout.past_outputs] = on_older * np.sqrt(max(layout.past - 1, 1))
    scales[layout.past_outputs][-layout.outputs :] = on_newest
    return recipe.family(length_scale=scales), recipe.gamma or USUAL_GAMMA
