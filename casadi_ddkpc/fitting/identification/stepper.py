"""A one-step predictor as a linear function of its parameters, which is how a chain is trained."""

from dataclasses import replace

import numpy as np

from ...model.dictionary import Dictionary
from ...model.kernels import Basic
from ...model.scaling import Scaling
from ...model.trend import with_one
from ...support.checks import Array, frozen

# Weaker functions, relative to K(ζ, ζ), would need weights so large that rounding shows.
WEAKEST_FUNCTION = 1e-9


class Stepper:
    """The step is features(ζ) @ θ, with θ of shape (width, outputs).

    The features are ζ, a 1, and the functions that the dictionary's kernel adds to those, orthonormal in its norm.
    The latter have their mean slopes over the log taken out. So the ridges act on the step's mean gains, and do not
    just drive those into the kernel, which fades outside the data.

    Args:
        queries: The log's ζ, or a sample of them.

    Attributes:
        priors: Shape (kinds, width): which features the ridge on the inputs, the ridge on the older outputs and, with a
            kernel, γ act on.
    """

    def __init__(self, window: Scaling, queries: Array, centres: Array, kernel: Basic | None, gamma: float) -> None:
        layout = window.layout
        self.window, self.kernel, self.size = window, kernel, layout.size
        self.template = Dictionary(frozen(centres), np.zeros((len(centres), layout.outputs)), kernel, gamma)
        self.to_weights = np.zeros((len(centres), 0))
        if kernel is not None:
            basis = self.template.eigenbasis
            strengths = basis.values - gamma
            kept = strengths > WEAKEST_FUNCTION * kernel.diagonal(centres).mean()
            self.to_weights = basis.vectors[:, kept] / np.sqrt(strengths[kept])
            self._added = kernel.amplitude**2 * self.to_weights
            self._rates = kernel.rates(self.size)
            self._centres = centres * self._rates
            self._half_norms = 0.5 * kernel.radial * np.sum(self._centres**2, axis=1)
            self._linear_part = self._mean_tangents(queries) @ self._added
        self.width = self.size + 1 + self.to_weights.shape[1]
        self.priors = np.zeros((2 + (kernel is not None), self.width))
        self.priors[0, layout.driver_entries] = 1.0
        older = np.arange(layout.past_outputs.start, layout.past_outputs.stop - layout.outputs)
        assert window.increment_unit is not None
        self.priors[1, older] = np.resize(window.unit[layout.drivers :] / window.increment_unit, len(older)) ** 2
        self.priors[2:, self.size + 1 :] = 1.0

    def _kernel(self, queries: Array) -> tuple[Array, Array, Array]:
        """Return the scaled points, their pairings with the centres, and the profile of those."""
        assert self.kernel is not None
        points = queries * self._rates
        t = points @ self._centres.T
        if self.kernel.radial:
            t -= self._half_norms
            t -= 0.5 * np.einsum("ij,ij->i", points, points)[:, None]
            # Subnormal numbers are slow.
            np.maximum(t, -300.0, out=t)
        return points, t, self.kernel.profile(t)

    def _mean_tangents(self, queries: Array) -> Array:
        """Return the mean slopes and offset of each centre's profile, shape (size + 1, centres).

        A least-squares line would have huge slopes along the patterns that a smooth log hardly holds.
        """
        assert self.kernel is not None
        points, t, profile = self._kernel(queries)
        slope = self.kernel.slopes(t, profile)[0]
        slopes = self._centres.T * slope.mean(axis=0) - self.kernel.radial * points.T @ slope / len(points)
        slopes *= self._rates[:, None]
        return np.vstack([slopes, profile.mean(axis=0) - queries.mean(axis=0) @ slopes])

    def _parts(self, theta: Array) -> tuple[Array, Array]:
        """Return the weights of the kernel's profiles, and the trend's coefficients."""
        return self._added @ theta[self.size + 1 :], theta[: self.size + 1] - self._linear_part @ theta[self.size + 1 :]

    def predict(self, queries: Array, theta: Array) -> Array:
        """Return the next outputs for ζ in rows."""
        if self.kernel is None:
            return queries @ theta[:-1] + theta[-1]
        weights, affine = self._parts(theta)
        return queries @ affine[:-1] + affine[-1] + self._kernel(queries)[2] @ weights

    def linearise(self, queries: Array, theta: Array) -> tuple[Array, Array]:
        """Return the features, and the step's Jacobian in ζ, shape (rows, outputs, size) or without rows if linear."""
        trend = with_one(queries)
        if self.kernel is None:
            return trend, theta[:-1].T
        (points, t, profile), (weights, affine) = self._kernel(queries), self._parts(theta)
        slope = self.kernel.slopes(t, profile)[0]
        pulls = (weights[:, :, None] * self._centres[:, None]).reshape(len(weights), -1)
        jacobian = (slope @ pulls).reshape(len(queries), -1, self.size)
        if self.kernel.radial:
            jacobian -= (slope @ weights)[:, :, None] * points[:, None]
        features = np.hstack([trend, profile @ self._added - trend @ self._linear_part])
        return features, jacobian * self._rates + affine[:-1].T

    def dictionary(self, theta: Array) -> Dictionary:
        """Return the dictionary whose kernel equality gives this step."""
        template = self.template
        ridge = template.gamma * self.to_weights @ theta[self.size + 1 :]
        return replace(template, targets=frozen(self.predict(template.centres, theta) + ridge))
