"""The unconstrained predictive controller around a linear chain, in closed form."""

from collections.abc import Iterator

import numpy as np

from ...model.trajectory import Trajectory
from ...support.checks import Array

# A loop's cost is summed over 2 to this power steps. A finite run stays finite for modes that no input can reach.
COST_DOUBLINGS = 11


class LinearLoop:
    """x⁺ = A x + B Δu and y = C x. The state is the cells before a move, with the last input held.

    Args:
        gains: The chain's step, as outputs = gains @ (the cells that it reads).
        tracked: The outputs that y holds.
    """

    def __init__(self, trajectory: Trajectory, gains: Array, tracked: slice = slice(None)) -> None:
        layout, width = trajectory.layout, trajectory.width
        newest_inputs = slice(width - layout.channels, width - layout.channels + layout.inputs)
        self.A = np.eye(width, k=layout.channels)
        self.A[newest_inputs, newest_inputs] = np.eye(layout.inputs)
        self.A[-layout.outputs :] = gains
        self.B = self.A[:, newest_inputs]
        self.C = np.eye(width)[-layout.outputs :][tracked]

    def costs(self, horizons: Array, move_weight: float, states: Array) -> Iterator[float]:
        """Yield for each of the rising horizons the mean cost of bringing the plant to rest from `states`, in rows."""
        second_moment = states.T @ states / len(states)
        Q = self.C.T @ self.C
        R = move_weight * np.eye(self.B.shape[1])
        cost_to_go = np.zeros_like(self.A)
        for horizon in range(1, horizons[-1] + 1):  # The Riccati recursion.
            cost_to_go = cost_to_go + Q
            feedback = np.linalg.solve(R + self.B.T @ cost_to_go @ self.B, self.B.T @ cost_to_go @ self.A)
            closed = self.A - self.B @ feedback
            effort = feedback.T @ R @ feedback
            cost_to_go = closed.T @ cost_to_go @ closed + effort
            if horizon in horizons:
                yield _long_run_cost(closed, closed.T @ Q @ closed + effort, second_moment)

    def step_responses(self, samples: int) -> Array:
        """Return each output's largest response to a step in any input, shape (samples, outputs)."""
        states = [self.B]
        with np.errstate(all="ignore"):
            while len(states) < samples:
                states.append(self.A @ states[-1])
            return np.abs(self.C @ np.array(states)).max(axis=2)


def _long_run_cost(closed: Array, stage: Array, second_moment: Array) -> float:
    with np.errstate(all="ignore"):
        for _ in range(COST_DOUBLINGS):
            stage = stage + closed.T @ stage @ closed
            closed = closed @ closed
        cost = float(np.vdot(stage, second_moment))
    return cost if 0 <= cost < np.inf else np.inf
