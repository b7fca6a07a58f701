"""Term selection: which lags of which channels act on each output, for a plant with many channels.

It is stepwise regression of each output's next value, judged by the Bayesian information criterion (BIC). So an input
that does not reach an output gets no gain on it, and one with a dead time gets none on its newest lags.
"""

import numpy as np

from ...data.windows import Layout
from ...support.checks import Array

# Beyond this many gains in a chain's trend, training them all takes too long and fits noise, so terms are selected.
MOST_DENSE_GAINS = 300
# The gains that selection may keep, shared evenly among the outputs. It bounds the work of training.
MOST_SELECTED_GAINS = 500
# An entry of ζ with less than this share of its variance beyond the chosen terms adds only rounding errors.
LEAST_NEW_VARIANCE = 1e-9
# In standard deviations of the output. Errors below this do not matter to control, and must not buy a term.
HARMLESS_ERROR = 1e-4


def needs_selection(step: Layout) -> bool:
    """Tell whether a one-step model has too many gains to train them all."""
    return step.size * step.outputs > MOST_DENSE_GAINS


def acting_terms(step: Layout, queries: Array, targets: Array) -> np.ndarray:
    """Tell for each entry of ζ and each output whether the one acts on the other. An output's own past always does.

    Args:
        queries, targets: The scaled regressors and next outputs of the log, in rows.
    """
    acting = np.ones((step.size, step.outputs), bool)
    if not needs_selection(step):
        return acting
    covariance = np.cov(np.hstack([queries, targets]), rowvar=False)
    for output in range(step.outputs):
        columns = np.append(np.arange(step.size), step.size + output)
        own_past = np.arange(step.size)[step.past_outputs][output :: step.outputs]
        regression = _StepwiseRegression(covariance[np.ix_(columns, columns)], len(queries))
        acting[:, output] = regression.select(own_past, most=len(own_past) + MOST_SELECTED_GAINS // step.outputs)
    return acting


class _StepwiseRegression:
    """Least squares on a changing set of terms, by the sweep operator.

    Args:
        covariance: Of the terms and, last, the target.
    """

    def __init__(self, covariance: Array, rows: int) -> None:
        self._swept = covariance.copy()
        self._least_pivots = LEAST_NEW_VARIANCE * np.diag(covariance)[:-1]
        self._chosen = np.zeros(len(covariance) - 1, bool)
        self._price = np.log(rows) / rows

    def select(self, required: np.ndarray, most: int) -> np.ndarray:
        """Add or drop the term that lowers the BIC most, until none does. Return which terms are in."""
        for term in required:
            if self._swept[term, term] > self._least_pivots[term]:
                self._toggle(term)
        # Each change lowers the BIC, so only rounding could make them go on for longer.
        for _ in range(2 * len(self._chosen)):
            changes = self._changes_of_bic()
            changes[required] = np.inf
            if self._chosen.sum() >= most:
                changes[~self._chosen] = np.inf
            term = int(changes.argmin())
            if changes[term] >= 0:
                break
            self._toggle(term)
        self._chosen[required] = True
        return self._chosen

    def _changes_of_bic(self) -> Array:
        """Return what adding or dropping each term does to the BIC, per row."""
        pivots = np.diag(self._swept)[:-1]
        usable = self._chosen | (pivots > self._least_pivots)
        # A chosen term's pivot is negative, so that dropping it raises the variance.
        explained = np.divide(self._swept[-1, :-1] ** 2, pivots, out=np.zeros_like(pivots), where=usable)
        variance = max(self._swept[-1, -1], 0.0)
        ratios = (np.maximum(variance - explained, 0.0) + HARMLESS_ERROR**2) / (variance + HARMLESS_ERROR**2)
        return np.log(ratios) + np.where(self._chosen, -self._price, self._price)

    def _toggle(self, term: int) -> None:
        pivot = self._swept[term, term]
        column = self._swept[:, term].copy()
        self._swept -= np.outer(column, column / pivot)
        self._swept[term] = self._swept[:, term] = column / abs(pivot)
        self._swept[term, term] = -1 / pivot
        self._chosen[term] = not self._chosen[term]
