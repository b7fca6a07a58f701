"""A controller as a functional mock-up unit (FMU): FMI 2.0 co-simulation, from the same C runtime."""

import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
import uuid
import warnings
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..control.controller import Controller
from ..support.errors import DDKPCWarning
from ..support.files import PathLike, atomic_write
from .c import RUNTIME, Export
from .literals import GENERATED

# For each system: the standard's name for it, and the ending of its libraries.
PLATFORMS = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("win", ".dll")}
OUTCOMES = "0: optimal; 1: a fallback after a lost measurement or a failed solve; 2: too many of those in a row"
CALMING = "0, or the level from 1 to 3 to which the guard against hunting has calmed the loop"


def export_fmu(controller: Controller, path: PathLike, *, float32: bool = False) -> Path:
    """Write an FMU with the controller's C sources, and a library for this computer if it has a C compiler.

    Its inputs are the measured outputs, their references and the measured disturbances. Its outputs are the plant's
    inputs, `status` and `calming`. A communication step may be at most the sample time.

    Raises:
        SettingError: As for `export_c`.
        DataError: If the file cannot be written.
    """
    # The file's name makes the symbols differ, for tools that build several units into one program.
    name = f"ddkpc_{re.sub('[^A-Za-z0-9]', '_', Path(path).stem)[:30]}"
    export, model = Export(controller, float32, name), controller.model
    u, d, y = np.split(model.scaling.mean, [model.layout.inputs, model.layout.drivers])
    starts = np.concatenate([y, y, d, u, u]).tolist()
    guid = str(uuid.UUID(hashlib.sha256("".join(sorted(export.sources.values())).encode()).hexdigest()[:32]))
    own = f'{GENERATED}#define DDKPC_GUID "{guid}"\nstatic const double ddkpc_starts[] = {{{str(starts)[1:-1]}}};\n'
    wrapper = (RUNTIME / "fmu/ddkpc_fmu.c").read_text(encoding="utf-8")
    sources = dict(sorted((export.sources | export.renamed({"ddkpc_guid.h": own, "ddkpc_fmu.c": wrapper})).items()))
    members: dict[str, str | bytes] = {f"sources/{file}": text for file, text in sources.items()}
    members["modelDescription.xml"] = _description(controller, name, guid, starts, sources)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in (members | _library(name, sources)).items():
            archive.writestr(member, content)
    return Path(path)


def _description(controller: Controller, name: str, guid: str, starts: list[float], sources: dict[str, str]) -> bytes:
    model, add = controller.model, ElementTree.SubElement
    facts = {"fmiVersion": "2.0", "modelName": name, "guid": guid, "generationTool": "casadi-ddkpc"}
    root = ElementTree.Element("fmiModelDescription", facts)
    abilities = {"canHandleVariableCommunicationStepSize": "true", "canNotUseMemoryManagementFunctions": "true"}
    files = add(add(root, "CoSimulation", abilities, modelIdentifier=name), "SourceFiles")
    for file in sources:
        if file.endswith(".c"):
            add(files, "File", name=file)
    add(root, "DefaultExperiment", startTime="0", stepSize=repr(model.dt or 1.0))
    roles = [
        (model.output_names, "{}", "input", "The measurement. NaN marks a lost one"),
        (model.output_names, "{}.reference", "input", "The set point"),
        (model.disturbance_names, "{}", "input", "The measured disturbance"),
        (model.input_names, "{}", "output", "The plant's input"),
        (model.input_names, "{}.start", "parameter", "The input under which the plant rests at the start"),
    ]
    reals = [(form.format(each), causality, meaning) for names, form, causality, meaning in roles for each in names]
    variables, taken = add(root, "ModelVariables"), set()
    outputs, initial = (
        add(structure, each) for structure in [add(root, "ModelStructure")] for each in ("Outputs", "InitialUnknowns")
    )
    for place, (title, causality, meaning) in enumerate(
        [*reals, ("status", "output", OUTCOMES), ("calming", "output", CALMING)]
    ):
        title = "".join(each if each.isprintable() else " " for each in title)
        while title in taken:
            title += "_"
        taken.add(title)
        variability = {"input": "continuous", "output": "discrete", "parameter": "fixed"}[causality]
        facts = {"name": title, "causality": causality, "variability": variability, "description": meaning}
        variable = add(variables, "ScalarVariable", facts, valueReference=str(place % len(reals)))
        start = {} if causality == "output" else {"start": repr(starts[place])}
        add(variable, "Real" if place < len(reals) else "Integer", start)
        if causality == "output":
            add(outputs, "Unknown", index=str(place + 1), dependencies="")
            add(initial, "Unknown", index=str(place + 1))
    ElementTree.indent(root)
    description: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    return description


def _library(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """Return the compiled library under its path in the unit, or warn that there is none."""
    system, ending = PLATFORMS.get(sys.platform, (sys.platform, ".so"))
    with tempfile.TemporaryDirectory() as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, encoding="utf-8")
        line = [
            *shlex.split(os.environ.get("CC") or "cc"),
            "-std=c99",
            "-O2",
            "-shared",
            "-fPIC",
            "-fvisibility=hidden",
        ]
        line += [*(each for each in sources if each.endswith(".c")), "-lm", "-o", "library"]
        try:
            subprocess.run(line, cwd=folder, check=True, capture_output=True)
            built = next(Path(folder).glob("library*")).read_bytes()
        except (OSError, subprocess.CalledProcessError) as error:
            cause = (
                "The C compiler failed"
                if isinstance(error, subprocess.CalledProcessError)
                else "There is no C compiler"
            )
            warnings.warn(
                f"{cause}, so the FMU holds only its sources. Set CC to one, or let the importing tool build it.",
                DDKPCWarning,
                stacklevel=3,
            )
            return {}
    return {f"binaries/{system}{platform.architecture()[0][:2]}/{name}{ending}": built}
