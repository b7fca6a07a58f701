"""The few functions in which a chain's correction is learned, so that its snapshots stay as small as the fit."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv, dpstrf

from ..model.dictionary import Dictionary
from ..model.trend import with_one
from ..support.checks import Array

# As shares of K(ζ, ζ): what the centres may leave unexplained of an entry, and what they leave once more are added.
MOST_UNEXPLAINED, AFTER_GROWTH = 0.1, 0.01


class Basis:
    """The fitted step and some features, all on one set of centres. A snapshot is that step plus features · θ.

    Args:
        template: A dictionary with the centres.
        step: The fitted step at the centres.
        prior: Functions at the centres, in columns. The correction is taken to be their sum with weights of variance 1.

    Attributes:
        functions: Predicts the fitted step, and then the features. Their weights θ have the variance 1 too.
    """

    def __init__(self, template: Dictionary, step: Array, prior: Array) -> None:
        self.outputs = step.shape[1]
        self.functions = template.passing_through(np.hstack([step, np.transpose(np.linalg.qr(prior.T, mode="r"))]))

    def fitted_step(self, query: Array) -> Array:
        """Return the step without a correction."""
        return self.functions.predict_one(query)[: self.outputs]

    def fit(self, queries: Array, corrections: Array, weights: Array, ridges: Array) -> Array:
        """Return θ, shape (outputs, features), by weighted least squares with one ridge per output."""
        features = self.functions.predict(queries)[:, self.outputs :]
        weighted = features.T * weights
        moments, theta = weighted @ features, []
        for ridge, pull in zip(ridges, (weighted @ corrections).T, strict=True):
            _, solved, failed = dposv(moments + ridge * np.eye(len(moments)), pull)
            if failed:
                raise FloatingPointError("the entries lie too far outside the log to be fitted")
            theta.append(solved)
        return np.array(theta)

    def snapshot(self, theta: Array) -> Dictionary:
        """Return the corrected step."""
        return self.functions.mixed(np.vstack([np.eye(self.outputs), theta.T]))

    @cached_property
    def slopes(self) -> Array:
        """The mean slopes of `functions`."""
        return self.functions.mean_slopes()

    @cached_property
    def novelty_map(self) -> tuple[Array, Array]:
        """`Dictionary.novelty_map` without γ. There must be a kernel."""
        return self.functions.sharpened().novelty_map()

    def _unexplained(self, queries: Array) -> tuple[Array, Array, Array]:
        """Return each query's squared novelty as a share of K(ζ, ζ), and the two parts of that, in rows."""
        assert self.functions.kernel is not None
        columns = np.hstack([self.functions.columns(queries), with_one(queries)])
        explained, added = (columns @ each.T for each in self.novelty_map)
        own = self.functions.kernel.diagonal(queries)
        return 1 + (np.sum(added**2, axis=1) - np.sum(explained**2, axis=1)) / own, explained, added

    def covers(self, queries: Array) -> bool:
        """Tell whether the features can follow the kernel at some queries."""
        return bool((self._unexplained(queries)[0] <= MOST_UNEXPLAINED).all())

    def missing(self, queries: Array, most: int) -> Array:
        """Return the queries to add to the centres, each in turn the one that is least explained."""
        assert self.functions.kernel is not None
        shares, explained, added = self._unexplained(queries)
        queries, explained, added = (each[shares > AFTER_GROWTH] for each in (queries, explained, added))
        if not len(queries):
            return queries
        left = self.functions.kernel(queries, queries) - explained @ explained.T + added @ added.T
        root = np.sqrt(self.functions.kernel.diagonal(queries))
        _, order, rank, _ = dpstrf(left / np.outer(root, root), AFTER_GROWTH)
        return queries[order[: min(rank, most)] - 1]
