"""Other predictive-control libraries. `make bench` installs them."""

import contextlib
import io
import warnings
from typing import Any

import casadi as ca
import numpy as np
from random_plants.state_space import StateSpace

from casadi_ddkpc import ControlFailure, Log
from casadi_ddkpc.solvers.nlp import WARM_START

SILENT = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}


class DoMPC:
    """do-mpc with a plant's own equations and state, and the IPOPT options that we use for a warm start."""

    def __init__(self, system: StateSpace, horizon: int) -> None:
        with warnings.catch_warnings(action="ignore"):
            import do_mpc

        model, self._system = do_mpc.model.Model("discrete"), system
        x, u = model.set_variable("_x", "x", system.x.shape), model.set_variable("_u", "u", system.u.shape)
        goal, p = model.set_variable("_tvp", "goal", system.y.shape), model.set_variable("_tvp", "p", system.p.shape)
        following, y = ca.substitute([system.following, system.y], [system.x, system.u, system.p], [x, u, p])
        model.set_rhs("x", following)
        model.set_expression("cost", ca.dot(system.Q, (y - goal) ** 2))
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = horizon, 1.0
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.supress_ipopt_output()
        mpc.settings.nlpsol_opts |= {f"ipopt.{name}": value for name, value in WARM_START.items()}
        mpc.set_objective(mterm=model.aux["cost"], lterm=model.aux["cost"])
        mpc.set_rterm(u=system.R_delta)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = system.u_min, system.u_max
        self._given = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._given)
        with warnings.catch_warnings(action="ignore"):
            mpc.setup()
        self.reset()

    def reset(self, state: Any = 0.0, u: Any = 0.0) -> None:
        """Start at rest there."""
        self._task: list[float] = []
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = np.full(self._system.x.numel(), state), np.full(self._system.u.numel(), u)
        self._mpc.set_initial_guess()

    def step(self, state: np.ndarray, reference: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        if (task := reference.tolist() + parameters.tolist()) != self._task:
            self._task = task
            self._given["_tvp", :, "goal"], self._given["_tvp", :, "p"] = ca.DM(reference), ca.DM(parameters)
            self._mpc.reset_history()  # Its record of the run would make each step slower than the last.
        return self._mpc.make_step(state[:, None]).ravel()


class HankelPeer:
    """What the two linear data-driven libraries get from us, to give them their best chance.

    They see standardised channels, and outputs shifted by one sample, so that they too can use y[t].
    """

    horizon = 1

    def __init__(self, log: Log, past: int) -> None:
        self.past, self.u_mean, self.u_unit = past, log.u.mean(axis=0), log.u.std(axis=0)
        self.y_mean, self.y_unit = log.y.mean(axis=0), log.y.std(axis=0)
        self.u_log, self.y_log = self.scaled_u(log.u[:-1]), self.scaled_y(log.y[1:])

    def scaled_u(self, u: Any) -> Any:
        return (u - self.u_mean) / self.u_unit

    def scaled_y(self, y: Any) -> Any:
        return (y - self.y_mean) / self.y_unit

    def solve(self, u_past: Any, y_past: Any, goal: Any) -> Any:
        raise NotImplementedError

    def reset(self, u_past: Any, y_past: Any) -> None:
        self.u_past, self.y_past = self.scaled_u(u_past), self.scaled_y(y_past)

    def step(self, y: Any, reference: Any) -> Any:
        self.y_past = np.vstack([self.y_past[1:], self.scaled_y(y)])
        u = self.solve(self.u_past.reshape(-1, 1), self.y_past.reshape(-1, 1), self.scaled_y(reference)[:, None])
        self.u_past = np.vstack([self.u_past[1:], u])
        return self.u_mean + self.u_unit * u


class DeePCTools(HankelPeer):
    """deepctools' robust DeePC with its SVD reduction, and the same cost on Δu. `weights` are on g and on the past."""

    def __init__(
        self,
        log: Log,
        past: int,
        horizon: int,
        weights: tuple[float, float],
        Q: float,
        R_delta: float,
        u_min: float,
        u_max: float,
    ) -> None:
        import deepctools

        super().__init__(log, past)
        self.steps, (samples, inputs), outputs = horizon, self.u_log.shape, self.y_log.shape[1]
        unit = Q * np.mean(self.y_unit**2)
        with contextlib.redirect_stdout(io.StringIO()):
            self.deepc = deepctools.deepctools(
                *(inputs, outputs, samples, past, horizon, self.u_log, self.y_log),
                Q=np.diag(np.tile(Q * self.y_unit**2 / unit, horizon)),
                R=np.diag(np.tile(R_delta * self.u_unit**2 / unit, horizon)),
                lambda_g=weights[0] * np.eye(samples - past - horizon + 1),
                lambda_y=weights[1] * np.eye(past * outputs),
                sp_change=True,
                ineqconidx={"u": list(range(inputs))},
                ineqconbd={"lbu": self.scaled_u(u_min), "ubu": self.scaled_u(u_max)},
                svd=True,
            )
            self.deepc.init_RDeePCsolver(uloss="du", opts=SILENT)

    def solve(self, u_past: Any, y_past: Any, goal: Any) -> Any:
        inputs = len(self.u_mean)
        return self.deepc.solver_step(
            u_past, y_past, np.zeros((inputs * self.steps, 1)), np.tile(goal, (self.steps, 1))
        )[0][:inputs]


class DirectDataDriven(HankelPeer):
    """direct-data-driven-mpc's robust scheme. It has no cost on Δu, so its input set point is the last input."""

    def __init__(
        self,
        log: Log,
        past: int,
        horizon: int,
        weights: tuple[float, float],
        Q: float,
        R_delta: float,
        u_min: float,
        u_max: float,
    ) -> None:
        from direct_data_driven_mpc import lti_data_driven_mpc_controller as library

        super().__init__(log, past)
        inputs, outputs, unit = self.u_log.shape[1], self.y_log.shape[1], Q * np.mean(self.y_unit**2)
        with warnings.catch_warnings(action="ignore"):
            self.mpc = library.LTIDataDrivenMPCController(
                *(past, inputs, outputs, self.u_log, self.y_log, horizon),
                Q=np.diag(np.tile(Q * self.y_unit**2 / unit, horizon)),
                R=np.diag(np.tile(R_delta * self.u_unit**2 / unit, horizon)),
                u_s=np.zeros((inputs, 1)),
                y_s=np.zeros((outputs, 1)),
                eps_max=1.0,
                lamb_alpha=weights[0],
                lamb_sigma=weights[1],
                U=np.column_stack([self.scaled_u(u_min), self.scaled_u(u_max)]),
                c=1.0,
                slack_var_constraint_type=library.SlackVarConstraintType.NONE,
                controller_type=library.LTIDataDrivenMPCType.ROBUST,
                use_terminal_constraints=False,
            )

    def solve(self, u_past: Any, y_past: Any, goal: Any) -> Any:
        import cvxpy

        self.mpc.set_past_input_output_data(u_past, y_past)
        self.mpc.set_input_output_setpoints(u_past[-len(self.u_mean) :], goal)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.mpc.update_and_solve_data_driven_mpc()
        except (ValueError, cvxpy.SolverError) as error:
            raise ControlFailure(str(error)) from error
        return self.mpc.get_optimal_control_input_at_step().ravel()
