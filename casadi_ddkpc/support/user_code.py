"""Importing the classes that scenario files and rig files name."""

import importlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import SettingError

_LOCK = threading.RLock()
# For each folder, the modules that were imported from it.
_IMPORTED: dict[Path, dict[str, ModuleType]] = {}


def load_object(name: str, folder: Path) -> Any:
    """Return what "module:Name" stands for, from `folder`, the working folder or the installed packages.

    Each folder keeps its own modules, although another may have some with the same names.
    """
    module, _, attribute = name.partition(":")
    folders, path = [folder.resolve(), Path.cwd().resolve()], module.replace(".", os.sep)
    homes = [each for each in folders if (each / f"{path}.py").is_file() or (each / path / "__init__.py").is_file()]
    with _LOCK:
        sys.path[:0] = map(str, folders)
        try:
            importlib.invalidate_caches()
            if not homes or module.partition(".")[0] == __name__.partition(".")[0]:
                return getattr(importlib.import_module(module), attribute)
            with _modules_of(homes[0], module.partition(".")[0]):
                return getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
            raise SettingError(f"Cannot load {name!r}: {error}. Put the module beside the TOML file.") from error
        finally:
            for each in folders:
                sys.path.remove(str(each))


def _comes_from(home: Path, name: str, module: ModuleType) -> bool:
    places = [vars(module).get("__file__") or "", *(vars(module).get("__path__") or ())]
    top = home / name.partition(".")[0]
    return any(Path(each).resolve().is_relative_to(own) for each in places for own in (top, top.with_suffix(".py")))


@contextmanager
def _modules_of(home: Path, package: str) -> Iterator[None]:
    """Show the import system a folder's own modules in place of those of other folders."""
    foreign = {
        name: module
        for name, module in list(sys.modules.items())
        if any(each.get(name) is module for folder, each in _IMPORTED.items() if folder != home)
        or (name.partition(".")[0] == package and not _comes_from(home, name, module))
    }
    for name in foreign:
        del sys.modules[name]
    sys.modules.update(own := _IMPORTED.setdefault(home, {}))
    before = set(sys.modules)
    try:
        yield
    finally:
        new = {name: sys.modules[name] for name in set(sys.modules) - before}
        own |= {
            name: each for name, each in new.items() if isinstance(each, ModuleType) and _comes_from(home, name, each)
        }
        sys.modules.update(foreign)
