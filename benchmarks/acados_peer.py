"""acados with the plant's own equations and state. `make bench` installs it."""

import contextlib
import ctypes
import io
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from random_plants.state_space import StateSpace

QP_SOLVERS = ("FULL_CONDENSING_QPOASES", "FULL_CONDENSING_HPIPM", "PARTIAL_CONDENSING_HPIPM")


def _templates(folder: Path) -> Any:
    """Lay out the source tree that acados expects around the files of the wheel, and import its interface."""
    import acados

    if not (interface := folder / "interfaces/acados_template").exists():
        interface.mkdir(parents=True)
        (interface / "acados_template").symlink_to(acados.TEMPLATE_DIR)
        (folder / "lib").symlink_to(acados.LIB_DIR)
        shutil.copytree(acados.INCLUDE_DIR, folder / "include")
    os.environ |= {"ACADOS_SOURCE_DIR": str(folder), "TERA_PATH": acados.TERA_PATH}
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{name}.so", ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


def _problem(library: Any, system: StateSpace, horizon: int, qp_solver: str) -> Any:
    ocp, states, inputs = library.AcadosOcp(), system.x.numel(), system.u.numel()
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.model.p = "plant", system.x, system.u, system.p
    ocp.model.disc_dyn_expr, ocp.parameter_values = system.following, np.zeros(system.p.numel())
    cost, residual = ocp.cost, ca.vertcat(system.y, system.u - system.last_input)
    cost.W, cost.W_e = np.diag(np.append(system.Q, system.R_delta)), np.diag(system.Q)
    cost.yref, cost.yref_e = np.zeros(residual.numel()), np.zeros(len(system.Q))
    if ca.is_linear(system.y, system.x):
        cost.Vx, cost.Vu = (ca.evalf(ca.jacobian(residual, each)).full() for each in (system.x, system.u))
        cost.Vx_e = cost.Vx[: len(system.Q)]
    else:
        cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
        ocp.model.cost_y_expr, ocp.model.cost_y_expr_e = residual, system.y
    limits = ocp.constraints
    limits.x0, limits.idxbu, limits.lbu, limits.ubu = np.zeros(states), np.arange(inputs), system.u_min, system.u_max
    options = ocp.solver_options
    ocp.dims.N, options.tf = horizon, horizon
    options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI"
    options.qp_solver, options.qp_solver_warm_start, options.hpipm_mode = qp_solver, 1, "SPEED_ABS"
    options.ext_fun_compile_flags = "-O3 -march=native"
    return ocp


class Acados:
    """One real-time iteration per step, with a Gauss-Newton Hessian and the Cython wrapper. One per process.

    Args:
        folder: Where to build. Cython's part is slow to compile and the same for all problems, so it is kept there.
    """

    def __init__(self, system: StateSpace, horizon: int, qp_solver: str, folder: Path) -> None:
        self._system, self._horizon = system, horizon
        library = _templates(folder)
        ocp = _problem(library, system, horizon, qp_solver)
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
            sys.path.append(str(folder))
            library.AcadosOcpSolver.generate(ocp, json_file="ocp.json")
            code = Path(ocp.code_export_directory)
            has_wrapper = any(code.glob("*pyx*.so"))
            library.AcadosOcpSolver.build(str(code), with_cython=not has_wrapper, verbose=False)
            self._solver = library.AcadosOcpSolver.create_cython_solver("ocp.json")
        self.reset()

    def reset(self) -> None:
        """Start at rest."""
        self._task: list[float] = []
        for stage in range(self._horizon + 1):
            self._solver.set(stage, "x", np.zeros(self._system.x.numel()))
        for stage in range(self._horizon):
            self._solver.set(stage, "u", np.zeros(self._system.u.numel()))

    def step(self, state: np.ndarray, reference: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        solver = self._solver
        if (task := reference.tolist() + parameters.tolist()) != self._task:
            self._task, goal = task, np.append(reference, np.zeros(self._system.u.numel()))
            for stage in range(self._horizon + 1):
                solver.cost_set(stage, "yref", goal if stage < self._horizon else reference)
                solver.set(stage, "p", parameters)
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        solver.solve()
        return solver.get(0, "u")

    @property
    def seconds(self) -> float:
        """What its last step took within C."""
        return float(np.ravel(self._solver.get_stats("time_tot"))[0])
