"""A chain in CasADi, with its predictions as unknowns. Each step touches only its own lags: the NLP is sparse."""

import casadi as ca
import numpy as np

from ..model.chain_section import Stage
from ..problem.chained import ChainedCondensed
from .nlp_parts import Blocks, product


class SymbolicChain:
    """All steps at once, one in each column.

    Attributes:
        predicted: The unknown scaled predictions, which this adds to `unknowns` as "y".
        straightened: Those after the outputs' curves, if there are any. So the NLP never inverts a curve.
    """

    def __init__(self, condensed: ChainedCondensed, x: ca.MX, data: ca.MX, unknowns: Blocks) -> None:
        self.form, trajectory = condensed.form, condensed.form.trajectory
        self.predicted = unknowns.add("y", ca.MX.sym("y", len(trajectory.predicted)))
        known = np.ones((trajectory.size, 1))
        known[trajectory.predicted] = 0.0
        self._trajectory = product(condensed.point_on_x, x) + product(known * condensed.point_on_data, data)
        self._trajectory += product(np.eye(trajectory.size)[:, trajectory.predicted], self.predicted)
        if curves := condensed.scaling.curves:
            self._trajectory = curves.symbolic_straightened(ca.densify(self._trajectory), trajectory.channels)
        self.straightened = self._trajectory[trajectory.predicted.tolist()] if curves else self.predicted
        self._correction = product(condensed.point_on_data[trajectory.predicted], data)

    def _banded(self, gains: np.ndarray) -> ca.DM:
        return ca.sparsify(ca.DM(self.form.trajectory.banded(gains)))

    def _at_each_step(self, gains: np.ndarray) -> ca.MX:
        values = ca.mtimes(self._banded(gains), self._trajectory)
        return ca.reshape(ca.densify(values), len(gains), self.form.trajectory.length)

    def queries(self) -> ca.MX:
        """Return ζ."""
        return self._at_each_step(self.form.trajectory.to_query)

    def columns(self) -> ca.MX:
        """Return k(ζ)."""
        stage = Stage(self.form)
        return stage.kernel.amplitude**2 * _profiles(stage, self._at_each_step(stage.to_point))

    def following(self) -> ca.MX:
        """Return what `straightened` must equal, with g eliminated."""
        stage = Stage(self.form)
        steps = self._at_each_step(stage.linear)
        if self.form.dictionary.kernel:
            steps += ca.mtimes(ca.DM(stage.weights), _profiles(stage, self._at_each_step(stage.to_point)))
        return ca.vec(steps) + np.tile(stage.offset, self.form.trajectory.length) + self._correction

    def residual_jacobian(self, unknowns: ca.MX) -> ca.MX:
        """Return the Jacobian of `straightened` less `following`, by the chain rule through the kernel's points.

        In those the steps are independent, so it takes a pass over the kernel for each output, and not for each lag.
        """
        stage = Stage(self.form)
        gains = ca.MX(self._banded(stage.linear))
        if self.form.dictionary.kernel:
            points = ca.MX.sym("points", len(stage.to_point), self.form.trajectory.length)
            sums = ca.mtimes(ca.DM(stage.weights), _profiles(stage, points))
            slopes = ca.Function("slopes", [points], [ca.jacobian(sums, points)])
            gains += ca.mtimes(slopes(self._at_each_step(stage.to_point)), self._banded(stage.to_point))
        return ca.jacobian(self.straightened, unknowns) - ca.mtimes(gains, ca.jacobian(self._trajectory, unknowns))


def _profiles(stage: Stage, points: ca.MX) -> ca.MX:
    pairs = ca.vertcat(points, ca.sum1(points**2), ca.DM.ones(1, points.shape[1]))
    return stage.kernel.profile(ca.mtimes(ca.DM(stage.pairing), pairs), ca)
