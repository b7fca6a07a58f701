"""The paper's FastGD. Despite its name it uses second derivatives."""

from collections.abc import Callable

import numpy as np

from ..support.checks import Array
from ..support.tables import choice
from .newton_step import LONGEST_STEP
from .relaxed import Descent

# The scalar M over the inverse of the largest curvature. The recursion diverges from 2 on.
SCALAR_REACH = 1.5


class FastGradientDescent(Descent):
    """The recursion of Wang, Xu, Guo and Zhang: at iteration k, d₀ = M∇f and d_l = M∇f + (I - MH) d_(l-1) up to l = k.

    It takes products with the Hessian H, and runs on the variables that no bound holds. The option `M` is one of:

    - "hessian": the inverse of an earlier Hessian, made definite. It is kept from step to step, and renewed when
      I - MH contracts badly. That makes the method nearly Newton's.
    - "scalar": one step length, which a power iteration keeps suited to the largest curvature.
    """

    name = "fastgd"
    method = "the paper's FastGD"
    defaults = Descent.defaults | {"M": "hessian"}
    recent = 1
    remembers = ("metric", "length", "stiffest")
    _stale = False
    _gain_for: tuple[bytes, Array | None] = (b"", None)

    def prepare(self) -> None:
        super().prepare()
        self._scalar = choice("M", self.options["M"], {"hessian": False, "scalar": True})

    def direction(self, iteration: int, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        step = -self.unit_step * gradient
        # Variables that are about to reach their bound take the plain gradient step to it.
        margin = min(1e-3, np.abs(step).max())
        free = ~(((x - lower <= margin) & (gradient > 0)) | ((upper - x <= margin) & (gradient < 0)))
        times_hessian = self.objective.hessian_product() if iteration else None
        if self._scalar:
            metric: Array = np.diag(1 / self.unit_step)
            gain: Array = np.diag(self._length(free, times_hessian) * self.unit_step * free)
        else:
            if "metric" not in self.learned or (iteration and self._stale):
                self._renew(free)
            metric, gain, self._stale = self.learned["metric"], self._gain(free), False
        # d_l is the sum of the terms (I - MH)^j M∇f up to j = l.
        term = total = gain.dot(gradient)
        for _ in range(iteration):
            assert times_hessian is not None
            following = term - gain.dot(times_hessian(term))
            size, next_size = (each.dot(metric.dot(each)) for each in (term, following))
            self._stale = next_size > 0.01 * size
            if not next_size < size:
                break
            term, total = following, total + following
            if np.abs(term).max() < 0.1 * self.tolerance:
                break  # The remaining terms are too small to matter.
        step = np.where(free, -total, step)
        return step * min(1.0, LONGEST_STEP / (np.abs(step).max() + 1e-300))

    def _length(self, free: np.ndarray, times_hessian: Callable[[Array], Array] | None) -> float:
        """Return the scalar M, after one power iteration on the free variables if the Hessian is at hand."""
        roots = np.sqrt(self.unit_step) * free
        if times_hessian and free.any():
            # The added constant lets variables that were held until now take part.
            along = (self.learned.get("stiffest", 0.0) + np.full(len(free), 0.01)) * free
            image = roots * times_hessian(roots * along / np.linalg.norm(along))
            if 0 < (curvature := np.linalg.norm(image)) < np.inf:
                self.learned |= {"stiffest": image / curvature, "length": np.array(SCALAR_REACH / curvature)}
        return float(self.learned.get("length", 1 / len(free)))

    def _renew(self, free: np.ndarray) -> None:
        hessian, roots = self.objective.derivatives()[1], np.sqrt(self.unit_step)
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            # Negative curvature behind a bound must not spoil M for the free variables.
            hessian = np.where(np.outer(free, free), hessian, np.diag(1 / self.unit_step))
        values, vectors = np.linalg.eigh(hessian * np.outer(roots, roots))
        vectors /= roots[:, None]
        self.learned["metric"], self._stale = (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T, False

    def _gain(self, free: np.ndarray) -> Array:
        """Return M, with zeros for the variables that are held."""
        metric, (key, source) = self.learned["metric"], self._gain_for
        if key != free.tobytes() or source is not metric:
            self._gain_for, self._last_gain = (free.tobytes(), metric), np.zeros_like(metric)
            self._last_gain[np.ix_(free, free)] = np.linalg.inv(metric[free][:, free])
        return self._last_gain
