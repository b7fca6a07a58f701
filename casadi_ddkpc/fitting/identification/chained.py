"""Proposing chained predictors: linear and with a kernel, for several numbers of lags."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.kernels import Basic
from ...model.predictor import Predictor
from ...model.scaling import Scaling
from ...model.selection import evenly_spaced, select
from ...support.checks import Array
from .held_out import Blocks, coarse, score
from .pruning import pruned
from .recipe import Recipe
from .rollouts import Rollouts
from .step_kernels import USUAL_GAMMA, averaging, broad_kernel, tuned_kernel, with_level
from .stepper import Stepper
from .training import Trained, Training

KERNEL_LAGS, AVERAGED_LAGS = (2, 4, 8, 16, 32), (4, 6, 8)
MOST_KERNELS, REFINED_LINEAR = 3, 3
# What a chain must gain in score, that is in log RMSE, to be preferred for each doubling of its lags.
LAG_COST = 0.03
FAR_BEHIND = 0.25
# Lags are too few for a kernel if their linear one-step error is e to this power times the best, as behind a dead time.
TOO_FEW_LAGS = 1.0
MOST_ADDED_ENTRIES, BROAD_ENTRIES, LINEAR_ENTRIES = 100, 40, 200
# A kernel is tried with no more gains in its trend than this, or a tenth of the samples.
USUAL_GAINS = 150
# A chain is trained and judged only as far ahead as it predicts to within this many standard deviations.
PREDICTABLE = 0.5
# Bounds on the work: windows, the steps of all rollouts for a short and for a long log, and Gauss-Newton iterations.
MOST_WINDOWS, USUAL_STEPS, MOST_STEPS, ITERATIONS = 20_000, 12_000, 200_000, 6


@dataclass(frozen=True, eq=False)
class Chain:
    """A trained chain with its held-out errors, shape (scored windows, steps * outputs)."""

    stepper: Stepper
    trained: Trained
    errors: Array

    @property
    def lags(self) -> int:
        """The samples of the past that it uses."""
        return self.stepper.window.layout.past

    @property
    def predictable(self) -> int:
        """How many steps ahead it predicts usefully, or else 3."""
        errors = self.errors.reshape(len(self.errors), -1, self.stepper.window.layout.outputs)
        lost = np.sqrt(np.quantile(errors**2, 0.68, axis=0)).min(axis=1) > PREDICTABLE
        return min(len(lost), max(3, int(np.append(lost, True).argmax())))

    def predictor(self, log: Log, layout: Layout) -> Predictor:
        """Return it as a predictor with the past and the horizon of `layout`."""
        window = self.stepper.window
        scaling = replace(window, layout=layout, increment_unit=None, excited=None)
        return Predictor(self.stepper.dictionary(self.trained.theta), scaling, log.names, log.dt, step_scaling=window)


class ChainSearch:
    """Trains chains on one log, and scores them all on the same held-out predictions.

    Args:
        scored: The layout of the scored windows. Its past and its horizon bound the chains' lags and training.
    """

    def __init__(self, log: Log, scored: Layout, recipe: Recipe, tick: Callable[[], object]) -> None:
        self.log, self.scored, self.recipe, self.tick = log, scored, recipe, tick
        starts = scored.starts(log)
        # Long windows that start a sample apart tell much the same.
        steps = min(MOST_STEPS, max(2 * USUAL_STEPS, 24 * len(log)))
        self.blocks = Blocks(starts[evenly_spaced(len(starts), steps // scored.horizon)], scored.span)
        self._best = np.inf
        self._scaling = Scaling.of(log, scored, increments=True)
        self.values = (log.values - self._scaling.mean) / self._scaling.unit

    def linear(self, lags: int) -> Chain:
        """Return the linear chain that is fitted to its one-step errors."""
        window = self._window(lags)
        queries = self._windows(window)[0]
        count = min(self.recipe.entries, max(LINEAR_ENTRIES, 2 * window.layout.size))
        centres = queries[select(coarse(queries), None, 1.0, count, trend=True)]
        return self._one_step(Stepper(window, queries, centres, None, 1.0), np.ones(2))

    def propose(self, pasts: Sequence[int]) -> list[Chain]:
        """Return the chains that are worth comparing, each refined on its own multi-step errors."""
        linear = {lags: self.linear(lags) for lags in pasts}
        first = {lags: score(each.errors[:, : self.scored.outputs]) for lags, each in linear.items()}
        enough = [lags for lags in pasts if first[lags] < min(first.values()) + TOO_FEW_LAGS]
        promising = sorted(self.ranks([linear[lags] for lags in enough]).items(), key=lambda each: each[1])
        chains = [self.refined(each) for each, _ in promising[:REFINED_LINEAR]]
        if self.recipe.has_kernel:
            averaged = list(self._averaged(enough, linear))
            tuned = self._tuned(enough, linear, averaged)
            chains += [*tuned, *averaged, *self._level_dependent(tuned, linear)]
        return chains

    def ranks(self, chains: Sequence[Chain]) -> dict[Chain, float]:
        """Return each chain's score as far ahead as the best can predict, plus a cost on its lags."""
        judged = slice(max(each.predictable for each in chains) * self.scored.outputs)
        return {each: self.blocks.score(each.errors[:, judged]) + LAG_COST * np.log2(each.lags) for each in chains}

    def _tuned(self, pasts: Sequence[int], linear: dict[int, Chain], others: list[Chain]) -> list[Chain]:
        """Tune kernels for two middling numbers of lags, then go on the way they gain, unless `others` lead by far."""
        ladder = [lags for lags in pasts if lags in (*KERNEL_LAGS, pasts[-1])]
        gains, most = self.scored.channels * self.scored.outputs, max(USUAL_GAINS, len(self.log) // 10)
        ladder = [lags for lags in ladder if lags * gains <= most] or ladder[:1]
        place = int(len(ladder) > 2 and ladder[0] < KERNEL_LAGS[1])
        chains: dict[int, Chain] = {}
        while 0 <= place < len(ladder) and place not in chains and len(chains) < MOST_KERNELS:
            window, earlier = self._window(ladder[place]), chains[place - 1].stepper if place - 1 in chains else None
            queries, targets = self._windows(window)
            kernel, gamma = tuned_kernel(self.recipe, window.layout, queries, targets, earlier, self.tick)
            stepper = self._stepper(window, queries, kernel, gamma, MOST_ADDED_ENTRIES // min(window.layout.outputs, 2))
            chains[place] = self._from_linear(stepper, linear)
            ranks = self.ranks([*chains.values(), *others])
            best = min(chains, key=lambda each: ranks[chains[each]])
            if len(chains) > 1 and ranks[chains[best]] > min(ranks.values()) + FAR_BEHIND:
                break
            place = best + 1 if best == max(chains) else best - 1
        return list(chains.values())

    def _level_dependent(self, tuned: list[Chain], linear: dict[int, Chain]) -> Iterator[Chain]:
        """Propose the best tuned kernel once more with the outputs' level in it, if it lacks that and clearly gains."""
        ranks = self.ranks(tuned)
        best = min(tuned, key=ranks.__getitem__)
        window, gamma = best.stepper.window, best.stepper.template.gamma
        if isinstance(self.recipe.kernel, str) and (kernel := with_level(best.stepper.kernel, window.layout)):
            stepper = self._stepper(window, self._windows(window)[0], kernel, min(gamma, USUAL_GAMMA), BROAD_ENTRIES)
            ranks = self.ranks([best, chain := self._from_linear(stepper, linear)])
            if ranks[chain] < ranks[best] - LAG_COST:
                yield chain

    def _averaged(self, pasts: Sequence[int], linear: dict[int, Chain]) -> Iterator[Chain]:
        """Propose broad kernels that see only the mean of each smooth input, if there is one."""
        for window in map(self._window, [lags for lags in pasts if lags in AVERAGED_LAGS] or pasts[:1]):
            patterns = averaging(window.layout, self._windows(window)[0])
            if patterns is not None and isinstance(self.recipe.kernel, str):
                averaged, (kernel, gamma) = replace(window, excited=patterns), broad_kernel(self.recipe, window.layout)
                yield self._from_linear(
                    self._stepper(averaged, self._windows(averaged)[0], kernel, gamma, BROAD_ENTRIES), linear
                )

    def _from_linear(self, stepper: Stepper, linear: dict[int, Chain]) -> Chain:
        """Train a chain with a kernel, starting from the priors of the linear one."""
        plain = linear[stepper.window.layout.past]
        noise = np.mean(plain.errors[:, : self.scored.outputs] ** 2) + 1e-16
        return self.refined(self._one_step(stepper, np.append(plain.trained.strengths, stepper.template.gamma / noise)))

    def _stepper(self, window: Scaling, queries: Array, kernel: Basic, gamma: float, most_added: int) -> Stepper:
        count = min(self.recipe.entries, window.layout.size + 1 + most_added)
        # A function with less variance than the noise over a few hundred windows cannot be learned.
        level = float(np.mean(kernel.diagonal(coarse(queries))))
        enough = float(np.clip(gamma / level / 300, 1e-8, 1e-4))
        kept = select(coarse(queries), kernel, 1e-3 * enough * level, count, trend=True, enough=enough)
        return Stepper(window, queries, queries[kept], kernel, gamma)

    def refined(self, chain: Chain) -> Chain:
        """Fit a chain to its own errors over longer and longer rollouts, for as long as held-out errors allow."""
        length = 1
        first = self.blocks.score(chain.errors)
        for share in (0.25, 1.0):
            # The last stage is dear, and does not save a chain that is far behind and has gained little so far.
            if share == 1 and self.blocks.score(chain.errors) > max(first - 0.1, self._best + FAR_BEHIND):
                break
            if (longer := min(round(share * self.scored.horizon), chain.predictable)) > length:
                steps = int(np.clip(10 * len(self.log), USUAL_STEPS, MOST_STEPS) * share**0.5) // self.scored.outputs
                trial = self._trained(chain.stepper, chain.trained, longer, max(150, steps // longer))
                judged = slice(max(chain.predictable, trial.predictable) * self.scored.outputs)
                if self.blocks.score(trial.errors[:, judged]) < self.blocks.score(chain.errors[:, judged]) + 0.03:
                    chain, length = trial, longer
        self._best = min(self._best, self.blocks.score(chain.errors))
        return chain

    def smallest(self, chain: Chain) -> Chain:
        """Return a chain that predicts alike, with no more entries than that takes."""
        if chain.stepper.kernel is None:
            return chain
        starts, steps = self.blocks.starts + self.scored.past - chain.lags, chain.predictable
        rollouts, queries = Rollouts(chain.stepper, self.values, starts, steps), self._windows(chain.stepper.window)[0]
        stepper, theta = pruned(rollouts, chain.trained.theta, queries, chain.errors[:, : steps * self.scored.outputs])
        return Chain(stepper, replace(chain.trained, theta=theta, held_out=[]), chain.errors)

    def _window(self, lags: int) -> Scaling:
        return replace(self._scaling, layout=replace(self.scored, past=lags, horizon=1))

    def _windows(self, window: Scaling) -> tuple[Array, Array]:
        starts = window.layout.starts(self.log)
        regressors, targets = window.layout.cut(self.log.values, starts[evenly_spaced(len(starts), MOST_WINDOWS)])
        return window.regressors(regressors), window.targets(targets)

    def _one_step(self, stepper: Stepper, strengths: Array) -> Chain:
        """Start from holding the last output."""
        layout = stepper.window.layout
        theta = np.zeros((stepper.width, layout.outputs))
        theta[layout.past_outputs][-layout.outputs :] = np.eye(layout.outputs)
        return self._trained(stepper, Trained(theta, strengths, []), 1, MOST_WINDOWS)

    def _trained(self, stepper: Stepper, start: Trained, length: int, count: int) -> Chain:
        self.tick()
        lags, blocks = stepper.window.layout.past, self.blocks
        starts = replace(self.scored, past=lags, horizon=length).starts(self.log)
        rollouts = Rollouts(stepper, self.values, starts[evenly_spaced(len(starts), count)], length)
        training = Training(rollouts, blocks.overlapping(rollouts.starts, rollouts.span))
        trained = training.run(start.theta, start.strengths, *((ITERATIONS, (0, 3)) if length > 1 else (3, (1,))))
        scored = Rollouts(stepper, self.values, blocks.starts + self.scored.past - lags, self.scored.horizon)
        return Chain(stepper, trained, np.vstack(list(map(scored.errors, trained.held_out, blocks.members))))
