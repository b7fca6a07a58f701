"""The one-step (NARX) model as a linear function of its parameters, which is how a chain is trained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.dictionary import Dictionary
from ...model.kernels import Basic
from ...model.scaling import Scaling
from ...model.trend import with_one
from ...support.checks import Array, frozen

# Relative to K(ζ, ζ). Eigenfunctions with a smaller eigenvalue would need weights so large that rounding shows.
LEAST_FEATURE_EIGENVALUE = 1e-9
# A floor on minus half the squared distance in length scales. Beyond it come subnormal numbers, which are slow.
LEAST_PAIRING = -300.0
# The kinds of ridge penalty. Each channel's curve has one of its own, from the last of these on.
INPUT_RIDGE, OUTPUT_RIDGE, KERNEL_RIDGE, CURVE_RIDGE = range(4)


class Parameters(NamedTuple):
    """What training finds: θ of a `OneStepModel`, and the bends of the `CurveFamily` around it."""

    theta: Array
    bends: Array = np.empty(0)


class OneStepModel:
    """The next outputs are features(ζ) @ θ, with θ of shape (width, outputs).

    The features are ζ, a 1, and the functions that the dictionary's kernel adds to those, orthonormal in its norm.
    The latter have their mean slopes over the log taken out. So the ridges act on the step's mean gains, and do not
    just drive those into the kernel, which fades outside the data.

    Args:
        scaling: Of windows with the model's lags as their past, and a horizon of 1.
        queries: The log's ζ, or a sample of them. With curves, ζ and the next outputs are straightened.
        acting: Whether each entry of ζ has a mean gain on each output, shape (size, outputs). By default all do.
        bent: Whether the kernel acts on each output. By default it does on all.

    Attributes:
        trend_width: How many features are ζ and the 1. They come first.
        free: Whether each entry of θ is trained. The others stay zero.
        template: The dictionary, with its targets still zero.
        to_weights: From the kernel's part of θ to the weights of the centres.
        penalties: Shape (3, width): how the ridge on the inputs, the ridge on the older outputs and γ weigh each
            feature's squared coefficients.
    """

    def __init__(
        self,
        scaling: Scaling,
        queries: Array,
        centres: Array,
        kernel: Basic | None,
        gamma: float,
        *,
        acting: np.ndarray | bool = True,
        bent: np.ndarray | bool = True,
    ) -> None:
        self.scaling = scaling
        self.layout = scaling.layout
        self.kernel = kernel
        self.gamma = gamma
        self.trend_width = self.layout.size + 1
        self.template = Dictionary(frozen(centres), np.zeros((len(centres), self.layout.outputs)), kernel, gamma)
        self.to_weights = np.zeros((len(centres), 0))
        if kernel is not None:
            basis = self.template.eigenbasis
            eigenvalues = basis.values - gamma
            kept = eigenvalues > LEAST_FEATURE_EIGENVALUE * kernel.diagonal(centres).mean()
            self.to_weights = basis.vectors[:, kept] / np.sqrt(eigenvalues[kept])
            self._to_profile_weights = kernel.amplitude**2 * self.to_weights
            self._rates = kernel.rates(self.layout.size)
            self._centres = centres * self._rates
            self._half_norms = 0.5 * np.sum(self._centres**2, axis=1)
            self._linear_part = self._mean_tangents(queries) @ self._to_profile_weights
        self.width = self.trend_width + self.to_weights.shape[1]
        self.penalties = self._penalties()
        self.free = np.ones((self.width, self.layout.outputs), bool)
        self.free[: self.layout.size] = acting
        self.free[self.trend_width :] = bent

    @property
    def acting(self) -> np.ndarray:
        """The argument of that name, in its full shape."""
        return self.free[: self.layout.size]

    def flat(self, parameters: Parameters) -> Array:
        """Return what is trained in one vector: the free part of θ, output by output, and then the bends."""
        return np.append(parameters.theta.T[self.free.T], parameters.bends)

    def moved(self, parameters: Parameters, step: Array) -> Parameters:
        """Return the parameters with a flat step added."""
        on_theta, on_bends = np.split(step, [np.count_nonzero(self.free)])
        theta = parameters.theta.copy()
        theta.T[self.free.T] += on_theta
        return Parameters(theta, parameters.bends + on_bends)

    def predict(self, queries: Array, theta: Array) -> Array:
        """Return the next outputs for ζ in rows."""
        if self.kernel is None:
            return queries @ theta[:-1] + theta[-1]
        weights, affine = self._coefficients(theta)
        _, _, profile = self._profiles(queries)
        return queries @ affine[:-1] + affine[-1] + profile @ weights

    def features(self, queries: Array) -> Array:
        """Return the features for ζ in rows."""
        return self.linearise(queries, np.zeros((self.width, self.layout.outputs)))[0]

    def linearise(self, queries: Array, theta: Array) -> tuple[Array, Array]:
        """Return the features, and the step's Jacobian in ζ, shape (rows, outputs, size) or without rows if linear."""
        trend = with_one(queries)
        if self.kernel is None:
            return trend, theta[:-1].T
        points, pairings, profile = self._profiles(queries)
        weights, affine = self._coefficients(theta)
        slope = self.kernel.slopes(pairings, profile)[0]
        weighted_centres = (weights[:, :, None] * self._centres[:, None]).reshape(len(weights), -1)
        jacobian = (slope @ weighted_centres).reshape(len(queries), -1, self.layout.size)
        if self.kernel.radial:
            jacobian -= (slope @ weights)[:, :, None] * points[:, None]
        features = np.hstack([trend, profile @ self._to_profile_weights - trend @ self._linear_part])
        return features, jacobian * self._rates + affine[:-1].T

    def persistence(self) -> Array:
        """Return the θ with which each output stays at its newest value."""
        outputs = self.layout.outputs
        theta = np.zeros((self.width, outputs))
        theta[self.layout.past_outputs][-outputs:] = np.eye(outputs)
        return theta

    def dictionary(self, theta: Array) -> Dictionary:
        """Return the dictionary whose kernel equality gives this step."""
        ridge = self.gamma * self.to_weights @ theta[self.trend_width :]
        return replace(self.template, targets=frozen(self.predict(self.template.centres, theta) + ridge))

    def _penalties(self) -> Array:
        layout, scaling = self.layout, self.scaling
        assert scaling.increment_unit is not None
        penalties = np.zeros((KERNEL_RIDGE + 1, self.width))
        penalties[INPUT_RIDGE, layout.driver_entries] = 1.0
        # The older outputs enter as scaled increments. Their gains are penalised in the outputs' own scale.
        older = np.arange(layout.past_outputs.start, layout.past_outputs.stop - layout.outputs)
        magnification = scaling.unit[layout.drivers :] / scaling.increment_unit
        penalties[OUTPUT_RIDGE, older] = np.resize(magnification, len(older)) ** 2
        penalties[KERNEL_RIDGE, self.trend_width :] = 1.0
        return penalties

    def _profiles(self, queries: Array) -> tuple[Array, Array, Array]:
        """Return the scaled points, their pairings with the centres, and the kernel's profile of those."""
        assert self.kernel is not None
        points = queries * self._rates
        pairings = points @ self._centres.T
        if self.kernel.radial:
            pairings -= self._half_norms
            pairings -= 0.5 * np.einsum("ij,ij->i", points, points)[:, None]
            np.maximum(pairings, LEAST_PAIRING, out=pairings)
        return points, pairings, self.kernel.profile(pairings)

    def _mean_tangents(self, queries: Array) -> Array:
        """Return the mean slopes and offset of each centre's profile, shape (size + 1, centres).

        A least-squares line would have huge slopes along the patterns that a smooth log hardly holds.
        """
        assert self.kernel is not None
        points, pairings, profile = self._profiles(queries)
        slope = self.kernel.slopes(pairings, profile)[0]
        slopes = np.ascontiguousarray(self._centres.T) * slope.mean(axis=0)
        if self.kernel.radial:
            slopes -= points.T @ slope / len(points)
        slopes *= self._rates[:, None]
        return np.vstack([slopes, profile.mean(axis=0) - queries.mean(axis=0) @ slopes])

    def _coefficients(self, theta: Array) -> tuple[Array, Array]:
        """Return the weights of the kernel's profiles, and the trend's coefficients."""
        of_trend, of_kernel = theta[: self.trend_width], theta[self.trend_width :]
        return self._to_profile_weights @ of_kernel, of_trend - self._linear_part @ of_kernel
