"""The paper's Algorithms 1 and 2, with none of this package's additions: `paper_controller`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.concerns import CAUTION, Concern
from ..data.log import Log
from ..data.windows import Layout
from ..model.dictionary import MAX_BUDGET, Dictionary
from ..model.kernels import Kernel
from ..model.predictor import Predictor
from ..model.scaling import Scaling
from ..model.selection import select
from ..online.settings import Online
from ..problem.settings import paper_weights
from ..support.checks import frozen, positive, whole_number
from ..support.errors import DataError, SettingError
from ..support.tables import parameters, table
from .controller import Controller

UNCHECKED = Concern(
    "not_checked",
    CAUTION,
    "The paper's predictor takes the log as it is, and has not been validated. For a plant, use fit and design.",
)


def paper_controller(
    log: Log | Sequence[Log],
    past: int,
    horizon: int,
    kernel: Kernel,
    gamma: float,
    *,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 0.0,
    R_delta: ArrayLike = 0.0,
    lambda_h: float = 10.0,
    lambda_g: float = 5.0,
    d_bar: float = 1e-3,
    n_bar: float = 0.0,
    budget: int | None = None,
    online: Online | None = None,
    solver: str = "ipopt-exact",
    **settings: Any,
) -> Controller:
    """Return the controller for the paper's nominal, robust or online problem, exactly as it is written there.

    It minimises Σ (‖ȳ - y^s‖²_Q + ‖ū - u^s‖²_R + ‖Δū‖²_R_delta) + λ_h/w̄ ‖h‖² + λ_g w̄ ‖g‖², with w̄ = d̄ + n̄, subject to
    (K + γI) g = k(u_ini, y_ini, ū), Y_F g = ȳ + h and the input bounds. The log is neither cleaned nor scaled, and
    nothing is tuned or validated. As in the paper, y_ini ends at y[t-1], so ȳ begins with y[t].

    Args:
        log: The offline data. Each of its windows is a column of the Hankel matrices, in the log's order.
        past, horizon, kernel, gamma: η, L, K and γ.
        Q, R, R_delta: The stage cost's weights. The first move is free, as in the paper's examples.
        lambda_h, lambda_g, d_bar: λ_h, λ_g, and the bound d̄ on the prediction error. The defaults are its vehicle's.
        n_bar: The bound n̄ on the noise. Above zero it selects the robust problem, in which y_ini has a slack too.
        budget: If given, only so many windows are kept, by approximate linear dependence (ALD).
        online: For Algorithm 2, an `Online` with M_dict, T₀ and ν. Its policy is always the paper's.
        solver: "ipopt-exact" has g, h and ȳ as variables, as the paper's NLP does. "gd" and "fastgd" are its relaxed
            methods. Any other of `Controller`'s works too.
        settings: Further arguments of `Controller`, such as `u_min` and `u_max`. They win over all of the above.

    Raises:
        DataError: If the log has no whole window.
        SettingError: If an argument is unknown or has a bad value.

    Example:
        >>> import casadi_ddkpc as ddkpc
        >>> from casadi_ddkpc import plants, studies
        >>> log = studies.record(plants.Pendulum(), ddkpc.excitation.levels(100, -3, 3))
        >>> controller = ddkpc.paper_controller(log, 2, 5, ddkpc.kernels.Gaussian(8.0), 1e-3, Q=10, u_min=-3, u_max=3)
        >>> controller.reset(u_past=0.0, y_past=0.0)
        >>> controller.step(0.0, reference=0.5).round(3), controller.last.g.shape
        (array([3.]), (94,))
    """
    table(settings, parameters(Controller, without=["model"]))
    if isinstance(online, Online):
        online = replace(online, policy="paper")
    model = _predictor(_complete(Log.join(log)), past, horizon, kernel, gamma, budget)
    as_written = {"search": "local", "penalize_first_move": False, **paper_weights(lambda_h, lambda_g, d_bar, n_bar)}
    return Controller(model, Q, R, R_delta, solver=solver, online=online, **as_written | settings)


def _complete(log: Log) -> Log:
    if np.isnan(log.y).any():
        raise DataError("The paper's method needs every output in every row. Use fit for intermittent outputs.")
    return log


def _predictor(log: Log, past: int, horizon: int, kernel: Kernel, gamma: float, budget: int | None) -> Predictor:
    if not isinstance(kernel, Kernel):
        raise SettingError(f"kernel must be one such as kernels.Gaussian(length_scale=1.0), but is {kernel!r:.60}.")
    gamma = positive("gamma", gamma)
    scaling = Scaling.of(log, Layout.of(log, past, horizon, timing="paper"), standardize=False)
    regressors, targets = scaling.layout.windows(log)
    if budget is None and len(regressors) > MAX_BUDGET:
        raise SettingError(
            f"The log has {len(regressors)} windows, and at most {MAX_BUDGET} can be kept. Set a budget."
        )
    count = len(regressors) if budget is None else whole_number("budget", budget, most=MAX_BUDGET)
    kept = select(regressors, kernel, gamma, count, trend=False)
    dictionary = Dictionary(
        frozen(regressors[kept]), frozen(scaling.targets(targets[kept])), kernel, gamma, trend=False
    )
    return Predictor(dictionary, scaling, log.names, log.dt, concerns=(UNCHECKED,))
