"""A chain's prediction for one window. Online learning needs one at every step, so it spares NumPy calls."""

import numpy as np

from ..model.chain_section import ChainSection
from ..model.forms import Chained
from ..support.checks import Array


class Rollout:
    """Gives what `Chained.predict` and `Chained.queries` do, from coefficients that are laid out once."""

    def __init__(self, chain: Chained) -> None:
        self._chain = chain
        self._trajectory = chain.trajectory
        no_directions = np.empty((chain.trajectory.size, 0))
        self._section = ChainSection(chain, no_directions)

    def predict(self, regressor: Array) -> Array:
        """Return the scaled outputs over the horizon. They are not finite if an unstable chain overflows."""
        with np.errstate(all="ignore"):
            return self._section.move(self._chain.to_trajectory.dot(regressor))

    def query(self, regressor: Array, predicted: Array, load: Array, step: int) -> Array:
        """Return the ζ of one step, when a load is added to the outputs of each step before it.

        `predicted` is what `predict` gave. Its first step holds under any load.
        """
        steps, to_query = self._trajectory.steps, self._trajectory.to_query
        cells = self._chain.to_trajectory.dot(regressor)
        _, first_outputs = steps[0]
        cells[first_outputs] = load + predicted[: len(load)]
        for reads, writes in steps[1:step]:
            cells[writes] = load + self._chain.dictionary.predict_one(to_query.dot(cells[reads]))
        reads, _ = steps[step]
        return to_query.dot(cells[reads])
