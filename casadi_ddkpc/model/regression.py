"""Fitting a dictionary's centres to more windows than it keeps."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..support.checks import Array
from .dictionary import Dictionary
from .trend import with_one


class Features:
    """The functions that a dictionary can represent, for ridge regression with the trend unpenalised.

    Where the dictionary holds every window that regression is the kernel estimator itself. Where it holds fewer,
    the dropped windows still average out the noise.

    Attributes:
        rank: How many of the features are the trend's. They come first.
        width: How many there are in all.
    """

    def __init__(self, dictionary: Dictionary) -> None:
        self.width = self.rank = dictionary.trend_map.shape[1]
        if dictionary.kernel is not None:
            # The features come from a factor of K alone, with the least jitter that rounding allows.
            dictionary = replace(dictionary, gamma=1e-10 * dictionary.kernel.diagonal(dictionary.centres).max())
            self.width += len(dictionary)
        self.dictionary = dictionary

    def __call__(self, regressors: Array) -> Array:
        """Return the trend's features, then functions that are orthonormal in the kernel's norm."""
        trend = with_one(regressors) @ self.dictionary.trend_map
        if self.dictionary.kernel is None:
            return trend
        return np.hstack([trend, self.dictionary.beyond_trend(self.dictionary.columns(regressors).T).T])

    def moments(self, regressors: Array, targets: Array) -> Array:
        """Return [ΦᵀΦ, ΦᵀY] of some windows."""
        features = self(regressors)
        return np.hstack([features.T @ features, features.T @ targets])

    def solve(self, moments: Array, gamma: float, whole: Array) -> Array:
        """Return the features' coefficients for `moments`, which are some or all of the `whole`."""
        width = len(moments)
        normal = np.array(moments[:, :width])
        # What is left out may hold the only windows that excite some direction of the trend.
        ridge = np.where(np.arange(width) < self.rank, 1e-12 * np.diag(whole), gamma)
        normal[np.diag_indices(width)] += ridge
        try:
            factor = scipy.linalg.cho_factor(normal.T, lower=True, check_finite=False, overwrite_a=True)
        except np.linalg.LinAlgError:
            return scipy.linalg.lstsq(moments[:, :width] + np.diag(ridge), moments[:, width:], lapack_driver="gelsy")[0]
        return scipy.linalg.cho_solve(factor, moments[:, width:], check_finite=False)

    def explicit(self, coefficients: Array) -> tuple[Array, Array]:
        """Return W and B, as in `Dictionary.coefficients`, for the features' coefficients."""
        dictionary, (trend, rest) = self.dictionary, np.split(coefficients, [self.rank])
        if dictionary.kernel is None:
            return np.zeros((len(dictionary), trend.shape[1])), dictionary.trend_map @ trend
        return dictionary.whiten(dictionary.without_trend(rest), transposed=True), dictionary.trend_map @ trend

    def equivalent_targets(self, moments: Array, gamma: float) -> Array:
        """Return the targets with which the dictionary's constraint gives the fit to the windows of `moments`."""
        coefficients = self.solve(moments, gamma, moments)
        fitted = self(self.dictionary.centres) @ coefficients
        if self.dictionary.kernel is None:
            return fitted
        return fitted + gamma * self.dictionary.whiten(coefficients[self.rank :], transposed=True)
