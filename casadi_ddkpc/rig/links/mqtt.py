"""A device that publishes its readings to an MQTT broker, and subscribes to its inputs there."""

import json
import math
import os
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...support import clock
from ...support.checks import flag, positive
from ...support.errors import LinkError, SettingError
from ...support.tables import table
from ..channels import Channel
from .base import NOT_GIVEN, Link, Reading, host_and_port, library, number, text

USER, PASSWORD = "DDKPC_MQTT_USER", "DDKPC_MQTT_PASSWORD"
ONLINE, OFFLINE = "online", "offline"
PORTS = {False: 1883, True: 8883}
CONNECT_SECONDS = 5.0
# The broker sends the last will after one and a half times this many seconds without a sign of life.
KEEPALIVE_SECONDS = 2
# In samples: the default of `max_age`, which lets a device that publishes once per sample be a little late.
FRESH_SAMPLES = 2
POLL_SECONDS = 0.01
LONGEST_PAYLOAD = 100_000
WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class Place(NamedTuple):
    """A topic, and the key within its JSON object if it has one."""

    topic: str
    field: str | None


class Message(NamedTuple):
    """The latest one on a topic, and when it came."""

    payload: bytes
    moment: float
    is_retained: bool


class MqttLink(Link):
    """paho's client runs in a thread of its own. Each connection is a new session, so no old input is ever sent again.

    Args:
        address: "host:port", or "host" for the usual port.
        status_topic: Where the device learns whether it is being controlled.
        max_age: The seconds for which a message counts as a reading.
        tls, ca_certificate: Whether to encrypt, and the authority to trust in place of the system's.
    """

    channel_keys = ("topic", "field")

    def __init__(
        self,
        address: str,
        status_topic: str = "ddkpc/status",
        max_age: float | None = None,
        tls: bool = False,
        ca_certificate: str | None = None,
        *,
        timeout: float,
        folder: Path,
        dt: float,
    ) -> None:
        if "@" in text("address", address, "broker:1883"):
            raise SettingError(f"Take the user and password out of address, and set {USER} and {PASSWORD}.")
        self._authority = None if ca_certificate is None else folder / text("ca_certificate", ca_certificate, "ca.pem")
        if self._authority and not self._authority.is_file():
            raise SettingError(f"There is no file {self._authority}. Correct ca_certificate.")
        self._tls = flag("tls", tls) or self._authority is not None
        self._address = host_and_port(address, PORTS[self._tls], '"host:port"')
        self._name = f"MQTT broker at {address}"
        self._status_topic = _topic("status_topic", status_topic)
        self._max_age = max(FRESH_SAMPLES * dt, timeout) if max_age is None else positive("max_age", max_age)
        self._timeout = timeout
        self._places: dict[Channel, Place] = {}
        self._messages: dict[str, Message] = {}
        self._delivered: dict[Channel, Message] = {}
        self._client: Any = None
        self._has_will = False
        self._last_write = -math.inf

    def add(self, channel: Channel) -> None:
        keys = table(channel.place, required=["topic"])
        place = Place(_topic("topic", keys["topic"]), text("field", keys["field"], "temp") if "field" in keys else None)
        if place.topic == self._status_topic:
            raise SettingError("Its topic is the status_topic. Correct one.")
        for other, taken in self._places.items():
            are_fields = channel.written and other.written and place != taken and place.field and taken.field
            if taken.topic == place.topic and (channel.written or other.written) and not are_fields:
                raise SettingError(f"Its topic is also that of '{other.name}'. Correct one.")
        self._places[channel] = place

    def open(self) -> None:
        if self._client is not None:
            if not self._client.is_connected():
                raise LinkError(f"the connection to the {self._name} is lost")
            return
        self._client = self._new_client()
        self._connect(self._client)
        if self._has_will:
            self._publish({self._status_topic: ONLINE}, retain=True)

    def _new_client(self) -> Any:
        mqtt = library("paho.mqtt.client")
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.connect_timeout = self._timeout if self._has_will else CONNECT_SECONDS
        if USER in os.environ:
            client.username_pw_set(os.environ[USER], os.environ.get(PASSWORD))
        if self._has_will:
            client.will_set(self._status_topic, OFFLINE, qos=1, retain=True)
        client.on_message = self._take
        return client

    def _connect(self, client: Any) -> None:
        """Return once the broker has accepted the connection and the subscriptions."""
        topics = sorted({place.topic for each, place in self._places.items() if not each.written})
        answered, refusals = threading.Event(), []

        def connected(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
            if reason.is_failure:
                refusals.append(f"{reason}; set {USER} and {PASSWORD}")
                answered.set()
            else:
                client.subscribe([(each, 0) for each in topics])

        def subscribed(_client: Any, _data: Any, _number: int, reasons: list[Any], _properties: Any) -> None:
            pairs = zip(topics, reasons, strict=False)
            refusals.extend(f"{topic!r} may not be read" for topic, reason in pairs if reason.is_failure)
            answered.set()

        client.on_connect, client.on_subscribe = connected, subscribed
        try:
            if self._tls:
                client.tls_set(self._authority and str(self._authority))
            client.connect(*self._address, KEEPALIVE_SECONDS)
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, ValueError) as error:
            raise LinkError(f"cannot connect to the {self._name}: {error}") from error
        client.loop_start()
        if not answered.wait(max(CONNECT_SECONDS, self._timeout)) or refusals:
            raise LinkError(f"{self._name}: {refusals[0] if refusals else 'no answer'}")

    def _take(self, _client: Any, _data: Any, message: Any) -> None:
        self._messages[message.topic] = Message(message.payload[:LONGEST_PAYLOAD], clock.now(), bool(message.retain))

    def await_readings(self) -> None:
        awaited = [each for each in self._places if not (each.written or each.intermittent)]
        deadline = clock.now() + max(self._max_age, 1.0)
        while clock.now() < deadline and any(isinstance(self._latest(each), str) for each in awaited):
            time.sleep(POLL_SECONDS)

    def close(self) -> None:
        if self._client is not None and self._has_will:
            try:
                self._publish({self._status_topic: OFFLINE}, retain=True)
            except LinkError:
                # Leaving in good order would cancel the last will.
                with suppress(OSError, AttributeError):
                    self._client.socket().shutdown(socket.SHUT_RDWR)
        self._disconnect()

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        with suppress(Exception):
            client.disconnect()

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        return [self._reading(each) for each in channels]

    def _reading(self, channel: Channel) -> Reading:
        message = self._latest(channel)
        if isinstance(message, str):
            return NOT_GIVEN if channel.intermittent or channel.role == "readback" else message
        if channel.intermittent:
            if self._delivered.get(channel) is message:
                return NOT_GIVEN
            self._delivered[channel] = message
        return _value(message.payload, self._places[channel].field)

    def _latest(self, channel: Channel) -> Message | str:
        """Return the message that counts as a channel's reading, or why there is none."""
        topic = self._places[channel].topic
        message = self._messages.get(topic)
        if channel.written:  # Our own message says nothing of the device.
            return NOT_GIVEN
        if message is None:
            return f"no message has come on {topic!r}"
        if channel.role == "references":  # A set point holds until another comes.
            return message
        if message.is_retained:
            return f"only a retained message has come on {topic!r}, which may be of any age"
        if clock.now() > message.moment + self._max_age:
            return f"no message has come on {topic!r} for {self._max_age:g} s"
        if channel.role == "readback" and message.moment < self._last_write:
            return NOT_GIVEN
        return message

    def write(self, raw: Mapping[Channel, Any]) -> None:
        if not self._has_will:
            # A run that only reads, or never starts, must not tell the device that control has ended.
            self._disconnect()
            self._has_will = True
            self.open()
        payloads: dict[str, Any] = {}
        for channel, value in raw.items():
            topic, field = self._places[channel]
            # Many devices take 1 for a switch, but not 1.0.
            plain = int(value) if float(value).is_integer() else value
            payloads[topic] = plain if field is None else payloads.get(topic, {}) | {field: plain}
        self._last_write = clock.now()
        self._publish({topic: json.dumps(each) for topic, each in payloads.items()}, retain=False)

    def _publish(self, payloads: Mapping[str, str], *, retain: bool) -> None:
        """Return once the broker has confirmed all."""
        deadline = clock.now() + self._timeout
        try:
            for sent in [self._client.publish(*each, qos=1, retain=retain) for each in payloads.items()]:
                sent.wait_for_publish(max(deadline - clock.now(), POLL_SECONDS))
                if not sent.is_published():
                    raise LinkError(f"{self._name}: no answer in {self._timeout:g} s")
        except (RuntimeError, ValueError) as error:
            raise LinkError(f"{self._name}: {error}") from error


def _topic(key: str, value: Any) -> str:
    if set(text(key, value, "plant/temp")) & set("+#\0"):
        raise SettingError(f"{key} must name one topic, without + or #, but is {value!r}.")
    return str(value)


def _value(payload: bytes, field: str | None) -> Reading:
    found: Any = payload.decode("utf-8", "replace").strip()
    if field is not None:
        try:
            found = json.loads(found)[field]
        except (ValueError, LookupError, TypeError, RecursionError):
            return f"{found!r:.40} is no JSON object with the field {field!r}"
    return number(WORDS.get(found.lower(), found) if isinstance(found, str) else found)
