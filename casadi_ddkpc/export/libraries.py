"""Compiling an FMU's sources into shared libraries, for this computer or with Zig for all usual ones."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..support.errors import DDKPCWarning
from ..support.windows import is_windows, words_of

PLAIN_NAMES = "-DFMI2_OVERRIDE_FUNCTION_PREFIX"
ZIG = (sys.executable, "-m", "ziglang", "cc")


class Target(NamedTuple):
    """A system by the standard's name for its folder, the ending of its libraries, and its name for Zig."""

    folder: str
    ending: str
    triple: str


def _targets() -> dict[str, Target]:
    """Return them by `sys.platform`. FMI 2.0 has one folder per system, and ours gets our own processor."""
    is_arm = platform.machine().lower() in ("arm64", "aarch64")
    processors = {"win32": "x86_64", "linux": "x86_64", "darwin": "aarch64"}
    if sys.platform != "win32":
        processors[sys.platform] = "aarch64" if is_arm else "x86_64"
    return {
        "win32": Target("win64", ".dll", f"{processors['win32']}-windows-gnu"),
        # An old C library, so that it loads on old systems too.
        "linux": Target("linux64", ".so", f"{processors['linux']}-linux-gnu.2.17"),
        "darwin": Target("darwin64", ".dylib", f"{processors['darwin']}-macos"),
    }


def libraries(name: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    """Return the compiled libraries under their paths in the unit, with a warning for each that is missing."""
    built = {}
    with tempfile.TemporaryDirectory() as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, encoding="utf-8")
        files = [each for each in sources if each.endswith(".c")]
        for target, compiler in _compilers().items():
            library = Path(folder, name + target.ending)
            try:
                subprocess.run(
                    _command(compiler, target, files, library.name), cwd=folder, check=True, capture_output=True
                )
                built[f"binaries/{target.folder}/{library.name}"] = library.read_bytes()
            except (OSError, subprocess.CalledProcessError) as error:
                cause = "There is no C compiler" if isinstance(error, OSError) else "The C compiler failed"
                warnings.warn(
                    f"{cause}, so for {target.folder} the FMU holds only its sources. Install one with: pip install "
                    "ziglang. Or set CC, or let the importing tool build it.",
                    DDKPCWarning,
                    stacklevel=3,
                )
    return built


def _compilers() -> dict[Target, list[str]]:
    """Return a command for each system that can be built for. `CC` is for this computer, and Zig for all."""
    targets = _targets()
    has_zig = importlib.util.find_spec("ziglang") is not None
    compilers = {each: [*ZIG, "-target", each.triple, "-s"] for each in targets.values() if has_zig}
    own = targets.get(sys.platform, Target(f"{sys.platform}64", ".so", ""))
    if platform.architecture()[0] == "32bit":
        own = own._replace(folder=own.folder.replace("64", "32"))
    if os.environ.get("CC") or own not in compilers:
        usual = next(filter(shutil.which, ("cc", "gcc", "clang", *["cl"] * is_windows())), "cc")
        compilers[own] = words_of(os.environ.get("CC") or usual)
    return compilers


def _command(compiler: list[str], target: Target, files: list[str], library: str) -> list[str]:
    program = compiler[0].replace("\\", "/").rpartition("/")[2].lower().removesuffix(".exe")
    if program in ("cl", "clang-cl"):
        return [*compiler, "/nologo", "/std:c11", "/O2", "/LD", PLAIN_NAMES, *files, f"/Fe{library}"]
    for_unix = [] if target.ending == ".dll" else ["-fPIC", "-fvisibility=hidden", "-lm"]
    return [*compiler, "-std=c99", "-O2", "-shared", PLAIN_NAMES, *files, *for_unix, "-o", library]
