"""acados with the plant's own equations and state, behind our `reset` and `step`. `make bench` installs it."""

import contextlib
import ctypes
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

QP_SOLVERS = ("FULL_CONDENSING_QPOASES", "FULL_CONDENSING_HPIPM", "PARTIAL_CONDENSING_HPIPM")


def _templates(folder: Path) -> Any:
    """Lay out the source tree that acados expects around the files of the wheel, and import its interface."""
    import acados

    (interface := folder / "interfaces/acados_template").mkdir(parents=True)
    (interface / "acados_template").symlink_to(acados.TEMPLATE_DIR)
    (folder / "lib").symlink_to(acados.LIB_DIR)
    shutil.copytree(acados.INCLUDE_DIR, folder / "include")
    os.environ |= {"ACADOS_SOURCE_DIR": str(folder), "TERA_PATH": acados.TERA_PATH}
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{name}.so", ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


class Acados:
    """One real-time iteration per step, with a Gauss-Newton Hessian and the Cython wrapper. One per process.

    The last input is a state, so that the cost on its moves is ours.
    """

    past = horizon = 1

    def __init__(
        self, plant: Any, horizon: int, qp_solver: str, Q: float, R_delta: float, u_min: float, u_max: float
    ) -> None:
        self.plant, self.steps, self._folder = plant, horizon, tempfile.TemporaryDirectory()
        library, states = _templates(Path(self._folder.name)), len(plant.state) + 1
        ocp, x, u = library.AcadosOcp(), ca.SX.sym("x", states), ca.SX.sym("u")
        ocp.model.name, ocp.model.x, ocp.model.u, ocp.dims.N = "plant", x, u, horizon
        ocp.model.disc_dyn_expr = ca.vertcat(plant.transition(x[:-1], u, list(plant.parameters.values())), u)
        cost, output, last = ocp.cost, *np.eye(states)[[0, -1]]
        cost.Vx, cost.Vu, cost.W, cost.yref = (
            np.vstack([output, -last]),
            np.array([[0.0], [1]]),
            np.diag([Q, R_delta]),
            np.zeros(2),
        )
        cost.Vx_e, cost.W_e, cost.yref_e = output[None], np.array([[Q]], float), np.zeros(1)
        limits = ocp.constraints
        limits.x0, limits.idxbu, limits.lbu, limits.ubu = (
            np.zeros(states),
            np.array([0]),
            np.array([u_min]),
            np.array([u_max]),
        )
        options = ocp.solver_options
        options.tf, options.integrator_type, options.nlp_solver_type = horizon, "DISCRETE", "SQP_RTI"
        options.qp_solver, options.qp_solver_warm_start, options.hpipm_mode = qp_solver, 1, "SPEED_ABS"
        options.ext_fun_compile_flags = "-O3 -march=native"
        with contextlib.chdir(self._folder.name), contextlib.redirect_stdout(io.StringIO()):
            sys.path.append(self._folder.name)
            library.AcadosOcpSolver.generate(ocp, json_file="ocp.json")
            library.AcadosOcpSolver.build(ocp.code_export_directory, with_cython=True, verbose=False)
            self.solver = library.AcadosOcpSolver.create_cython_solver("ocp.json")
        self.state = np.zeros(states)

    def reset(self, u_past: Any, y_past: Any) -> None:
        self.state[:], self.goal = np.append(self.plant.state, u_past[-1]), None
        for stage in range(self.steps + 1):
            self.solver.set(stage, "x", self.state)
        for stage in range(self.steps):
            self.solver.set(stage, "u", self.state[-1:])

    def step(self, y: Any, reference: Any) -> Any:
        solver, state = self.solver, self.state
        if reference[0] != self.goal:
            self.goal = reference[0]
            for stage in range(self.steps + 1):
                solver.cost_set(stage, "yref", np.array([self.goal, 0.0][: 1 + (stage < self.steps)]))
        state[:-1] = self.plant.state
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        solver.solve()
        u = solver.get(0, "u")
        state[-1] = u[0]
        return u
