"""Kernels. They are immutable, combine with `+` and `*`, and serve both NumPy arrays and CasADi symbols.

Each basic kernel is a scalar profile φ(t) of one pairing t of two regressors: minus half their squared
distance, or their dot product. Only the profile differs from kernel to kernel.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats, positive, whole_number
from ..support.errors import SettingError

# The length scale of an entry that a kernel does not use.
IGNORED = 1e12


class Kernel(ABC):
    """How alike two regressors ζ and ζ' are: a positive semidefinite function K(ζ, ζ').

    Kernels combine with `+` and `*`. The basic ones take `length_scale`, the paper's ℓ, as one number or one per
    entry of the regressor, and `amplitude`, its σ_f. They raise a `SettingError` unless both are positive.
    """

    @abstractmethod
    def __call__(self, a: Array, b: Array) -> Array:
        """Return the matrix of K(a_i, b_j) for points in rows, shape (len(a), len(b))."""

    @abstractmethod
    def column(self, point: Array, centres: Array) -> Array:
        """Return k(ζ) for one point, shape (len(centres),), with less overhead than the matrix."""

    def against(self, centres: Array) -> Callable[[Array], Array]:
        """Return `column` as a function of the point alone, for many calls with the same centres."""
        return lambda point: self(point[None], centres)[0]

    @abstractmethod
    def diagonal(self, a: Array) -> Array:
        """Return K(a_i, a_i), shape (len(a),)."""

    @abstractmethod
    def symbolic(self, centres: Array, base: Any, directions: Array, x: Any) -> Any:
        """Return the CasADi column k(ζ) at ζ = base + directions @ x.

        Keeping `base` apart keeps the past of the regressor out of the derivatives in `x`.
        """

    @property
    @abstractmethod
    def log_parameters(self) -> Array:
        """The logarithms of the hyperparameters. The first one is an amplitude."""

    @abstractmethod
    def with_log_parameters(self, values: Array) -> Self:
        """Return the same kind of kernel with other hyperparameters."""

    @abstractmethod
    def stretched(self, factor: float) -> Self:
        """Return the kernel with all its length scales multiplied."""

    @abstractmethod
    def parameter_gradient(self, a: Array, gram: Array, weights: Array) -> Array:
        """Return the gradient of sum(weights * gram) in `log_parameters`, for gram = self(a, a), weights symmetric."""

    def __add__(self, other: "Kernel") -> "Sum":
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel") -> "Product":
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented


@dataclass(frozen=True, init=False)
class Basic(Kernel):
    """amplitude² φ(t), with t taken between regressors that are divided by their length scales.

    Args:
        length_scale: ℓ, one number or one per entry of the regressor.
        amplitude: σ_f.
    """

    length_scale: float | tuple[float, ...]
    amplitude: float
    radial: ClassVar[bool]

    def __init__(self, length_scale: ArrayLike = 1.0, amplitude: float = 1.0) -> None:
        scales = as_floats("length_scale", length_scale)
        if scales.ndim > 1 or not scales.size or not (np.isfinite(scales) & (scales > 0)).all():
            raise SettingError(f"length_scale must be a positive number or a list of them, but is {length_scale!r}.")
        object.__setattr__(self, "length_scale", scales.item() if scales.size == 1 else tuple(scales.tolist()))
        object.__setattr__(self, "amplitude", positive("amplitude", amplitude))

    @abstractmethod
    def profile(self, t: Any, math: Any = np) -> Any:
        """Return φ(t), using the elementary functions of `math`, which is numpy or casadi."""

    @abstractmethod
    def slopes(self, t: Array, profile: Array) -> tuple[Array, Array]:
        """Return φ'(t) and φ''(t), given profile = φ(t)."""

    def rates(self, size: int) -> Array:
        """Return 1/ℓ for each entry of a regressor of length `size`."""
        scales = np.asarray(self.length_scale)
        if scales.ndim and len(scales) != size:
            raise SettingError(
                f"The kernel has {len(scales)} length scales, but the regressor has {size} entries. "
                f"Give one length scale, or {size}."
            )
        return np.ones(size) / scales

    def _pairing(self, a: Array, b: Array) -> Array:
        rates = self.rates(a.shape[1])
        if not self.radial:
            return (a * rates**2) @ b.T
        # Centring first keeps the expanded square accurate for points far from the origin.
        middle = b.mean(axis=0)
        a, b = (a - middle) * rates, (b - middle) * rates
        t = a @ b.T
        t -= 0.5 * np.sum(a * a, axis=1)[:, None]
        t -= 0.5 * np.sum(b * b, axis=1)
        return t

    def __call__(self, a: Array, b: Array) -> Array:
        values: Array = self.profile(self._pairing(a, b))
        values *= self.amplitude**2
        return values

    @cached_property
    def _pairing_weights(self) -> dict[int, Array]:
        """For each size of regressor, the weight of an entry in t. `column` runs at every step, and so keeps them."""
        return {}

    def column(self, point: Array, centres: Array) -> Array:
        weights = self._pairing_weights.get(len(point))
        if weights is None:
            factor = -0.5 if self.radial else 1.0
            weights = self._pairing_weights[len(point)] = factor * self.rates(len(point)) ** 2
        if not self.radial:
            return self.amplitude**2 * self.profile(centres.dot(point * weights))
        gaps = centres - point
        gaps *= gaps
        return self.amplitude**2 * self.profile(gaps.dot(weights))

    def against(self, centres: Array) -> Callable[[Array], Array]:
        origin, rates, scaled = self.scaled_centres(centres)
        half_norms = 0.5 * self.radial * np.sum(scaled**2, axis=1)

        def column(point: Array) -> Array:
            point = (point - origin) * rates
            return self.amplitude**2 * self.profile(scaled @ point - 0.5 * self.radial * (point @ point) - half_norms)

        return column

    def diagonal(self, a: Array) -> Array:
        t = np.zeros(len(a)) if self.radial else a**2 @ self.rates(a.shape[1]) ** 2
        return self.amplitude**2 * self.profile(t)

    def scaled_centres(self, centres: Array) -> tuple[Array, Array, Array]:
        """Return the origin o, 1/ℓ and the rows (ζ_j - o)/ℓ, from which pairings are best computed."""
        rates = self.rates(centres.shape[1])
        origin = centres.mean(axis=0) * self.radial
        return origin, rates, (centres - origin) * rates

    def symbolic(self, centres: Array, base: Any, directions: Array, x: Any) -> Any:
        origin, rates, scaled = self.scaled_centres(centres)
        base, directions = (base - ca.DM(origin)) * ca.DM(rates), directions * rates[:, None]
        fixed = ca.mtimes(ca.DM(scaled), base)
        moving = ca.mtimes(ca.DM(scaled @ directions), x)
        if self.radial:
            fixed -= ca.DM(0.5 * np.sum(scaled**2, axis=1))
            moving -= 0.5 * ca.sumsqr(base + ca.mtimes(ca.sparsify(ca.DM(directions)), x))
        return self.amplitude**2 * self.profile(fixed + moving, ca)

    @property
    def log_parameters(self) -> Array:
        return np.log(np.append(self.amplitude, self.length_scale))

    def with_log_parameters(self, values: Array) -> Self:
        return replace(self, amplitude=float(np.exp(values[0])), length_scale=np.exp(values[1:]))  # type: ignore[arg-type]

    def stretched(self, factor: float) -> Self:
        return replace(self, length_scale=factor * np.array(self.length_scale))  # type: ignore[arg-type]

    def _gram_slope(self, a: Array, gram: Array) -> Array:
        return self.amplitude**2 * self.slopes(self._pairing(a, a), gram / self.amplitude**2)[0]

    def parameter_gradient(self, a: Array, gram: Array, weights: Array) -> Array:
        pull = weights * self._gram_slope(a, gram)
        _, _, scaled = self.scaled_centres(a)
        per_entry = -2 * np.sum(scaled * (pull @ scaled), axis=0)
        if self.radial:
            per_entry += 2 * pull.sum(axis=1) @ scaled**2
        return np.append(2 * np.vdot(weights, gram), per_entry if np.ndim(self.length_scale) else per_entry.sum())


class Gaussian(Basic):
    """The default kernel, for smooth plants: σ_f² exp(-r²/2), where r = ‖(ζ - ζ')/ℓ‖. `Kernel` names the symbols."""

    radial = True

    def profile(self, t: Any, math: Any = np) -> Any:
        return math.exp(t)

    def slopes(self, t: Array, profile: Array) -> tuple[Array, Array]:
        return profile, profile

    def _gram_slope(self, a: Array, gram: Array) -> Array:
        return gram


class Matern52(Basic):
    """A kernel for plants with kinks, such as saturation: σ_f² (1 + √5 r + 5r²/3) exp(-√5 r), r as for `Gaussian`."""

    radial = True

    @staticmethod
    def _distance(t: Any, math: Any) -> Any:
        # √5 r. The small shift keeps automatic derivatives finite at a centre.
        return math.sqrt(math.fmax(1e-12 - 10 * t, 1e-24))

    def profile(self, t: Any, math: Any = np) -> Any:
        distance = self._distance(t, math)
        return (1 + distance + distance**2 / 3) * math.exp(-distance)

    def slopes(self, t: Array, profile: Array) -> tuple[Array, Array]:
        distance = self._distance(t, np)
        decay = np.exp(-distance)
        return 5 / 3 * (1 + distance) * decay, 25 / 3 * decay


class Linear(Basic):
    """The kernel of linear functions, to add to another or multiply it by: σ_f² ζᵀζ'/ℓ²."""

    radial = False

    def profile(self, t: Any, math: Any = np) -> Any:
        return t

    def slopes(self, t: Array, profile: Array) -> tuple[Array, Array]:
        return np.ones_like(t), np.zeros_like(t)


@dataclass(frozen=True, init=False)
class Polynomial(Basic):
    """The kernel of polynomials: σ_f² (1 + ζᵀζ'/ℓ²)^degree. The paper's has degree 10, ℓ = √2 and σ_f = 0.05."""

    degree: int
    radial = False

    def __init__(self, degree: int = 3, length_scale: ArrayLike = 1.0, amplitude: float = 1.0) -> None:
        super().__init__(length_scale, amplitude)
        object.__setattr__(self, "degree", whole_number("degree", degree))

    def profile(self, t: Any, math: Any = np) -> Any:
        return (1 + t) ** self.degree

    def slopes(self, t: Array, profile: Array) -> tuple[Array, Array]:
        n = self.degree
        return n * (1 + t) ** (n - 1), n * (n - 1) * (1 + t) ** max(n - 2, 0)


@dataclass(frozen=True)
class Pair(Kernel):
    """Two kernels, combined entry by entry."""

    left: Kernel
    right: Kernel

    @staticmethod
    @abstractmethod
    def combine(left: Any, right: Any) -> Any:
        """Return the pair's value from those of its parts."""

    @staticmethod
    @abstractmethod
    def partials(left: Array, right: Array) -> tuple[Array | float, Array | float]:
        """Return the derivatives of `combine` in its two arguments."""

    def __call__(self, a: Array, b: Array) -> Array:
        return self.combine(self.left(a, b), self.right(a, b))

    def column(self, point: Array, centres: Array) -> Array:
        return self.combine(self.left.column(point, centres), self.right.column(point, centres))

    def diagonal(self, a: Array) -> Array:
        return self.combine(self.left.diagonal(a), self.right.diagonal(a))

    def symbolic(self, centres: Array, base: Any, directions: Array, x: Any) -> Any:
        return self.combine(*(part.symbolic(centres, base, directions, x) for part in (self.left, self.right)))

    @property
    def log_parameters(self) -> Array:
        return np.concatenate([self.left.log_parameters, self.right.log_parameters])

    def with_log_parameters(self, values: Array) -> Self:
        left, right = np.split(values, [len(self.left.log_parameters)])
        return type(self)(self.left.with_log_parameters(left), self.right.with_log_parameters(right))

    def stretched(self, factor: float) -> Self:
        return type(self)(self.left.stretched(factor), self.right.stretched(factor))

    def parameter_gradient(self, a: Array, gram: Array, weights: Array) -> Array:
        left, right = self.left(a, a), self.right(a, a)
        by_left, by_right = self.partials(left, right)
        return np.append(
            self.left.parameter_gradient(a, left, weights * by_left),
            self.right.parameter_gradient(a, right, weights * by_right),
        )


class Sum(Pair):
    """What `left + right` gives."""

    @staticmethod
    def combine(left: Any, right: Any) -> Any:
        return left + right

    @staticmethod
    def partials(left: Array, right: Array) -> tuple[float, float]:
        return 1.0, 1.0


class Product(Pair):
    """What `left * right` gives."""

    @staticmethod
    def combine(left: Any, right: Any) -> Any:
        return left * right

    @staticmethod
    def partials(left: Array, right: Array) -> tuple[Array, Array]:
        return right, left


BASIC_KERNELS: dict[str, type[Basic]] = {
    "gaussian": Gaussian,
    "matern52": Matern52,
    "polynomial": Polynomial,
    "linear": Linear,
}
