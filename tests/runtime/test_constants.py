"""The constants and enums of the C runtime, against their twins in Python."""

import re

import pytest
from support import ROOT

from casadi_ddkpc.control import alertness, failures, guard, hunting, intermittent
from casadi_ddkpc.data import levels
from casadi_ddkpc.model import curves
from casadi_ddkpc.problem import objective
from casadi_ddkpc.runtime import arrays
from casadi_ddkpc.solvers import native, newton_iteration, newton_step, result, search, switching

SOURCE = "\n".join(path.read_text() for path in sorted((ROOT / "casadi_ddkpc/runtime").glob("*.[ch]")))
# Of a constant that depends on the type, this takes the value for doubles.
DEFINITIONS = re.findall(r"^#define (?:DDKPC_)?(\w+) (?:DDKPC_REAL\(|DDKPC_FOR_TYPE\()?(\d[\d.e-]*)", SOURCE, re.M)
MODULES = (alertness, arrays, curves, failures, guard, hunting, intermittent, levels, objective)
MODULES += (newton_iteration, newton_step, search, switching)
# These belong to what only C does: its vectors, its exponential, its projection, its bisection, its kept factor
# and its types.
ONLY_IN_C = {
    "WITH_DISCRETE",
    "WITH_INTERMITTENT",
    "INFINITE_BITS",
    "LANES",
    "CACHED_VALUES",
    "REACH",
    "GIVE",
    "SHIFT_BISECTIONS",
    "LEAST_SIZE_TO_KEEP_FACTOR",
    "FLOAT32",
    "LARGE",
}


def enum(name):
    body = re.search(rf"typedef enum {{([^}}]*)}} {name};", SOURCE)[1]
    assert "=" not in body
    return re.findall(r"^\s*DDKPC_(\w+)", body, re.M)


@pytest.mark.parametrize(("name", "value"), [each for each in DEFINITIONS if each[0] not in ONLY_IN_C])
def test_each_number_in_c_is_the_one_of_that_name_in_python(name, value):
    assert {getattr(module, name) for module in MODULES if hasattr(module, name)} == {float(value)}


def test_the_pattern_finds_each_kind_of_definition():
    assert ONLY_IN_C | {"PADDING", "GAIN", "NEGLIGIBLE_STEP"} <= {name for name, _ in DEFINITIONS}


def test_the_statuses_are_in_the_same_order():
    known = vars(result) | {"LOST_MEASUREMENT": result.LOST}
    assert tuple(known[name] for name in enum("ddkpc_status")) == native.STATUSES


def test_the_sources_of_an_input_are_in_the_same_order():
    known = vars(failures) | {"OPTIMUM": None}
    assert tuple(known[name] for name in enum("ddkpc_source")) == failures.SOURCES
