"""The MQTT link against a real broker, with the test as the device."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import paho.mqtt.client as paho
import pytest
from devices import MOSQUITTO, Device, free_port, start_broker, wait_for

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.rig.connection import Connection

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="no broker")
HEATER = {"topic": "plant/set", "field": "heater", "min": 0, "max": 90, "safe": 0}


class Peer:
    """Another client, which keeps all messages."""

    def __init__(self, port):
        self.port, self.messages, self.client = port, [], paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _client, _data, each: self.messages.append((each.topic, each.payload.decode()))
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#")
        self.client.loop_start()
        self.publish("hello", "")

    def publish(self, topic, payload, retain=False):
        count = len(self.on(topic))
        self.client.publish(topic, payload, retain=retain)
        wait_for(lambda: len(self.on(topic)) > count)

    def on(self, topic):
        return [payload for each, payload in self.messages if each == topic]

    def described(self, max_age=5, **tables):
        link = {"type": "mqtt", "address": f"127.0.0.1:{self.port}", "max_age": max_age, "timeout": 2}
        return rig.Rig(
            {"dt": 0.1, "link": link, "inputs": {"heater": HEATER}, "outputs": {"temp": {"topic": "t"}}} | tables
        )


@pytest.fixture
def peer(tmp_path):
    broker = start_broker(tmp_path, port := free_port())
    peer = Peer(port)
    yield peer
    peer.client.disconnect()
    broker.kill()
    broker.wait()


def test_a_retained_message_is_no_reading_and_a_run_that_cannot_start_publishes_nothing(peer):
    peer.publish("t", "44", retain=True)
    with pytest.raises(rig.LinkError, match="only a retained message"):
        rig.experiment(peer.described(max_age=0.2), 5)
    peer.publish("bye", "")
    assert [topic for topic, _ in peer.messages] == ["hello", "t", "bye"]


def test_a_reading_goes_stale_and_a_set_point_does_not(peer):
    peer.publish("goal", "55", retain=True)
    described = peer.described(max_age=0.5, references={"temp": {"topic": "goal"}})
    connection, channels = Connection(described), described.read_channels[1:]
    connection.read(channels)
    wait_for(lambda: peer.publish("t", " 44.5\n") or connection.read(channels).tolist() == [44.5, 55])
    time.sleep(0.55)
    np.testing.assert_array_equal(connection.read(channels), [np.nan, 55])
    assert connection.faults == {"temp": "no message has come on 't' for 0.5 s"}
    connection.close()


def test_json_fields_words_and_each_message_of_an_analyser_once(peer):
    outputs = {name: {"topic": "state", "field": name} for name in ("temp", "door", "lost")}
    outputs["lab"] = {"topic": "lab", "intermittent": True}
    fan = HEATER | {"field": "fan"}
    connection = Connection(described := peer.described(inputs={"heater": HEATER, "fan": fan}, outputs=outputs))
    connection.write(np.array([12.5, 1.0]))
    peer.publish("state", json.dumps({"temp": 21.5, "door": "ON", "lost": None}))
    for _ in range(2):
        peer.publish("lab", "3")
        wait_for(lambda: connection.read(described.outputs)[-1] == 3)
        np.testing.assert_array_equal(connection.read(described.outputs), [21.5, 1, np.nan, np.nan])
    connection.close()
    wait_for(lambda: peer.on("ddkpc/status") == ["online", "offline"])
    assert peer.on("plant/set") == ['{"heater": 12.5, "fan": 1}']


def test_the_last_will_tells_the_device_that_the_computer_has_died(tmp_path, heater_model):
    with Device("mqtt", tmp_path) as device:
        peer = Peer(device.port)
        line = [sys.executable, "-m", "casadi_ddkpc", "operate", device.rig, heater_model, "--solver", "native"]
        with subprocess.Popen(line, stdin=subprocess.DEVNULL) as process:
            try:
                device.wait_for_writes(3)
            finally:
                process.send_signal(signal.SIGKILL)
        wait_for(lambda: peer.on("ddkpc/status")[-2:] == ["online", "offline"])
        peer.client.disconnect()


def test_a_broker_that_wants_credentials_is_one_clear_error(tmp_path):
    broker = start_broker(tmp_path, port := free_port(), "allow_anonymous false")
    content = {"dt": 1, "link": {"type": "mqtt", "address": f"127.0.0.1:{port}"}, "inputs": {"heater": HEATER}}
    try:
        with pytest.raises(rig.LinkError, match="DDKPC_MQTT_PASSWORD"):
            rig.experiment(rig.Rig(content | {"outputs": {"temp": {"topic": "t"}}}), 5)
    finally:
        broker.kill()
        broker.wait()
    for topic, message in (("plant/#", "without . or #"), ("plant/set", "also that of 'heater'")):
        with pytest.raises(ddkpc.SettingError, match=message):
            rig.Rig(content | {"outputs": {"temp": {"topic": topic}}})
