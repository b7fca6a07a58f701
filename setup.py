"""The optional C extension. All metadata is in setup.cfg."""

from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

RUNTIME = "casadi_ddkpc/runtime"
# No -march, so that a wheel runs anywhere, and no -ffast-math, so that NaN and infinity stay sound.
GCC_FLAGS = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"]


class BuildWithSuitableFlags(build_ext):
    """The flags depend on the compiler and not on the system, since Windows has GCC too."""

    def build_extension(self, extension: Extension) -> None:
        """Give it the flags, and build it."""
        flags = {"msvc": ["/std:c11"], "unix": [*GCC_FLAGS, "-fvisibility=hidden"]}
        extension.extra_compile_args = flags.get(self.compiler.compiler_type, GCC_FLAGS)
        super().build_extension(extension)


setup(
    ext_modules=[
        Extension(
            "casadi_ddkpc.runtime._native",
            sorted(glob(f"{RUNTIME}/python/*.c")),
            depends=sorted(glob(f"{RUNTIME}/*.[ch]") + glob(f"{RUNTIME}/python/*.h")),
            py_limited_api=True,
            optional=True,
        )
    ],
    cmdclass={"build_ext": BuildWithSuitableFlags},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
