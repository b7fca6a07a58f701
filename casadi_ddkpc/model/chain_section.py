"""A chain's predictions and their derivatives along chosen directions, for the solvers' inner loops."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..support.checks import Array
from .forms import Chained
from .kernels import IGNORED, Basic, Gaussian


class Stage:
    """One step of a chain, as a function of the straightened cells z of the trajectory that it reads.

    The step gives offset + linear @ z + weights @ φ(t), where t = pairing @ [p, |p|², 1] pairs the point
    p = to_point @ z with the centres. Entries of ζ that the kernel ignores are left out of both.
    A linear step has no centres, and its point has no entries.
    """

    def __init__(self, form: Chained) -> None:
        dictionary, to_query = form.dictionary, form.trajectory.to_query
        kernel = dictionary.kernel or Gaussian()
        assert isinstance(kernel, Basic)
        self.kernel, (weights, affine) = kernel, dictionary.coefficients
        rates = kernel.rates(len(to_query))
        self.from_query = np.diag(rates)[(rates > 1 / IGNORED) | (rates == rates.max())]
        centres = dictionary.centres
        if dictionary.kernel is None:
            self.from_query, centres, weights = self.from_query[:0], centres[:0], weights[:0]
        self.centres, self.to_point = centres @ self.from_query.T, self.from_query @ to_query
        self.linear, self.offset = affine[:-1].T @ to_query, affine[-1]
        self.weights = np.ascontiguousarray(self.kernel.amplitude**2 * weights.T)
        norms = -0.5 * self.kernel.radial * np.column_stack([np.ones(len(weights)), np.sum(self.centres**2, axis=1)])
        self.pairing = np.hstack([self.centres, norms])


class ChainSection:
    """The `Section` of a chain. It takes the trajectory, with the correction in the cells to be predicted, and its
    column is the prediction. Both are straightened, if the chain has curves.
    """

    def __init__(self, form: Chained, directions: Array) -> None:
        trajectory, stage = self.trajectory, self.stage = form.trajectory, Stage(form)
        self.directions, self.radial = directions, stage.kernel.radial
        (outputs, entries), size = stage.weights.shape, len(stage.to_point)
        # Only the forward pass runs step by step. Each step has a row of [linear part, point, |point|², 1,
        # correction, φ], laid out so that it takes five NumPy calls on views that are made here.
        point, tail = slice(outputs, outputs + size), outputs + size + 2
        self._cells, rows = np.zeros(trajectory.size), np.ones((trajectory.length, tail + outputs + entries))
        self._points, self._pairs = rows[:, point], rows[:, point.start : tail]
        self._corrections, self._profiles = rows[:, tail : tail + outputs], rows[:, tail + outputs :]
        self._views = [
            (self._cells[reads], row[: point.stop], row[point], pairs, profile, row, self._cells[writes])
            for (reads, writes), row, pairs, profile in zip(
                trajectory.steps, rows, self._pairs, self._profiles, strict=True
            )
        ]
        self._first = np.vstack([stage.linear, stage.to_point])
        same, unused = np.eye(outputs), np.zeros((outputs, size + 1))
        self._last = np.column_stack([same, unused, stage.offset, same, stage.weights])
        self._profile = np.exp if type(stage.kernel) is Gaussian else partial(_profile_into, stage.kernel)

        weighted_centres = stage.weights.T[:, :, None] * stage.centres[:, None]
        self._weighted_centres = weighted_centres.reshape(entries, outputs * size)
        self._transfer = np.zeros((len(trajectory.predicted), trajectory.size))
        self._written = trajectory.predicted.reshape(trajectory.length, outputs)
        row_starts = trajectory.size * np.arange(len(trajectory.predicted))
        self._band = row_starts.reshape(-1, outputs, 1) + trajectory.windows[:, None]

    def move(self, regressor: Array) -> Array:
        self._cells[:] = regressor
        self._corrections[:] = regressor[self._written]
        first, pairing, last, apply = self._first.dot, self.stage.pairing.dot, self._last.dot, self._profile
        for reads, head, point, pairs, profile, row, writes in self._views:
            first(reads, head)
            pairs[-2] = point.dot(point)
            apply(pairing(pairs), profile)
            last(row, writes)
        self._linearised = False
        return self._cells[self.trajectory.predicted]

    def _linearise(self) -> None:
        """Find each step's gains on the cells that it reads, and among them those on earlier predictions."""
        if self._linearised:
            return
        stage, self._linearised = self.stage, True
        self._slope, self._bend = stage.kernel.slopes(self._pairs.dot(self.stage.pairing.T), self._profiles)
        on_point = self._slope.dot(self._weighted_centres).reshape(*self._corrections.shape, len(stage.to_point))
        if self.radial:
            on_point -= self._slope.dot(stage.weights.T)[:, :, None] * self._points[:, None]
        self._transfer.put(self._band, on_point @ stage.to_point + stage.linear)
        self._feedback = -self._transfer[:, self.trajectory.predicted]

    def adjoint(self, weights: Array) -> Array:
        """Return the gradient of weights · prediction in the correction."""
        self._linearise()
        return dtrtrs(self._feedback, weights, lower=1, trans=1, unitdiag=1)[0]

    def cell_gradient(self, weights: Array) -> Array:
        """Return the gradient of weights · prediction in the cells that are not predicted."""
        return self.adjoint(weights).dot(self._transfer)

    def gradient(self, weights: Array) -> Array:
        return self.cell_gradient(weights).dot(self.directions)

    def jacobian(self) -> Array:
        self._linearise()
        jacobian = dtrtrs(self._feedback, self._transfer.dot(self.directions), lower=1, unitdiag=1)[0]
        self._moved = self.directions.copy()
        self._moved[self.trajectory.predicted] = jacobian
        return jacobian.T

    def hessian(self, weights: Array) -> Array:
        stage = self.stage
        pull = self.adjoint(weights).reshape(self.trajectory.length, -1).dot(stage.weights)
        gaps = stage.centres - self._points[:, None] * self.radial
        along = stage.to_point @ self._moved[self.trajectory.windows]
        bent = (gaps.transpose(0, 2, 1) * (pull * self._bend)[:, None]) @ gaps @ along
        if self.radial:
            bent -= np.einsum("ij,ij->i", pull, self._slope)[:, None, None] * along
        return along.reshape(-1, along.shape[2]).T.dot(bent.reshape(-1, along.shape[2]))


def _profile_into(kernel: Basic, t: Array, out: Array) -> None:
    out[:] = kernel.profile(t)
