"""A controller as a functional mock-up unit (FMU): FMI 2.0 co-simulation, from the same C runtime."""

import hashlib
import re
import uuid
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..control.controller import Controller
from ..support.files import PathLike, atomic_write
from .c import RUNTIME, Export
from .libraries import libraries
from .literals import GENERATED

OUTCOMES = "0: optimal; 1: a fallback after a lost measurement or a failed solve; 2: too many of those in a row"
CALMING = "0, or the level from 1 to 3 to which the guard against hunting has calmed the loop"
# A limit of this size stands for none, since not every tool takes an infinite value.
NO_LIMIT = 1e30


class _Variable(NamedTuple):
    name: str
    causality: str
    meaning: str
    kind: str
    value_reference: int


def export_fmu(controller: Controller, path: PathLike, *, float32: bool = False) -> Path:
    """Write an FMU with the controller's C sources, and a library for this computer if it has a C compiler.

    With the package `ziglang` installed, it has libraries for Windows, Linux and macOS.

    Its inputs are the measured outputs, the references of the tracked ones, the limits of those that have some, and the
    measured disturbances. Its outputs are the plant's inputs, `status` and `calming`.
    A communication step may be at most the sample time.

    Raises:
        SettingError: As for `export_c`.
        DataError: If the file cannot be written.
    """
    # The file's name makes the symbols differ, for tools that build several units into one program.
    name = f"ddkpc_{re.sub('[^A-Za-z0-9]', '_', Path(path).stem)[:30]}"
    export, model = Export(controller, float32, name), controller.model
    u, d, y = np.split(model.scaling.mean, [model.layout.inputs, model.layout.drivers])
    limits = np.clip([controller.y_min, controller.y_max], -NO_LIMIT, NO_LIMIT)
    starts = np.concatenate([y, y, d, u, u, *limits]).tolist()
    guid = str(uuid.UUID(hashlib.sha256("".join(sorted(export.sources.values())).encode()).hexdigest()[:32]))
    own = f'{GENERATED}#define DDKPC_GUID "{guid}"\n#define DDKPC_NO_LIMIT {NO_LIMIT!r}\n'
    own += f"static const double ddkpc_starts[] = {{{str(starts)[1:-1]}}};\n"
    wrapper = {file.name: file.read_text(encoding="utf-8") for file in (RUNTIME / "fmu").iterdir()}
    sources = dict(sorted((export.sources | export.renamed(wrapper | {"ddkpc_guid.h": own})).items()))
    members: dict[str, str | bytes] = {f"sources/{file}": text for file, text in sources.items()}
    members["modelDescription.xml"] = _description(controller, name, guid, starts, sources)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in (members | libraries(name, sources)).items():
            archive.writestr(member, content)
    return Path(path)


def _variables(controller: Controller) -> list[_Variable]:
    """Return those that the problem has, numbered as in ddkpc_fmu.c."""
    model, problem = controller.model, controller.problem
    tracked = np.isin(range(model.layout.outputs), problem.tracked_outputs)
    limited = np.isfinite([controller.y_min, controller.y_max]).any(axis=0)
    roles = [
        (model.output_names, True, "{}", "input", "The measurement. NaN marks a lost one"),
        (model.output_names, tracked, "{}.reference", "input", "The set point"),
        (model.disturbance_names, True, "{}", "input", "The measured disturbance"),
        (model.input_names, True, "{}", "output", "The plant's input"),
        (model.input_names, True, "{}.start", "parameter", "The input under which the plant rests at the start"),
        (model.output_names, limited, "{}.min", "input", f"The soft lower limit, or {-NO_LIMIT:g} for none"),
        (model.output_names, limited, "{}.max", "input", f"The soft upper limit, or {NO_LIMIT:g} for none"),
    ]
    reals, first = [], 0
    for names, offered, form, causality, meaning in roles:
        for channel in np.flatnonzero(np.broadcast_to(np.array(offered), len(names))).tolist():
            reals.append(_Variable(form.format(names[channel]), causality, meaning, "Real", first + channel))
        first += len(names)
    status = _Variable("status", "output", OUTCOMES, "Integer", 0)
    return [*reals, status, _Variable("calming", "output", CALMING, "Integer", 1)]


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
    variables, taken = add(root, "ModelVariables"), set()
    outputs, initial = (
        add(structure, each) for structure in [add(root, "ModelStructure")] for each in ("Outputs", "InitialUnknowns")
    )
    for place, (title, causality, meaning, kind, value_reference) in enumerate(_variables(controller)):
        title = "".join(each if each.isprintable() else " " for each in title)
        while title in taken:
            title += "_"
        taken.add(title)
        variability = {"input": "continuous", "output": "discrete", "parameter": "fixed"}[causality]
        facts = {"name": title, "causality": causality, "variability": variability, "description": meaning}
        variable = add(variables, "ScalarVariable", facts, valueReference=str(value_reference))
        start = {} if causality == "output" else {"start": repr(starts[value_reference])}
        add(variable, kind, start)
        if causality == "output":
            add(outputs, "Unknown", index=str(place + 1), dependencies="")
            add(initial, "Unknown", index=str(place + 1))
    ElementTree.indent(root)
    description: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    return description
