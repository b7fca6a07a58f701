"""The few functions in which a chain's correction is learned, so that its snapshots stay as small as the fit."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv, dpstrf

from ..model.dictionary import Dictionary
from ..model.trend import with_one
from ..support.checks import Array

# As a share of K(ζ, ζ): what the centres may leave unexplained of an entry before more are added.
MOST_UNEXPLAINED = 0.1
# What they leave once more are added. It is far less, so that the basis seldom has to grow.
UNEXPLAINED_AFTER_GROWTH = 0.01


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
        self._kernel_terms = 0 if template.kernel is None else len(template)
        # These have the prior's covariance, in no more columns than there are centres.
        features = np.transpose(np.linalg.qr(prior.T, mode="r"))
        self.functions = template.passing_through(np.hstack([step, features]))
        weights, affine = self.functions.coefficients
        self._fitted_step = (weights[:, : self.outputs], affine[:, : self.outputs])
        self._to_features = np.vstack([weights[: self._kernel_terms], affine])[:, self.outputs :]

    def terms(self, queries: Array) -> Array:
        """Return [k(ζ), ζ, 1] for each query, in rows. All functions on these centres are linear in that."""
        if self.functions.kernel is None:
            return with_one(queries)
        return np.hstack([self.functions.columns(queries), with_one(queries)])

    def correction(self, snapshot: Dictionary, query: Array) -> Array:
        """Return what a snapshot with these centres adds to the fitted step at one query."""
        weights, affine = snapshot.coefficients
        fitted_weights, fitted_affine = self._fitted_step
        added = affine - fitted_affine
        correction: Array = query.dot(added[:-1]) + added[-1]
        if snapshot.kernel is not None:
            correction += snapshot.kernel.column(query, snapshot.centres).dot(weights - fitted_weights)
        return correction

    def fit(self, terms: Array, corrections: Array, weights: Array, ridges: Array) -> Array:
        """Return θ, shape (outputs, features), by weighted least squares with one ridge per output."""
        features = terms @ self._to_features
        weighted = features.T * weights
        moments = weighted @ features
        theta = []
        for ridge, pull in zip(ridges, (weighted @ corrections).T, strict=True):
            _, solved, failed = dposv(moments + ridge * np.eye(len(moments)), pull)
            if failed:
                raise FloatingPointError("the entries lie too far outside the log to be fitted")
            theta.append(solved)
        return np.array(theta)

    def snapshot(self, theta: Array) -> Dictionary:
        """Return the corrected step."""
        return self.functions.mixed(np.vstack([np.eye(self.outputs), theta.T]))

    def mean_slopes(self, theta: Array) -> Array:
        """Return `Dictionary.mean_slopes` of that step."""
        return self._slopes[: self.outputs] + theta @ self._slopes[self.outputs :]

    @cached_property
    def _slopes(self) -> Array:
        return self.functions.mean_slopes()

    @cached_property
    def _novelty_map(self) -> tuple[Array, Array]:
        """`Dictionary.novelty_map` without γ. There must be a kernel."""
        return self.functions.sharpened().novelty_map()

    def _unexplained(self, terms: Array) -> tuple[Array, Array, Array]:
        """Return each query's squared novelty as a share of K(ζ, ζ), and the two parts of that, in rows."""
        assert self.functions.kernel is not None
        queries = terms[:, self._kernel_terms : -1]
        explained, added = (terms @ each.T for each in self._novelty_map)
        own = self.functions.kernel.diagonal(queries)
        shares = 1 + ((added**2).sum(axis=1) - (explained**2).sum(axis=1)) / own
        return shares, explained, added

    def covers(self, terms: Array) -> bool:
        """Tell whether the features can follow the kernel at the queries with these `terms`."""
        shares, _, _ = self._unexplained(terms)
        return bool((shares <= MOST_UNEXPLAINED).all())

    def missing(self, queries: Array, most: int) -> Array:
        """Return the queries to add to the centres, each in turn the one that is least explained."""
        assert self.functions.kernel is not None
        shares, explained, added = self._unexplained(self.terms(queries))
        wanted = shares > UNEXPLAINED_AFTER_GROWTH
        queries, explained, added = queries[wanted], explained[wanted], added[wanted]
        if not len(queries):
            return queries
        left = self.functions.kernel(queries, queries) - explained @ explained.T + added @ added.T
        root = np.sqrt(self.functions.kernel.diagonal(queries))
        # A Cholesky factorisation with pivoting makes that greedy choice. LAPACK counts from 1.
        _, order, rank, _ = dpstrf(left / np.outer(root, root), UNEXPLAINED_AFTER_GROWTH)
        return queries[order[: min(rank, most)] - 1]
