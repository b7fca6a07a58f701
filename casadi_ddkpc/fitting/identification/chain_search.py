"""Which chains to propose: linear and with a kernel, with static curves and without, for several numbers of lags."""

from collections.abc import Sequence
from dataclasses import replace

from . import step_kernels
from .chain import Chain
from .chain_training import ChainTrainer
from .cross_validation import score
from .terms import needs_selection

# In log RMSE. Lags are too few if their linear one-step error is this far behind the best, as behind a dead time.
TOO_FEW_LAGS_GAP = 1.0
# Linear chains that are refined on their multi-step errors. It bounds the work.
MOST_REFINED_LINEAR = 3
# In log RMSE: what curves must gain around a linear core before a kernel is tried within them. Otherwise the plant's
# nonlinearity is not static. A kernel can then use them to follow a runaway closely, and yet control it badly.
LEAST_STATIC_GAIN = 0.3
# The lags for which a kernel may be tuned, or the most that the log allows. Tuning is dear, so they double.
KERNEL_LAGS = (2, 4, 8, 16)
# Tuning starts above any fewer lags than this, if there is still a longer choice to compare with.
FIRST_KERNEL_LAGS = 4
# Kernels that are tuned in one fit. It bounds the work.
MOST_TUNED_KERNELS = 3
# A kernel is tuned if its trend has at most this many gains, or else if the log has the rows for them.
AFFORDABLE_KERNEL_GAINS = 150
# The rows that each gain then needs.
ROWS_PER_KERNEL_GAIN = 10
# Entries beyond the trend's, for a tuned kernel and one output. It bounds the work of training and of control.
TUNED_KERNEL_ENTRIES = 100
# The same for several outputs, each of which has a parameter for every entry.
MULTI_OUTPUT_KERNEL_ENTRIES = 50
# The same for a broad kernel, which is smooth and needs fewer.
BROAD_KERNEL_ENTRIES = 40
# The lags for which a kernel on the means of smooth inputs is tried. They are also the length of those means.
AVERAGED_LAGS = (4, 6, 8)
# In log RMSE: what a kernel must gain by seeing the outputs' level, which its likelihood did not ask for.
LEAST_LEVEL_GAIN = 0.03


def propose_chains(trainer: ChainTrainer, possible_lags: Sequence[int]) -> list[Chain]:
    """Return the chains that are worth comparing, each refined on its own multi-step errors.

    `possible_lags` are in rising order.
    """
    linear = _linear_with_enough_lags(trainer, possible_lags, within=None)
    promising = trainer.best_first(list(linear.values()))[:MOST_REFINED_LINEAR]
    refined = trainer.for_each(trainer.refined, promising)
    if not trainer.recipe.has_kernel:
        return refined
    if _is_too_wide_to_tune(trainer):
        return _for_many_channels(trainer, refined)
    plain = _KernelSearch(trainer, linear)
    plain.begin()
    with_curves, curves_lead = _with_curves(trainer, possible_lags, refined, plain.chains)
    # Kernels are dear, so only one search goes on: that within curves, or this one.
    if not curves_lead:
        plain.tune_fewer_lags()
        plain.finish()
    else:
        # The curves may lead only because this kernel had more lags than the plant needs.
        plain.tune_fewer_lags(least=trainer.best(refined).lags)
    return refined + plain.chains + with_curves


def _is_too_wide_to_tune(trainer: ChainTrainer) -> bool:
    """With so many channels, a tuned kernel could have too few lags to reach across a short dead time."""
    return isinstance(trainer.recipe.kernel, str) and needs_selection(trainer.step_scaling(FIRST_KERNEL_LAGS).layout)


def _for_many_channels(trainer: ChainTrainer, linear: list[Chain]) -> list[Chain]:
    """Add curves to the best linear chain, and then a kernel for the few outputs that need one most."""
    chains = list(linear)
    if trainer.recipe.may_have_curves:
        chains.append(trainer.with_favoured_curves(trainer.with_curves(trainer.best(linear))))
    best = trainer.best(chains)
    model = best.one_step
    kernel, bent = step_kernels.level_kernel(
        trainer.recipe, model.layout, trainer.step_windows(best.scaling), model.acting
    )
    gamma = trainer.recipe.gamma or step_kernels.DEFAULT_STEP_GAMMA
    return [
        *chains,
        trainer.with_kernel(model.scaling, kernel, gamma, linear=best, most_added=BROAD_KERNEL_ENTRIES, bent=bent),
    ]


def _with_curves(
    trainer: ChainTrainer, possible_lags: Sequence[int], linear: list[Chain], with_kernel: list[Chain]
) -> tuple[list[Chain], bool]:
    """Return the chains with static curves, and whether a search within curves has clearly beaten the given ones."""
    if not trainer.recipe.may_have_curves:
        return [], False
    best_linear = trainer.best(linear)
    curved_linear = trainer.with_curves(best_linear)
    scores = trainer.penalised_scores([best_linear, curved_linear])
    if scores[curved_linear] > scores[best_linear] - LEAST_STATIC_GAIN:
        return [trainer.with_favoured_curves(curved_linear)], False

    search = _KernelSearch(trainer, _linear_with_enough_lags(trainer, possible_lags, within=curved_linear))
    search.begin()
    leads = trainer.clearly_better(trainer.best([curved_linear, *search.chains]), trainer.best(linear + with_kernel))
    if leads:
        search.finish()
    return [trainer.with_favoured_curves(each) for each in (curved_linear, trainer.best(search.chains))], leads


class _KernelSearch:
    """The search among chains with a kernel. They start from `linear` ones, by lags, and from their curves."""

    def __init__(self, trainer: ChainTrainer, linear: dict[int, Chain]) -> None:
        self._trainer = trainer
        self._linear = linear
        self._choices = _kernel_lags(trainer, list(linear))
        self._tuned: dict[int, Chain] = {}  # By index into `_choices`.
        self._broad: list[Chain] = []

    @property
    def chains(self) -> list[Chain]:
        """Those that have been trained so far."""
        return [*self._tuned.values(), *self._broad]

    def begin(self) -> None:
        """Try the broad kernels, and tune one for the larger of two middling numbers of lags."""
        if self._has_variants:
            self._broad = _on_averaged_inputs(self._trainer, self._linear)
        self._tune(self._middling[-1])

    def tune_fewer_lags(self, least: int = 1) -> None:
        """Tune a kernel for the smaller of the middling numbers of lags, if that is at least `least`."""
        for index in self._middling[:-1]:
            if self._choices[index] >= least:
                self._tune(index)

    @property
    def _middling(self) -> range:
        has_spare_choice = len(self._choices) > 2
        first = 1 if has_spare_choice and self._choices[0] < FIRST_KERNEL_LAGS else 0
        return range(len(self._choices))[first : first + 2]

    def finish(self) -> None:
        """Tune kernels for more lags, and go on the way they gain."""
        while len(self._tuned) < MOST_TUNED_KERNELS:
            scores = self._trainer.penalised_scores(list(self._tuned.values()))
            best = min(self._tuned, key=lambda each: scores[self._tuned[each]])
            index = best + 1 if best == max(self._tuned) else best - 1
            if index in self._tuned or index not in range(len(self._choices)):
                break
            self._tune(index)
        if self._has_variants:
            self._broad += _level_dependent(self._trainer, self._linear, list(self._tuned.values()))

    @property
    def _has_variants(self) -> bool:
        """A given kernel is used as it is."""
        return isinstance(self._trainer.recipe.kernel, str)

    def _tune(self, index: int) -> None:
        self._tuned[index] = _with_tuned_kernel(self._trainer, self._linear[self._choices[index]])


def _linear_with_enough_lags(
    trainer: ChainTrainer, possible_lags: Sequence[int], within: Chain | None
) -> dict[int, Chain]:
    """Return the linear chains by their lags, without those whose one-step error shows that they have too few."""
    chains = trainer.for_each(lambda lags: trainer.linear(lags, within), possible_lags)
    scores = {each: score(each.errors_within(1)) for each in chains}
    worst_allowed = min(scores.values()) + TOO_FEW_LAGS_GAP
    return {each.lags: each for each in chains if scores[each] < worst_allowed}


def _kernel_lags(trainer: ChainTrainer, lags: list[int]) -> list[int]:
    """Return those of the rising `lags` for which a kernel may be tuned. There is at least one."""
    usable = [each for each in lags if each <= KERNEL_LAGS[-1]] or lags[-1:]
    spaced = [each for each in usable if each in KERNEL_LAGS or each == usable[-1]]
    gains_per_lag = trainer.scored.channels * trainer.scored.outputs
    most_gains = max(AFFORDABLE_KERNEL_GAINS, len(trainer.log) // ROWS_PER_KERNEL_GAIN)
    affordable = [each for each in spaced if each * gains_per_lag <= most_gains]
    return affordable or spaced[:1]


def _with_tuned_kernel(trainer: ChainTrainer, linear: Chain) -> Chain:
    """Return a chain with the lags and the curves of `linear`."""
    scaling = linear.one_step.scaling
    windows = trainer.step_windows(linear.scaling)
    kernel, gamma = step_kernels.tuned_kernel(trainer.recipe, scaling.layout, windows, trainer.progress)
    most_added = TUNED_KERNEL_ENTRIES if scaling.layout.outputs == 1 else MULTI_OUTPUT_KERNEL_ENTRIES
    return trainer.with_kernel(scaling, kernel, gamma, linear=linear, most_added=most_added)


def _level_dependent(trainer: ChainTrainer, linear: dict[int, Chain], tuned: list[Chain]) -> list[Chain]:
    """Propose the best tuned kernel once more with the outputs' level in it, if it lacks that and clearly gains."""
    best = trainer.best(tuned)
    model = best.one_step
    assert model.kernel is not None
    kernel = step_kernels.with_level(model.kernel, model.layout)
    if kernel is None:
        return []
    gamma = min(model.gamma, step_kernels.DEFAULT_STEP_GAMMA)
    chain = trainer.with_kernel(model.scaling, kernel, gamma, linear=linear[best.lags], most_added=BROAD_KERNEL_ENTRIES)
    scores = trainer.penalised_scores([best, chain])
    return [chain] if scores[chain] < scores[best] - LEAST_LEVEL_GAIN else []


def _on_averaged_inputs(trainer: ChainTrainer, linear: dict[int, Chain]) -> list[Chain]:
    """Propose broad kernels that see only the mean of each smooth input, if there is one."""
    choices = [lags for lags in linear if lags in AVERAGED_LAGS] or [min(linear)]
    chains = []
    for lags in choices:
        scaling = trainer.step_scaling(lags)
        queries, _ = trainer.step_windows(linear[lags].scaling)
        patterns = step_kernels.averaging(scaling.layout, queries)
        if patterns is None:
            continue
        averaged = replace(scaling, excited=patterns)
        kernel, gamma = step_kernels.broad_kernel(trainer.recipe, scaling.layout)
        chain = trainer.with_kernel(averaged, kernel, gamma, linear=linear[lags], most_added=BROAD_KERNEL_ENTRIES)
        chains.append(chain)
    return chains
