"""Finding out when a controller is built, and not at its first step, that IPOPT cannot run."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ..support.errors import MissingPackage, SettingError

# The options that may load a library at the first solve.
LOADING = ("linear_solver", "linear_system_scaling", "dependency_detector", "hsllib", "pardisolib", "option_file_name")

_working: set[str] = set()


def refuse_missing_parts(options: Mapping[str, Any]) -> None:
    """Raise an error with the cure if CasADi lacks IPOPT, or IPOPT lacks what these options of its own ask for."""
    loading = {name: options[name] for name in LOADING if name in options}
    if repr(loading) in _working:
        return
    if not ca.has_nlpsol("ipopt"):
        raise MissingPackage(
            "This copy of CasADi has no IPOPT. Install a whole one with: pip install --force-reinstall casadi. "
            "Or use solver='newton' or 'native'."
        )
    if loading:
        x, quiet = ca.SX.sym("x"), {"option_file_name": "", **loading, "print_level": 0, "sb": "yes"}
        try:
            trial = ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt": quiet})
            trial(x0=1)
            status = trial.stats()["return_status"]
        except RuntimeError:
            status = "Invalid_Option"
        if status in ("Invalid_Option", "Unrecoverable_Exception", "NonIpopt_Exception_Thrown"):
            raise SettingError(
                f"IPOPT cannot load what the options {loading} ask for. Install that library and give its path "
                "as 'hsllib' or 'pardisolib', or leave the option out, to use MUMPS."
            )
    _working.add(repr(loading))
