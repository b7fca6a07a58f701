"""Which of a kernel's hyperparameters the marginal likelihood tunes, from where and within what bounds."""

from dataclasses import replace

import numpy as np

from ...data.windows import Layout
from ...model.kernels import IGNORED, Basic, Kernel
from ...support.checks import Array, Indexes
from .likelihood import Likelihood

# Where the search for the direct form's γ starts, for a kernel of amplitude 1.
INITIAL_DIRECT_GAMMA = 1e-3
# In natural logs: how far each hyperparameter of a given kernel may move, about 150-fold either way.
GIVEN_SHIFT_BOUNDS = (-5.0, 5.0)
# A second start has length scales this many times as long. Where they are far too short the likelihood is flat.
SECOND_START_STRETCH = 10.0
# In spreads of an entry, times the root of the regressor's length, so that at first all windows are fairly alike.
INITIAL_DIRECT_SCALE = 2
# In natural logs: how far a group's length scale may move from that start.
GROUP_SHIFT_BOUNDS = (-3.5, 5.0)
# In natural logs: how far it may move again once it can grow with the distance in time.
GROUP_RESHIFT_BOUNDS = (-3.0, 3.0)
# In natural logs, over the whole past or horizon. Entries further from the present can only matter less.
GROWTH_BOUNDS = (0.0, 8.0)

# In standard deviations of an entry. It bounds how sharply the one-step model can bend.
SHORTEST_LENGTH_SCALE = 0.15
# In standard deviations of an entry. The kernel is as good as constant along such an entry.
LONGEST_LENGTH_SCALE = 1e3
# In log likelihood: the penalty on an inverse length scale of 1. It keeps irrelevant entries from fitting noise.
SPARSITY_PENALTY = 3.0
# An entry whose length scale is this many times the shortest is ignored without a trial.
IRRELEVANT_SCALE_RATIO = 100
# In log likelihood: what an entry must gain to be kept, a likelihood ratio of 20.
LEAST_EVIDENCE = 3.0
# Elimination ends once this many entries in a row prove needed, since those that follow are stronger still.
MOST_KEPT_IN_A_ROW = 4


def tune_given(likelihood: Likelihood, kernel: Kernel, gamma: float | None) -> list[tuple[Kernel, float]]:
    """Tune every hyperparameter of a kernel from two starts, γ standing in for the first amplitude."""
    ties = _all_but_amplitude(kernel)
    bounds = [GIVEN_SHIFT_BOUNDS] * ties.shape[1]
    return [
        likelihood.minimise(start, gamma or INITIAL_DIRECT_GAMMA, ties, bounds, keep_gamma=gamma is not None)
        for start in (kernel, kernel.stretched(SECOND_START_STRETCH))
    ]


def tune_family(
    likelihood: Likelihood, family: type[Basic], layout: Layout, spread: Array, gamma: float | None
) -> list[tuple[Kernel, float]]:
    """Return two candidates: one length scale per channel and role, then the same growing with distance in time.

    `spread` is the size of each entry.
    """
    groups, distances = _groups_and_distances(layout)
    count = groups.max() + 1
    # The first row, the amplitude, is tied to nothing.
    by_group = np.vstack([np.zeros(count), np.eye(count)[groups]])
    by_distance = by_group * np.append(0, distances)[:, None]
    keep_gamma = gamma is not None

    start = family(length_scale=INITIAL_DIRECT_SCALE * np.sqrt(layout.size) * spread)
    bounds = [GROUP_SHIFT_BOUNDS] * count
    grouped = likelihood.minimise(start, gamma or INITIAL_DIRECT_GAMMA, by_group, bounds, keep_gamma=keep_gamma)

    bounds = [GROUP_RESHIFT_BOUNDS] * count + [GROWTH_BOUNDS] * count
    growing = likelihood.minimise(*grouped, np.hstack([by_group, by_distance]), bounds, keep_gamma=keep_gamma)
    return [grouped, growing]


def _groups_and_distances(layout: Layout) -> tuple[Indexes, Array]:
    """Return each entry's group, and its distance from the present as a share of the past or of the horizon.

    An input has two groups, its past and its future. An output has two, its newest sample and the older ones.
    """
    row, channel = np.divmod(layout.regressor_cells, layout.channels)
    is_output = channel >= layout.drivers
    # In samples. It is 0 for the newest past sample of each channel.
    ahead = row - layout.past + 1 - np.where(is_output, layout.output_lead, 0)
    in_second_group = np.where(is_output, ahead == 0, ahead > 0)
    labels = np.where(in_second_group, 2 * channel + 1, 2 * channel)
    groups = np.unique(labels, return_inverse=True)[1]
    distances = np.where(ahead > 0, (ahead - 1) / layout.horizon, -ahead / layout.past)
    return groups, distances


def tune_relevance(likelihood: Likelihood, start: Basic, gamma: float) -> tuple[Basic, float]:
    """Tune one length scale per entry of the regressor, and have the kernel ignore the entries that hardly matter.

    This is automatic relevance determination, followed by backward elimination.
    """
    shortest, longest = np.log(SHORTEST_LENGTH_SCALE), np.log(LONGEST_LENGTH_SCALE)
    bounds = [(shortest - each, longest - each) for each in start.log_parameters[1:]]
    sparsity = SPARSITY_PENALTY / likelihood.windows
    ties = _all_but_amplitude(start)
    kernel, gamma = likelihood.minimise(start, gamma, ties, bounds, keep_gamma=False, sparsity=sparsity)
    assert isinstance(kernel, Basic)
    return _eliminate_entries(likelihood, kernel, gamma), gamma


def _eliminate_entries(likelihood: Likelihood, kernel: Basic, gamma: float) -> Basic:
    """Ignore the weakest entries first, in batches that double for as long as the likelihood does not miss them."""
    scales = np.atleast_1d(kernel.length_scale).copy()
    scales[scales > IRRELEVANT_SCALE_RATIO * scales.min()] = IGNORED
    value = likelihood.value(with_length_scales(kernel, scales), gamma)
    weakest_first = np.argsort(-scales)
    already_ignored = np.sum(scales == IGNORED)
    waiting = weakest_first[already_ignored:-1]  # The strongest entry always stays.
    batch = 1
    kept_in_a_row = 0
    while len(waiting) and kept_in_a_row < MOST_KEPT_IN_A_ROW:
        trial = scales.copy()
        trial[waiting[:batch]] = IGNORED
        trial_value = likelihood.value(with_length_scales(kernel, trial), gamma)
        if trial_value < value + LEAST_EVIDENCE / likelihood.windows:
            scales, value = trial, trial_value
            waiting = waiting[batch:]
            batch *= 2
            kept_in_a_row = 0
        elif batch > 1:
            batch = 1
        else:
            waiting = waiting[1:]
            kept_in_a_row += 1
    return with_length_scales(kernel, scales)


def with_length_scales(kernel: Basic, scales: Array) -> Basic:
    """Return the same kernel with other length scales."""
    return replace(kernel, length_scale=scales)  # type: ignore[arg-type]


def _all_but_amplitude(kernel: Kernel) -> Array:
    """Return the ties with which each log parameter but the first moves on its own."""
    return np.eye(len(kernel.log_parameters))[:, 1:]
