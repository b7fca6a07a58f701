"""A stored array of another shape is refused, since the C runtime would read beyond it."""

import io
import json
import zipfile

import numpy as np
import pytest
from support import ROOT, analysed_model, curved_model, meal_model, sump_model, tank_model

import casadi_ddkpc as ddkpc

CHANGES = {
    "a row less": lambda array: array[:-1] if array.ndim else array,
    "a column less": lambda array: array[..., :-1] if array.ndim else array,
    "a row more": lambda array: np.concatenate([array, array[-1:]]) if array.ndim else array,
    "one entry": lambda array: array.ravel()[:1],
    "another axis": lambda array: array[None],
    "transposed": lambda array: array.T,
}
# These are sound with any number of rows. Only the header can tell that they have changed.
ANY_LENGTH = ("visited", "excited", "rate", "output_limit", "u_levels")
CONTROLLERS = {
    "online": lambda: ddkpc.design(tank_model(), solver="native", online=ddkpc.Online(60, 3), u_safe=[3, 3]),
    "limits": lambda: ddkpc.design(curved_model(), y_max=[0.5, None], du_max=0.8, price=0.01, y_valid=(-9, 9)),
    "first order": lambda: ddkpc.Controller(tank_model().direct, solver="fastgd", offset_free=True),
    "disturbance": lambda: ddkpc.design(meal_model(), solver="native"),
    "discrete": lambda: ddkpc.design(sump_model(), u_levels=[0, 1], min_hold=3, solver="newton"),
    "intermittent": lambda: ddkpc.design(analysed_model(), solver="native"),
}


def running(controller):
    model = controller.model
    u, d, y = np.split(model.scaling.mean, [model.layout.inputs, model.layout.drivers])
    d = d if len(d) else None
    controller.reset(u, y, d)
    for _ in range(4):
        controller.step(y, y + 0.01, disturbance=d)
    return controller


def arrays_in(entry, keys=()):
    """Yield the keys that lead to each array, and its name."""
    if isinstance(entry, dict) and [*entry] == ["array"]:
        yield keys, entry["array"]
    elif isinstance(entry, dict | list):
        for key, each in entry.items() if isinstance(entry, dict) else enumerate(entry):
            yield from arrays_in(each, (*keys, key))


def opened_although_changed(path, stating_shapes):
    """Return the arrays that `load` takes in another shape, each with its change."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    if not stating_shapes:
        members["header.json"] = json.dumps(header | {"shapes": {}})
    opened, rng = [], np.random.default_rng(0)
    for keys, name in arrays_in(header):
        array = np.load(io.BytesIO(members[name]))
        changes = [each for each in CHANGES if CHANGES[each](array).shape != array.shape]
        for change in rng.permutation(changes)[:2]:
            np.save(changed := io.BytesIO(), CHANGES[change](array))
            with zipfile.ZipFile(damaged := io.BytesIO(), "w") as archive:
                for member, content in (members | {name: changed.getvalue()}).items():
                    archive.writestr(member, content)
            try:
                ddkpc.load(damaged)
            except ddkpc.DataError:
                continue
            opened.append((keys, change))
    return opened


@pytest.mark.parametrize("case", CONTROLLERS)
def test_every_array_is_checked_by_the_header_and_by_its_use(tmp_path, case):
    running(CONTROLLERS[case]()).save(path := tmp_path / "controller.ddkpc")
    ddkpc.load(path)
    assert opened_although_changed(path, stating_shapes=True) == []
    opened = opened_although_changed(path, stating_shapes=False)
    assert [(keys, change) for keys, change in opened if not set(keys) & set(ANY_LENGTH)] == []


@pytest.mark.parametrize("version", [1, 2])
def test_the_arrays_of_older_files_are_checked_too(version):
    opened = opened_although_changed(ROOT / f"tests/stored/controller_v{version}.ddkpc", stating_shapes=False)
    assert [(keys, change) for keys, change in opened if not set(keys) & set(ANY_LENGTH)] == []


@pytest.mark.parametrize(
    "garbled",
    [lambda content: content.replace(b"'shape': (", b"'shape': (("), lambda content: content[:128] + content[127:]],
)
def test_a_garbled_array_is_refused(tmp_path, garbled):
    with (
        zipfile.ZipFile(ROOT / "tests/stored/controller_v1.ddkpc") as sound,
        zipfile.ZipFile(tmp_path / "a", "w") as copy,
    ):
        for name in sound.namelist():
            copy.writestr(name, garbled(sound.read(name)) if name.endswith(".npy") else sound.read(name))
    with pytest.raises(ddkpc.DataError, match="damaged"):
        ddkpc.load(tmp_path / "a")


@pytest.mark.parametrize("victim", ["snapshot", "offset_speed"])
def test_numbers_that_would_fail_at_the_first_step_are_refused(tmp_path, victim):
    running(CONTROLLERS["online"]()).save(tmp_path / "sound")
    with zipfile.ZipFile(tmp_path / "sound") as sound, zipfile.ZipFile(tmp_path / "damaged", "w") as copy:
        members = {name: sound.read(name) for name in sound.namelist()}
        header = json.loads(members["header.json"])
        if victim == "snapshot":
            name = next(name for keys, name in arrays_in(header) if keys[-2:] == ("snapshot", "targets"))
            np.save(huge := io.BytesIO(), 1e200 * np.load(io.BytesIO(members[name])))
            members[name] = huge.getvalue()
        else:
            header["predictor"][victim] = float("nan")
        for name, content in (members | {"header.json": json.dumps(header)}).items():
            copy.writestr(name, content)
    with pytest.raises(ddkpc.DataError, match="damaged"):
        ddkpc.load(tmp_path / "damaged")
