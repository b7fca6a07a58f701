"""The methods that a comparison sets side by side, each with what it truly does."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Contender(NamedTuple):
    """A solver with the options that make it one method."""

    solver: str
    method: str
    options: Mapping[str, Any] = {}

    def stopping_at(self, tolerance: float) -> dict[str, Any]:
        """Return its options, for a scaled projected gradient of at most `tolerance`.

        Newton's method tests the length of its last step instead, and so ends nearer to the minimum.
        """
        if self.solver.startswith("ipopt"):
            # IPOPT sees the whole cost, and the others half of it.
            return {**self.options, "tolerance": 2 * tolerance, "ipopt": {"acceptable_iter": 0}}
        return {**self.options, "tolerance": tolerance}


CONTENDERS = {
    "ipopt": Contender("ipopt", "hybrid: Newton steps, then IPOPT"),
    "ipopt-plain": Contender("ipopt", "IPOPT alone", {"newton_guess": False}),
    "ipopt-exact": Contender("ipopt-exact", "IPOPT alone, with the kernel equality"),
    "newton": Contender("newton", "Newton"),
    "native": Contender("native", "Newton, compiled"),
    "fastgd": Contender("fastgd", "hybrid: M is an inverse Hessian"),
    "fastgd-scalar": Contender("fastgd", "hybrid: Hessian products, scalar M", {"M": "scalar"}),
    "gd": Contender("gd", "first order: Barzilai-Borwein steps"),
    "nesterov": Contender("nesterov", "first order: momentum with restarts"),
    "lbfgsb": Contender("lbfgsb", "first order: quasi-Newton"),
}
