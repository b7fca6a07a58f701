"""The chains that may be chosen, in the order in which their held-out errors favour them."""

from dataclasses import replace

from ...data.log import Log
from ...data.windows import Layout
from .alignment import Alignment
from .candidate import Candidate
from .chain import Chain
from .chain_search import propose_chains
from .chain_training import ChainTrainer
from .direct_candidates import with_direct_twin
from .progress import Progress
from .recipe import Recipe
from .sizes import QUICK_FIT_ROWS, Sizes, can_hold_out, scored_layout

# A quick fit's likelihood takes this many subsets of this many windows, since it is evaluated hundreds of times.
QUICK_SUBSETS = (4, 170)


class Shortlist:
    """Proposes chains for a log, and scores them on the same held-out predictions.

    Attributes:
        scored: The layout of those predictions. Its horizon is the longest that a candidate can have.
    """

    def __init__(self, log: Log, sizes: Sizes, recipe: Recipe, progress: Progress) -> None:
        if len(log) < QUICK_FIT_ROWS:
            recipe = replace(recipe, subsets=QUICK_SUBSETS)
        assert sizes.lags
        self._alignment = Alignment(log, sizes.delays)
        log = self._alignment.log
        most_lags = sizes.lags[-1]
        past_suits_log = can_hold_out(log, Layout.of(log, max(sizes.past, most_lags), sizes.horizon))
        self._least_past = sizes.past if past_suits_log else most_lags
        self.scored = scored_layout(log, max(self._least_past, most_lags), sizes.horizon)
        self._trainer = ChainTrainer(log, self.scored, recipe, progress)
        # Over a horizon that spans a dead time, the twin's kernel would be nearly half of the fit's work, and in vain.
        self._twin_recipe = replace(recipe, kernel=None) if sizes.delays and recipe.may_fall_back else recipe
        self._chains, self._scores = _ranked(propose_chains(self._trainer, sizes.lags), self._trainer)
        # The first nearly always wins, and is rehearsed faster with fewer entries. Another is pruned if it wins.
        self._chains[0] = self._trainer.pruned(self._chains[0])

    def __len__(self) -> int:
        return len(self._chains)

    def candidate(self, rank: int, horizon: int) -> Candidate:
        """Return a chain with no more past than its lags and delays. The preferred one has the rank 0."""
        chain = self._chains[rank]
        return self._alignment.delayed(self._candidate(chain, self._scores[rank], chain.lags, horizon))

    def finalists(self, rank: int, horizon: int) -> tuple[Candidate, Candidate]:
        """Return a chain, pruned and validated, and its direct twin. Both have a past that suits the twin."""
        chain = self._chains[rank]
        if rank:
            chain = self._trainer.pruned(chain)
        chained = self._candidate(chain, self._scores[rank], max(self._least_past, chain.lags), horizon)
        chained, twin = with_direct_twin(chained, self._trainer, self._twin_recipe)
        return self._alignment.delayed(chained), self._alignment.delayed(twin)

    def _candidate(self, chain: Chain, score: float, past: int, horizon: int) -> Candidate:
        log = self._trainer.log
        return Candidate(chain.predictor(log, Layout.of(log, past, horizon)), chain.errors_within(horizon), score)


def _ranked(chains: list[Chain], trainer: ChainTrainer) -> tuple[list[Chain], list[float]]:
    """Return the chains that the recipe allows and their scores, the best first, but unproven ones last.

    Curves or a kernel are proven if they clearly beat the best of the simpler chains that are proven themselves.
    """
    scores = trainer.penalised_scores(chains)
    if trainer.recipe.has_kernel and not trainer.recipe.may_fall_back:
        chains = [each for each in chains if each.one_step.kernel]
    proven: list[Chain] = []
    for complexity in sorted({each.complexity for each in chains}):
        simpler = min(proven, key=scores.__getitem__, default=None)
        alike = [each for each in chains if each.complexity == complexity]
        proven += [each for each in alike if simpler is None or trainer.clearly_better(each, simpler)]
    ranked = sorted(chains, key=lambda each: (each not in proven, scores[each]))
    return ranked, [scores[each] for each in ranked]
