"""The operator's page in headless Chromium, and its server with plain requests. The loop runs in a thread."""

import http.client
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM, chromium, enter
from devices import Device, Heater, wait_for
from playwright.sync_api import expect

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.rig.operation import Operation
from casadi_ddkpc.rig.suitability import controller_on

NAME = "<img src=x onerror=alert(1)> temp"
expect.set_options(timeout=60_000)


@contextmanager
def operated(folder, model_path, shadow=False, **settings):
    """Yield the running operation, the page's address, and the future of its summary."""
    model = replace(ddkpc.load(model_path), names=("heater", NAME))
    channels = {"inputs": {"heater": {"min": 0, "max": 90, "safe": 1}}, "outputs": {NAME: {"key": "temp"}}}
    described = rig.Rig({"dt": 0.02, "link": {"type": "python", "class": lambda: Heater(folder)}, **channels})
    files = {"log": folder / "run.csv", "save": None, "save_every": 60}
    flags = {"shadow": shadow, "resume": True, "progress": False, "web": True}
    run = Operation(*controller_on(described, model, solver="native", **settings), 50, None, **files, **flags)
    with ThreadPoolExecutor(1) as pool:
        summary = pool.submit(run.run)
        try:
            wait_for(lambda: run.summary.messages or summary.done())
            yield run, re.search(r"http://\S+", run.summary.messages[0])[0], summary
        finally:
            run.source = lambda seconds: 1 / 0
            with suppress(ZeroDivisionError):
                summary.result()


@pytest.mark.skipif(not CHROMIUM, reason="no Chromium")
def test_an_operator_changes_the_set_point_goes_to_manual_and_back_and_stops(tmp_path, heater_model):
    device, hosts = Device("python", tmp_path), set()
    with operated(tmp_path, heater_model, y_max=70) as (run, address, summary), chromium() as browser:
        page = browser.new_page()
        page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        page.goto(address)
        expect(page.locator("#output-0-trend .legendtext")).to_have_text(
            ["measured", "set point", "predicted", "limits"]
        )
        expect(page.get_by_role("heading", name=NAME)).to_be_visible()
        assert page.locator("main img").count() == 0

        for key, text, answer in (
            ("reference-0", "900", "far outside"),
            ("pace-0", "0,5", "pace 0.5"),
            ("reference-0", "60", "set point 60"),
        ):
            enter(page, key, text)
            expect(page.locator("#messages")).to_contain_text(answer)
        wait_for(lambda: device.seen()[1][-30:] == pytest.approx([60] * 30, abs=0.3))
        page.click("#manual")
        for text, answer in (("95", "from 0 to 90"), ("20", "manual value 20")):
            enter(page, "input-0", text)
            expect(page.locator("#messages")).to_contain_text(answer)
        device.wait_for_writes(80)
        page.click("#automatic")
        wait_for(lambda: device.seen()[1][-1] == pytest.approx(60, abs=0.3))
        page.click("#stop")
        expect(page.locator("#status")).to_have_text("ended with the safe inputs")
        assert (summary.result().safe, device.seen()[0][-1]) == (True, 1)
    assert hosts == {urlsplit(address).netloc}
    assert run.controller.R_delta == pytest.approx(4 * ddkpc.design(ddkpc.load(heater_model)).R_delta)

    rows = pd.read_csv(tmp_path / "run.csv")
    changes = rows["change"].dropna()
    assert [each.split()[0] for each in changes] == [
        "refused:",
        "pace",
        "set",
        "manual",
        "refused:",
        "manual",
        "automatic",
        "stop",
    ]
    moves = rows["heater"].diff()[changes.index[changes.isin(["manual", "automatic"])]]
    assert moves.tolist() == [0, pytest.approx(0, abs=7)]


def ask(address, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    try:
        connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"} | headers)
        return connection.getresponse().status
    finally:
        connection.close()


def stop_request(address):
    """Return the path and the body that the Stop button sends."""
    path, connection = urlsplit(address).path, http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", f"{path}_dash-dependencies")
    callback = next(each for each in json.load(connection.getresponse()) if each["inputs"][0]["id"] == "stop")
    connection.close()
    inputs = [{"id": "stop", "property": "n_clicks", "value": 1}]
    body = {"output": callback["output"], "outputs": [], "inputs": inputs, "changedPropIds": ["stop.n_clicks"]}
    return f"{path}_dash-update-component", json.dumps(body)


def test_strangers_change_nothing_and_control_outlives_the_server(tmp_path, heater_model):
    device = Device("python", tmp_path)
    with operated(tmp_path, heater_model) as (run, address, summary):
        path, stop = stop_request(address)
        refused = [
            ask(address, "/"),
            ask(address, "/_dash-update-component", stop),
            ask(address, "/x" + path[1:], stop),
            ask(address, path, stop, Origin="http://other.invalid"),
            ask(address, path, stop, Origin="null"),
            ask(address, path, stop, Host="other.invalid"),
        ]
        assert (refused, urlsplit(address).hostname) == ([403] * 6, "127.0.0.1")

        run._page._server.kill()
        wait_for(lambda: "started again" in run.summary.messages[-1])
        device.wait_for_writes(10)
        assert not summary.done()

        def is_back():
            with suppress(ConnectionError):
                return ask(address, path, stop) < 300

        wait_for(is_back)
        assert summary.result().safe
    assert np.isfinite(pd.read_csv(tmp_path / "run.csv")["heater"]).all()


def test_a_shadow_run_ends_without_an_alarm(tmp_path, heater_model):
    device = Device("python", tmp_path)
    with operated(tmp_path, heater_model, shadow=True) as (run, address, summary):
        wait_for(lambda: run.summary.samples)
        ask(address, *stop_request(address))
        assert not summary.result().safe
    assert (run._page._ending, device.seen()[0]) == ("ended, and left the plant to its own control", [])


def test_a_port_that_is_taken_leaves_the_plant_alone(tmp_path, heater_model):
    device = Device("python", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ddkpc.SettingError, match="another port"):
        rig.operate(device.rig, heater_model, web=taken.getsockname()[1], solver="native")
    assert device.seen()[0] == []
