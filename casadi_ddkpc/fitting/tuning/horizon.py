"""How far a controller must look ahead, judged by the loop that a linear chain closes."""

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.forms import Form
from ...model.predictor import DEFAULT_MOVE_WEIGHT, Predictor
from ...model.responses import RISEN_SHARE, held_outputs
from ...model.trajectory import Trajectory
from ...support.checks import Array
from ..identification.chain_training import ChainTrainer
from ..identification.cross_validation import ONE_SIGMA_COVERAGE
from ..identification.progress import Progress
from ..identification.recipe import Recipe
from ..identification.regions import some_run_away
from ..identification.shortlist import Shortlist
from ..identification.sizes import CHAIN_LAGS, MAX_WINDOW_VALUES, ROWS_PER_SCORED_STEP, Sizes, possible_lags
from .linear_loop import COST_DOUBLINGS, LinearLoop

# In samples: the horizon for a log that allows no more, the least for any other, and the most. Steps get dear beyond.
SHORTEST_HORIZON = 5
USUAL_LEAST_HORIZON = 10
LONGEST_HORIZON = 200
# The horizons whose loops are compared. Each is about a tenth longer than the last.
TRIED_HORIZONS = np.unique(np.geomspace(SHORTEST_HORIZON, LONGEST_HORIZON, 40).round().astype(int))
# A horizon is long enough if it and all longer ones cost at most this share more than the best.
HORIZON_COST_TOLERANCE = 0.01
# A factor on that horizon, since the real plant is not the linear chain.
HORIZON_MARGIN = 1.25
# A plant that settles gets at least its rise time, up to this many samples.
LONGEST_RISE_COVERED = 30
# The horizon times the channels, at most. The direct twin's work grows with it.
MOST_HORIZON_VALUES = 400
# The direct twin needs this many rows of the log for each entry of its regressor.
ROWS_PER_DIRECT_GAIN = 4
# In standard deviations. A steady-state curve that both rises and falls by this has a gain that changes sign.
LEAST_REVERSAL = 0.2
# The levels of each input at which that curve is taken.
CURVE_LEVELS = 9
# In samples: the horizon for such a plant, with which a plan sees the better branch beyond the worse stretch.
REVERSING_GAIN_HORIZON = 40
# In standard deviations. With a larger held-out RMSE, a prediction explains less than half of the output's variance.
USELESS_ERROR = 0.7


def longest_horizon(log: Log, past: int, budget: int) -> int:
    """Return the longest horizon that `fit` may suggest."""
    step = Layout.of(log, 1, 1)
    longest_record = max(stop - start for start, stop in log.spans)
    # The trend needs an entry for each gain and for its offset, and one to spare.
    most_gains = min(budget - 2, len(log) // ROWS_PER_DIRECT_GAIN)
    return min(
        LONGEST_HORIZON,
        len(log) // ROWS_PER_SCORED_STEP,
        longest_record // 2,
        MOST_HORIZON_VALUES // step.channels,
        (most_gains - past * step.channels) // step.drivers,
        MAX_WINDOW_VALUES // len(log) // step.channels - CHAIN_LAGS[-1],
    )


def suggest_horizon(log: Log, longest: int, recipe: Recipe, progress: Progress) -> tuple[int, int]:
    """Return the horizon beyond which the best linear chain's loop gains little, and one that also covers its rise.

    The first covers dead time, inverse response and braking, and has an end also for plants that integrate or are
    unstable. Neither exceeds `longest`.
    """
    lags = possible_lags(log, None, SHORTEST_HORIZON, recipe)
    if longest <= SHORTEST_HORIZON or not lags:
        return SHORTEST_HORIZON, SHORTEST_HORIZON
    trainer = ChainTrainer(log, Layout.of(log, lags[-1], SHORTEST_HORIZON), recipe, progress)
    # Every second number of lags is enough for this.
    chain = trainer.best([trainer.linear(each) for each in lags[::-2]])

    trajectory = Trajectory(chain.one_step.scaling, 1)
    loop = LinearLoop(trajectory, gains=chain.estimate.parameters.theta[:-1].T @ trajectory.to_query)
    first_cells = trainer.blocks.starts[:, None] * trajectory.layout.channels
    logged_states = trainer.values.ravel()[first_cells + np.arange(trajectory.width)]
    needed = np.ceil(HORIZON_MARGIN * _shortest_good_horizon(_costs(loop, logged_states)))
    least = int(min(longest, max(USUAL_LEAST_HORIZON, needed)))
    return least, min(longest, max(least, _rise_time(loop)))


def limit_horizon(model: Predictor) -> int | None:
    """Return how far ahead output limits must act, or None for the whole horizon.

    A loop that presses on a limit controls that output alone. That may take far fewer steps than a compromise between
    all outputs, and beyond them a limit only adds the risk of acting on an error.
    """
    if model.form == "direct" or any(model.delays) or model.horizon <= LONGEST_RISE_COVERED:
        return None
    trajectory = Trajectory(model.mapping.window, 1)
    gains = model.mapping.typical_slopes[:, : trajectory.width]
    needed = LONGEST_RISE_COVERED
    for output in range(model.layout.outputs):
        loop = LinearLoop(trajectory, gains, tracked=slice(output, output + 1))
        off_by_one = (trajectory.channels[None, : trajectory.width] == model.layout.drivers + output).astype(float)
        costs = _costs(loop, off_by_one)
        # If every horizon is worse than leaving the error as it is, the output cannot be held alone, and asks for none.
        if costs.min() < 2**COST_DOUBLINGS:
            needed = max(needed, int(np.ceil(HORIZON_MARGIN * _shortest_good_horizon(costs))))
    return needed if needed < model.horizon else None


def _costs(loop: LinearLoop, states: Array) -> Array:
    return np.fromiter(loop.costs(TRIED_HORIZONS, DEFAULT_MOVE_WEIGHT, states), float)


def _shortest_good_horizon(costs: Array) -> int:
    poor = np.flatnonzero(costs > (1 + HORIZON_COST_TOLERANCE) * costs.min())
    if not len(poor):
        return SHORTEST_HORIZON
    return int(TRIED_HORIZONS[min(poor[-1] + 1, len(costs) - 1)])


def _rise_time(loop: LinearLoop) -> int:
    """Return the rise time of the slowest output that rises within the longest horizon, up to a limit."""
    responses = loop.step_responses(2 * LONGEST_HORIZON + 1)
    times = np.argmax(responses >= RISEN_SHARE * responses.max(axis=0), axis=0) + 1
    return int(min(times[times <= LONGEST_HORIZON].max(initial=0), LONGEST_RISE_COVERED))


def final_horizon(log: Log, shortlist: Shortlist, sizes: Sizes, recipe: Recipe) -> int:
    """Return the horizon that suits the preferred chain. It ends where the predictions fail, if the loop allows.

    A plan trusts its last step as much as its first, and will risk the present for a gain that is made up.
    """
    wanted = _lengthened(log, shortlist, sizes, recipe)
    errors = shortlist.candidate(0, wanted).errors.reshape(-1, wanted, shortlist.scored.outputs)
    rmse = np.sqrt(np.mean(errors**2, axis=0))
    usual = np.quantile(np.abs(errors), ONE_SIGMA_COVERAGE, axis=0)
    failed = (some_run_away(rmse, usual) | (rmse > USELESS_ERROR)).any(axis=1)
    return max(sizes.least_horizon, int(failed.argmax())) if failed.any() else wanted


def _lengthened(log: Log, shortlist: Shortlist, sizes: Sizes, recipe: Recipe) -> int:
    """Return the planned horizon, or a longer one if a gain of the preferred chain changes sign."""
    if not _gain_changes_sign(shortlist.candidate(0, sizes.horizon).model.mapping):
        return sizes.horizon
    scored = shortlist.scored
    longest = min(sizes.longest_horizon, longest_horizon(log, scored.past, recipe.max_entries), scored.horizon)
    waiting = max(sizes.delays[: scored.inputs], default=0)
    return max(sizes.horizon, min(longest, waiting + REVERSING_GAIN_HORIZON))


def _gain_changes_sign(form: Form) -> bool:
    scaling, layout = form.scaling, form.scaling.layout
    outputs = slice(layout.drivers, None)
    _, curves = held_outputs(form, CURVE_LEVELS, 2 * layout.horizon)
    changes = np.diff(curves.clip(scaling.low[outputs], scaling.high[outputs]) / scaling.unit[outputs], axis=1)
    rise = changes.clip(min=0).sum(axis=1)
    fall = -changes.clip(max=0).sum(axis=1)
    return bool((np.minimum(rise, fall) > LEAST_REVERSAL).any())
