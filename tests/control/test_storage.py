import copy
import io
import json
import multiprocessing
import os
import zipfile
from concurrent.futures import ProcessPoolExecutor
from itertools import zip_longest

import numpy as np
import pytest
from support import (
    EXACT,
    FORMS,
    RAW,
    RELAXED,
    ROOT,
    drive,
    in_form,
    loaded_log,
    loaded_model,
    pendulum_controller,
    pendulum_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian, Linear, Matern52, Polynomial
from casadi_ddkpc.plants import Pendulum

QUERY = (np.ones(3), np.full(3, 0.2), np.arange(8.0))
STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": None},
        {"kernel": Matern52(9.0) * Polynomial(2, 9.0) + Linear(), "gamma": 0.1},
        {"kernel": Gaussian(9.0), **RAW},
    ],
)
def test_a_predictor_comes_back_whole(tmp_path, settings):
    model = pendulum_model(**settings)
    model.save(tmp_path / "model.ddkpc")
    loaded = ddkpc.load(tmp_path / "model.ddkpc")
    assert (loaded.kernel, loaded.names, loaded.dt, loaded.layout) == (
        model.kernel,
        model.names,
        model.dt,
        model.layout,
    )
    np.testing.assert_allclose(loaded.predict(*QUERY), model.predict(*QUERY), atol=1e-9)
    np.testing.assert_array_equal(loaded.interval(), model.interval())
    np.testing.assert_allclose(loaded.direct.predict(*QUERY), model.direct.predict(*QUERY), atol=1e-9)
    assert (loaded.form, loaded.offset_speed) == (model.form, model.offset_speed)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_a_controller_saved_or_copied_in_mid_run_continues_alike(tmp_path, solver, form):
    settings = {"offset_free": True, "online": ddkpc.Online(60, 10), "moves": [1, 1, 2, 2], "price": 0.01}
    controller, plant = pendulum_controller(solver, in_form(pendulum_model(), form), **settings), Pendulum(gain=0.75)
    _, y = drive(controller, plant, plant.reset(), [0.5] * 20 + [-0.4] * 14)
    controller.update(u_max=9.0)
    controller.save(tmp_path / "controller.ddkpc")
    others = [ddkpc.load(tmp_path / "controller.ddkpc"), copy.deepcopy(controller)]
    # Rounding can make a relaxed solver stop an iteration sooner, within its own tolerance.
    tolerance = 1e-3 if solver in RELAXED else 1e-6
    for step, goal in enumerate([-0.4] * 10 + [0.6] * 25):
        measured = y if step else np.nan
        u = controller.step(measured, goal)
        np.testing.assert_allclose([other.step(measured, goal) for other in others], [u, u], atol=tolerance)
        y = plant.step(u)
    assert others[0].adaptation.counts == controller.adaptation.counts


def test_a_controller_works_in_another_process():
    controller = pendulum_controller("ipopt", offset_free=True)
    controller.step(0.0, 0.3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(controller.step, 0.02, 0.3).result() == pytest.approx(controller.step(0.02, 0.3), abs=1e-9)


def test_measured_disturbances_are_stored(tmp_path):
    loaded_model().save(tmp_path / "model.ddkpc")
    found = ddkpc.load(tmp_path / "model.ddkpc").predict_windows(loaded_log())[0]
    np.testing.assert_allclose(found, loaded_model().predict_windows(loaded_log())[0], atol=1e-8)


@pytest.mark.parametrize("interrupted", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
def test_an_interrupted_save_leaves_the_old_file_whole(tmp_path, monkeypatch, interrupted):
    path = tmp_path / "file.ddkpc"
    pendulum_model().save(path)
    before = path.read_bytes()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(interrupted, interrupt)
    with pytest.raises(KeyboardInterrupt):
        pendulum_controller().save(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["file.ddkpc"]


def rewritten(path, change):
    with zipfile.ZipFile(STORED / "controller_v1.ddkpc") as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        for name, content in (members | change(members)).items():
            new.writestr(name, content)
    return path


def test_a_newer_file_says_to_upgrade(tmp_path):
    path = rewritten(
        tmp_path / "new", lambda old: {"header.json": json.dumps(json.loads(old["header.json"]) | {"version": 99})}
    )
    with pytest.raises(ddkpc.DataError, match=r"version 99.*Upgrade"):
        ddkpc.load(path)


def test_a_pickled_array_is_not_loaded(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    with pytest.raises(ddkpc.DataError, match="array of object"):
        ddkpc.load(rewritten(tmp_path / "pickle", lambda _: {"0.npy": pickled.getvalue()}))


def test_cut_foreign_and_missing_files_are_refused(tmp_path):
    whole, path, foreign = (STORED / "controller_v1.ddkpc").read_bytes(), tmp_path / "bad", io.BytesIO()
    np.savez(foreign, a=1)
    flipped = whole[: len(whole) // 2] + bytes(300) + whole[len(whole) // 2 + 300 :]
    for content in [b"u,y\n1,2\n", foreign.getvalue(), flipped, *(whole[:size] for size in range(0, len(whole), 997))]:
        path.write_bytes(content)
        with pytest.raises(ddkpc.DataError, match="not a casadi-ddkpc file"):
            ddkpc.load(path)
    with pytest.raises(ddkpc.DataError, match="Cannot read"):
        ddkpc.load(tmp_path / "absent")


def test_code_is_not_saved(tmp_path):
    with pytest.raises(ddkpc.UsageError, match="extra_cost"):
        pendulum_controller("ipopt", extra_cost=lambda symbols: symbols.u[0] ** 2).save(tmp_path / "file")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_files_of_every_format_version_still_open(version):
    """The files and what they gave when they were written must never be regenerated."""
    expected = json.loads((STORED / f"expected_v{version}.json").read_text())
    model, controller = (ddkpc.load(STORED / f"{kind}_v{version}.ddkpc") for kind in ("predictor", "controller"))
    prediction = model.predict(*expected["query"], **expected.get("query_disturbances", {}))
    np.testing.assert_allclose(prediction, expected["prediction"], atol=1e-7)
    samples = zip_longest(expected["y"], expected.get("d", []))
    errors = np.abs([controller.step(y, 0.4, disturbance=d) for y, d in samples] - np.array(expected["u"]))
    # The chain of version 2 takes a snapshot in its fourth step. The stored inputs come from one on all its entries.
    assert errors[: 3 if version == 2 else None].max() < 1e-5
    assert errors.max() < 1e-4


def test_a_file_of_version_3_with_curves_still_opens():
    expected = json.loads((STORED / "expected_v3_curves.json").read_text())
    model = ddkpc.load(STORED / "predictor_v3_curves.ddkpc")
    assert list(model.curves) == ["u1", "y1"]
    np.testing.assert_allclose(model.predict(*expected["query"]), expected["prediction"], atol=1e-7)
