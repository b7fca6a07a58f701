import tomllib

import pytest
from devices import rig_file

import casadi_ddkpc as ddkpc
from casadi_ddkpc.rig import Rig


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("modbus", "safe = 1", "", r"\[inputs.heater\]: The key 'safe' is missing"),
        ("modbus", "safe = 1", "safe = 95", "must lie from min to max"),
        ("modbus", "safe = 1", "safe = nan", "finite"),
        ("modbus", "max = 90", "max = 900", "holds whole numbers from 0 to 65535"),
        ("modbus", "register = 1", "register = 0", "overlap"),
        ("modbus", "register = 0", "register = 0\ntype = 'float32'", "overlap"),
        ("modbus", "register = 0", "register = 0\ntable = 'input'", "Only holding"),
        ("modbus", "register = 1", "regster = 1", "Did you mean 'register'"),
        ("modbus", "[-20, 200]", "[-20, 600]", "neither signed nor unsigned"),
        ("modbus", "[0, 100]", "[100, 0]", "a low and a higher"),
        ("modbus", "[0, 100]", "100", "a low and a higher"),
        ("modbus", "127.0.0.1:1", "127.0.0.1:port", "host:port"),
        ("modbus", "'modbus'", "'profibus'", "link type"),
        ("modbus", "dt = 0.02", "dt = 0", "dt must be"),
        ("modbus", "outputs.temp", "outputs.heater", "Two channels"),
        ("opcua", "127.0.0.1", "me:secret@127.0.0.1", "DDKPC_OPCUA_USER"),
        ("opcua", "ns=2;s=temp", "temp", "not a node"),
        ("opcua", "[link]", "[link]\npolicy = 'Basic256Sha256'", "go together"),
        ("serial", "outputs.temp", "outputs.'temp 1'", "one word"),
        ("python", 'class = "devices:Heater"', "", "'class' is missing"),
    ],
)
def test_a_mistake_in_the_rig_file_is_named_before_any_device_is_touched(kind, old, new, message):
    text = rig_file(kind, "127.0.0.1:1")
    Rig(tomllib.loads(text))
    with pytest.raises(ddkpc.SettingError, match=message):
        Rig(tomllib.loads(text.replace(old, new)))
