"""The ways to reach a device."""

from .base import Link
from .modbus import ModbusLink
from .mqtt import MqttLink
from .opcua import OpcUaLink
from .own_class import PythonLink
from .serial_line import SerialLink

LINKS: dict[str, type[Link]] = {
    "modbus": ModbusLink,
    "mqtt": MqttLink,
    "opcua": OpcUaLink,
    "python": PythonLink,
    "serial": SerialLink,
}
__all__ = ["LINKS", "Link"]
