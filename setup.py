"""The optional C extension. All metadata is in setup.cfg."""

import sys
from glob import glob

from setuptools import Extension, setup

RUNTIME = "casadi_ddkpc/runtime"

setup(
    ext_modules=[
        Extension(
            "casadi_ddkpc.runtime._native",
            sorted(glob(f"{RUNTIME}/python/*.c")),
            depends=sorted(glob(f"{RUNTIME}/*.[ch]") + glob(f"{RUNTIME}/python/*.h")),
            # No -march, so that a wheel runs anywhere, and no -ffast-math, so that NaN and infinity stay sound.
            extra_compile_args=["/std:c11"]
            if sys.platform == "win32"
            else ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
