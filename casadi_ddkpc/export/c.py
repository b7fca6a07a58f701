"""A controller as C source that needs neither Python nor any library but libm."""

import re
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np

from ..control.controller import Controller
from ..control.flat_sensors import reading_leeway
from ..control.offsets import OffsetFilter
from ..control.options import Options
from ..control.runtime_settings import guard_settings, runtime_settings
from ..control.setup import Setup
from ..model.forms import Chained
from ..problem.chained import ChainedCondensed
from ..problem.condensed import Condensed
from ..runtime.arrays import Fields, runtime_dictionary
from ..solvers.native import Native, runtime_fields
from ..support.checks import flag
from ..support.errors import DataError, DDKPCWarning, SettingError
from ..support.files import PathLike, write_text
from .footprint import footprint, loop_size
from .literals import GENERATED, Literals, Members, members_in, text
from .trial import STEPS, trial_run

RUNTIME = files("casadi_ddkpc.runtime")
FLOAT32_ROUNDING = float(np.finfo(np.float32).eps / np.finfo(float).eps)
FLOAT32_TOLERANCE = 2e-3
# In standard deviations of an output: the rounding error of one prediction at which float32 is doubtful, and useless.
DOUBTFUL, USELESS = 1e-3, 3e-2


def export_c(controller: Controller, folder: PathLike, *, float32: bool = False, prefix: str = "ddkpc") -> list[Path]:
    """Write the runtime, the controller's constants, an example and a self-test. Return the files' paths.

    The C controller runs the method of the `native` solver, whichever solver `controller` has. Its running state is
    not exported: call `ddkpc_reset`.

    Args:
        float32: Whether it computes in single precision, as small processors do best.
        prefix: Replaces "ddkpc" in every name and file name, so that one program can hold several controllers.

    Raises:
        SettingError: If the controller has something that the C code lacks, or needs more precision than float32's.
        DataError: If the folder holds other files of the same names, or cannot be written.
    """
    return Export(controller, float32, prefix).write(folder)


class Export:
    """The sources of one controller.

    Attributes:
        sources: The text of each file that firmware needs, by its name.
        footprint: The memory that they take.
    """

    def __init__(self, controller: Controller, float32: bool, prefix: str) -> None:
        if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
            raise SettingError(
                f"prefix must be a short C name of letters, digits and _, such as oven, but is {prefix!r}."
            )
        self.twin, self._float32, self._prefix = _exportable_twin(controller), flag("float32", float32), prefix
        model, solver, literals = self.twin.predictor, self.twin.solver, Literals(float32)
        stepwise = isinstance(model.mapping, Chained)
        condensed = ChainedCondensed(solver.problem, stepwise=True) if stepwise else solver.condensed
        options = Options.checked(solver.problem, **self.twin.state()["settings"])
        offset_filter = OffsetFilter(model.mapping, self.twin.offset_speed, reading_leeway(model))
        setup = Setup(solver, offset_filter, adaptation=None, options=options)
        problem, dictionary = runtime_fields(solver, condensed), runtime_dictionary(model.mapping)
        settings = runtime_settings(setup) | {"problem": "&problem", "dictionary": "&dictionary"}
        guard = guard_settings(setup.new_guard() if options.hunting_guard else None)
        settings |= {f"guard.{name}": value for name, value in guard.items()}
        if controller.on_failure == "raise" and controller.u_safe is None:
            settings["max_failures"] = 1
        self._rounding = _float32_rounding(condensed) if float32 else 0.0
        if float32:
            rows = 3 * max(self._rounding, 3e-6) * np.sqrt(condensed.costs.scale * model.horizon)
            problem |= {"tolerance": max(problem["tolerance"], FLOAT32_TOLERANCE), "rounding": float(rows)}
        memory = loop_size(problem, dictionary, settings)
        members = _members()
        constants = (
            f'{GENERATED}#include "ddkpc.h"\n\nconst char *const ddkpc_names[] = {{DDKPC_NAMES}};\n\n'
            + literals.struct("static const ddkpc_problem problem", members["PROBLEM"], problem)
            + literals.struct("static const ddkpc_dictionary dictionary", members["DICTIONARY"], dictionary)
            + literals.struct("const ddkpc_settings ddkpc_exported", members["SETTINGS"], settings)
            + "".join(literals.array(f"ddkpc_{name}", each, "") for name, each in _for_setters(condensed).items())
        )
        features = {"WITH_DISCRETE": "discrete" in problem, "WITH_INTERMITTENT": "patience" in settings}
        self.footprint = footprint(literals.size, memory, problem, float32, features)
        sources = _shipped("ddkpc") | {"ddkpc_constants.c": constants, "ddkpc_sizes.h": self._header(problem, memory)}
        for name, is_on in {"FLOAT32": float32, **features}.items():
            sources["ddkpc_real.h"] = re.sub(rf"(#define DDKPC_{name}) .", rf"\1 {is_on:d}", sources["ddkpc_real.h"])
        self.sources = self.renamed(sources)

    def _header(self, problem: Fields, memory: int) -> str:
        model, layout = self.twin.model, self.twin.model.layout
        names = ("inputs", "outputs", "disturbances", "past", "horizon")
        defined: Fields = {name.upper(): getattr(layout, name) for name in names}
        defined |= {"DT": f"{model.dt or 0.0!r} /* the sample time in seconds, or 0 if the log had none */"}
        for role in ("input", "disturbance", "output"):
            defined[f"{role.upper()}_NAMES"] = (
                "{" + (", ".join(map(text, getattr(model, f"{role}_names"))) or "0") + "}"
            )
        defined |= {"NAMES": ", ".join(map(text, model.names)), "ROWS": problem["rows"], "LIMITS": problem["limits"]}
        lines = (f"#define DDKPC_{name} {value}\n" for name, value in (defined | {"MEMORY": memory}).items())
        return f"{GENERATED}/* {self.footprint}, on a Cortex-M4F. */\n{''.join(lines)}"

    def renamed(self, sources: dict[str, str]) -> dict[str, str]:
        """Return sources with the prefix in place of "ddkpc"."""

        def rename(source: str) -> str:
            return re.sub(
                r"\b(?<!casadi-)(?:(ddkpc)(?=[_.*])|DDKPC(?=_(?!PORTABLE)))",
                lambda found: self._prefix if found[1] else self._prefix.upper(),
                source,
            )

        return {rename(name): rename(source) for name, source in sources.items()}

    def write(self, folder: PathLike) -> list[Path]:
        """Write the sources with an example, a self-test and a Makefile."""
        literals, run = Literals(self._float32), trial_run(self.twin, self._rounding)
        data = "".join(literals.array(f"test_{name}", values) for name, values in run.items())
        extras = _shipped(("example", "self_test", "Makefile"))
        sources = self.sources | self.renamed(
            extras | {"self_test_data.h": f"{GENERATED}#define TEST_STEPS {STEPS}\n{data}"}
        )
        paths = [Path(folder) / name for name in sources]
        if not (Path(folder) / f"{self._prefix}_sizes.h").exists() and (
            taken := [each for each in paths if each.exists()]
        ):
            raise DataError(
                f"{taken[0]} exists and is not from an earlier export with this prefix. Export to a folder of its own."
            )
        for path, source in zip(paths, sources.values(), strict=True):
            write_text(path, source)
        return sorted(paths)


def _shipped(beginnings: str | tuple[str, ...]) -> dict[str, str]:
    return {
        file.name: file.read_text(encoding="utf-8")
        for place in (RUNTIME, RUNTIME / "exported")
        for file in place.iterdir()
        if file.name.startswith(beginnings)
    }


def _members() -> dict[str, Members]:
    """Return those of the runtime's structs, as its headers declare them."""
    headers = "".join(_shipped("ddkpc").values())
    members = {
        each: members_in(headers, f"DDKPC_{each}_FIELDS") for each in ("PROBLEM", "DICTIONARY", "SETTINGS", "GUARD")
    }
    return members | {"SETTINGS": {"problem": {}, "dictionary": {}, **members["SETTINGS"], "guard": members["GUARD"]}}


def _exportable_twin(controller: Controller) -> Controller:
    """Return the same controller with the Newton method, or say what the C code cannot do."""
    if not isinstance(controller, Controller):
        raise SettingError(f"An export takes a Controller, not {controller!r:.60}. Build one from the model.")
    refused = sorted(controller.problem.features - Native.takes) + ["online"] * bool(controller.online)
    if refused:
        raise SettingError(f"The C code cannot take {' or '.join(refused)}. Export a controller without it.")
    if controller.time_limit is not None:
        raise SettingError("The C code has no clock. Leave time_limit out, and set loop.info.out_of_time in C.")
    options = controller.solver.options
    own = options if controller.solver.name in ("newton", "native") else {"lambda_k": options.get("lambda_k")}
    settings = controller.state()["settings"] | {"solver": "newton", "solver_options": own, "history": 0}
    return Controller(controller.predictor, **settings)


def _float32_rounding(condensed: Condensed) -> float:
    """Return the error of a prediction in single precision, in standard deviations. Refuse one that would show."""
    dictionary, scaling = condensed.dictionary, condensed.scaling
    # The kernel's weights cancel each other, and so do a reading and its mean.
    of_weights = FLOAT32_ROUNDING * dictionary.rounding * np.linalg.norm(dictionary.coefficients[0], axis=0).max()
    error = max(of_weights, np.finfo(np.float32).eps * np.max(1 + np.abs(scaling.mean) / scaling.unit))
    if error > DOUBTFUL:
        message = f"In float32 this predictor's rounding error is about {error:.1g} standard deviations per step."
        if error > USELESS:
            raise SettingError(f"{message} Leave float32 out, or fit with kernel=None or from readings nearer to zero.")
        warnings.warn(f"{message} Compare its loop with that of the double version.", DDKPCWarning, stacklevel=4)
    return float(error)


def _for_setters(condensed: Condensed) -> dict[str, np.ndarray]:
    """Return the arrays that ddkpc.h declares for its setters."""
    costs = condensed.costs
    fixed, by_q, by_r, by_r_delta, by_dearest = range(5)
    of_limits = by_dearest if condensed.problem.y_limit_weight is None else fixed
    of_tracking = by_q if costs.slack_weight is None and condensed.lambda_k == np.inf else fixed
    counts = [len(condensed.limited), len(condensed.tracking), len(condensed.g_rows)]
    of_outputs = np.repeat([of_limits, of_tracking, fixed], counts)
    return {
        "row_terms": np.append(of_outputs, np.take([by_r, by_r_delta, fixed], costs.input_terms)),
        "term_scales": np.hstack([costs.price_scale, costs.tracking_scale, costs.input_scales.ravel()]),
        "limit_outputs": costs.limits.places % condensed.scaling.layout.outputs,
        "limit_factors": costs.limits.factors,
    }
