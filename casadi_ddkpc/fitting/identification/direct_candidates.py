"""The direct form as a candidate: on its own, or as the twin of a chain with the same sizes."""

from dataclasses import replace

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.kernels import Kernel
from ...model.predictor import Predictor
from ...model.scaling import Scaling
from ...model.selection import evenly_spaced
from ...support.checks import Array, Indexes
from . import direct, refusals
from .alignment import Alignment
from .candidate import Candidate
from .chain_training import ChainTrainer
from .cross_validation import Blocks
from .progress import Progress
from .recipe import DEFAULT_BUDGET, Recipe
from .sizes import QUICK_FIT_ROWS, Sizes

# Numbers in all windows of a twin. It bounds the work on a long log.
MOST_TWIN_VALUES = 8_000_000
# A twin's entries in a quick fit. With the default budget it would take a quarter of the time, and it is seldom used.
QUICK_TWIN_BUDGET = DEFAULT_BUDGET // 2
# The steps of the horizon on which the two forms are compared. Each takes the direct form a prediction of its own.
COMPARED_STEPS = 6


def direct_alone(log: Log, sizes: Sizes, recipe: Recipe, progress: Progress) -> Candidate:
    """Return the paper's form, which is validated if the log is long enough."""
    alignment = Alignment(log, sizes.delays)
    layout = Layout.of(log, sizes.past, sizes.horizon, recipe.timing)
    return alignment.delayed(_direct_candidate(alignment.log, layout, recipe, progress))


def _direct_candidate(log: Log, layout: Layout, recipe: Recipe, progress: Progress) -> Candidate:
    refusals.check_sizes(log, layout, recipe)
    starts = layout.starts(log)
    can_hold_out = len(starts) >= Blocks.windows_needed(layout.size, layout.span)
    blocks = Blocks(starts, layout.span) if can_hold_out else None
    scaling = Scaling.of(log, layout, standardize=recipe.standardize)
    best, linear = direct.propose(log, scaling, starts, blocks, recipe, progress)
    candidate = Candidate(Predictor(best.dictionary, best.scaling, log.names, log.dt), best.errors)
    return candidate.validated(log, blocks.starts, linear.errors) if blocks else candidate


def with_direct_twin(chained: Candidate, trainer: ChainTrainer, recipe: Recipe) -> tuple[Candidate, Candidate]:
    """Return a chain and the direct predictor with its sizes, both validated on the trainer's held-out windows."""
    log, layout = trainer.log, chained.model.layout
    recipe = _twin_recipe(log, layout, recipe)
    skipped = trainer.scored.past - layout.past
    starts = layout.starts(log)
    most_windows = MOST_TWIN_VALUES // (layout.span * layout.channels)
    starts = np.union1d(starts[evenly_spaced(len(starts), most_windows)], trainer.blocks.starts + skipped)
    blocks = trainer.blocks.shortened(starts, layout.span, skipped)
    best, linear = direct.propose(log, Scaling.of(log, layout), starts, blocks, recipe, trainer.progress)

    steps = np.unique(np.linspace(0, layout.horizon - 1, COMPARED_STEPS).round().astype(np.intp))
    direct_score = blocks.score(best.causal_errors(log, steps))
    chained_score = blocks.score(_errors_at(chained, steps))
    model = Predictor(best.dictionary, best.scaling, log.names, log.dt)
    twin = Candidate(model, best.errors, score=chained.score + direct_score - chained_score)
    return chained.validated(log, blocks.starts, linear.errors), twin.validated(log, blocks.starts, linear.errors)


def _twin_recipe(log: Log, layout: Layout, recipe: Recipe) -> Recipe:
    """Return what the twin is asked to try, or refuse its sizes."""
    if isinstance(recipe.kernel, Kernel):  # Its length scales are those of a chain's step.
        recipe = replace(recipe, kernel="auto", gamma=None)
    refusals.check_sizes(log, layout, replace(recipe, kernel="auto") if recipe.has_kernel else recipe)
    if len(log) < QUICK_FIT_ROWS * layout.inputs and recipe.budget == DEFAULT_BUDGET:
        enough = max(QUICK_TWIN_BUDGET, 2 * layout.least_entries)
        recipe = replace(recipe, budget=min(DEFAULT_BUDGET, enough))
    return recipe


def _errors_at(candidate: Candidate, steps: Indexes) -> Array:
    windows = len(candidate.errors)
    return candidate.errors.reshape(windows, candidate.model.horizon, -1)[:, steps].reshape(windows, -1)
