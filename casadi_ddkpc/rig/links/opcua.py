"""An OPC UA server."""

import asyncio
import os
import threading
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ...support.errors import LinkError, SettingError
from ...support.tables import choice, table
from ..channels import Channel
from .base import Link, Reading, WriteRefused, library, number, text

POLICIES = {
    "None": None,
    "Basic256Sha256": "SecurityPolicyBasic256Sha256",
    "Aes128Sha256RsaOaep": "SecurityPolicyAes128Sha256RsaOaep",
    "Aes256Sha256RsaPss": "SecurityPolicyAes256Sha256RsaPss",
}
KINDS = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"}
KINDS |= {f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}
USER, PASSWORD, KEY_PASSWORD = (f"DDKPC_OPCUA_{each}" for each in ("USER", "PASSWORD", "KEY_PASSWORD"))
CONNECT_SECONDS = 5.0
# A PLC has few sessions, so one that a broken connection leaves behind must not last long.
SESSION_MILLISECONDS = 30_000
# In seconds. A server works on several requests at once, so a slow write can land after later ones.
SLOWEST_WRITE = 10.0


class OpcUaLink(Link):
    """asyncua's client runs in a thread of its own, which keeps the session alive between slow samples.

    Args:
        policy, mode: The security of the channel. Any policy but "None" needs `certificate` and `private_key`.
        server_certificate: The one server to trust. Without it, the server's own word is taken.
    """

    channel_keys = ("node",)
    longest_delay = SLOWEST_WRITE

    def __init__(
        self,
        address: str,
        policy: str = "None",
        mode: str = "SignAndEncrypt",
        certificate: str | None = None,
        private_key: str | None = None,
        server_certificate: str | None = None,
        *,
        timeout: float,
        folder: Path,
    ) -> None:
        if "@" in text("address", address, "opc.tcp://plc:4840"):
            raise SettingError(f"Take the user and password out of address, and set {USER} and {PASSWORD}.")
        self._address, self._timeout = address if "://" in address else f"opc.tcp://{address}", timeout
        self._policy = choice("policy", policy, POLICIES)
        self._mode = choice("mode", mode, {each: each for each in ("Sign", "SignAndEncrypt")})
        given = {"certificate": certificate, "private_key": private_key, "server_certificate": server_certificate}
        self._files = {key: folder / text(key, name, "file.der") for key, name in given.items() if name is not None}
        if bool(self._policy) != bool(self._files) or (self._policy and not (certificate and private_key)):
            raise SettingError('A policy such as "Basic256Sha256", a certificate and a private_key go together.')
        for key, path in self._files.items():
            if not path.is_file():
                raise SettingError(f"There is no file {path}. Correct {key}.")
        self._ua = library("asyncua.ua")
        self._given_ids: dict[Channel, Any] = {}
        self._ids: dict[Channel, Any] = {}
        self._read_only: set[Channel] = set()
        self._types: dict[Channel, Any] = {}
        self._client: Any = None
        self._loop: asyncio.AbstractEventLoop | None = None

    def add(self, channel: Channel) -> None:
        name = text("node", table(channel.place, required=["node"])["node"], "ns=2;s=Temperature")
        try:
            node = self._ua.NodeId.from_string(name)
        except self._ua.UaError:
            raise SettingError(f'{name!r} is not a node\'s id, such as "ns=2;s=Temperature" or "ns=2;i=7".') from None
        _refuse_shared(channel, node, self._given_ids)
        self._given_ids[channel] = node

    def is_read_only(self, channel: Channel) -> bool:
        return channel in self._read_only

    def kind(self, channel: Channel) -> np.dtype[Any]:
        return np.dtype(KINDS[self._types[channel].name])

    def _run(self, work: Coroutine[Any, Any, Any], timeout: float) -> Any:
        assert self._loop is not None
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(timeout)
        except SettingError:
            raise
        except Exception as error:
            cause = f"no answer in {timeout:g} s" if isinstance(error, TimeoutError) else str(error) or repr(error)
            if "Identity" in cause or "AccessDenied" in cause:
                cause += f"; set {USER} and {PASSWORD}"
            raise LinkError(f"OPC UA server at {self._address}: {cause}") from error
        finally:
            future.cancel()

    def open(self) -> None:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            self._loop.set_exception_handler(lambda *_: None)
            threading.Thread(target=_serve, args=[self._loop], daemon=True).start()
            self._run(self._connect(), max(CONNECT_SECONDS, self._timeout))

    async def _connect(self) -> None:
        client = self._client = library("asyncua").Client(self._address, max(CONNECT_SECONDS, self._timeout))
        client.session_timeout = SESSION_MILLISECONDS
        if USER in os.environ:
            client.set_user(os.environ[USER])
            client.set_password(os.environ.get(PASSWORD, ""))
        if self._policy:
            # Servers insist that a client calls itself what its certificate does.
            x509, own = library("cryptography.x509"), self._files["certificate"]
            extensions = (await library("asyncua.crypto.uacrypto").load_certificate(own)).extensions
            with suppress(x509.ExtensionNotFound, IndexError):
                names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            await client.set_security(
                getattr(library("asyncua.crypto.security_policies"), self._policy),
                **{key: str(path) for key, path in self._files.items()},
                private_key_password=os.environ.get(KEY_PASSWORD),
                mode=self._ua.MessageSecurityMode[self._mode],
            )
        await client.connect()
        await self._resolve_namespaces()
        for channel, node in self._ids.items():
            if channel.written and channel not in self._types:
                await self._learn_type(channel, client.get_node(node))

    async def _resolve_namespaces(self) -> None:
        """Find the index of each namespace that is given by its URI. A restart of the server can change it."""
        uris = {each: getattr(node, "NamespaceUri", None) for each, node in self._given_ids.items()}
        known = await self._client.get_namespace_array() if any(uris.values()) else []
        self._ids = {}
        for channel, node in self._given_ids.items():
            if uri := uris[channel]:
                uri = uri if uri in known else unquote(uri)
                if uri not in known:
                    raise LinkError(f"it has no namespace {uri!r} for '{channel.name}', but only {', '.join(known)}")
                node = self._ua.NodeId(node.Identifier, known.index(uri), node.NodeIdType)
            _refuse_shared(channel, node, self._ids)
            self._ids[channel] = node

    async def _learn_type(self, channel: Channel, node: Any) -> None:
        try:
            found = await node.read_data_type_as_variant_type()
        except self._ua.UaStatusCodeError as error:
            raise LinkError(f"node {node.nodeid.to_string()} of '{channel.name}': {error}") from error
        if found.name not in KINDS:
            raise SettingError(f"The node of '{channel.name}' holds {found.name}. Choose one with a number.")
        self._types[channel] = found
        with suppress(self._ua.UaStatusCodeError):
            if self._ua.AccessLevel.CurrentWrite not in await node.get_access_level():
                self._read_only.add(channel)

    def close(self) -> None:
        if self._loop:
            if self._client:
                with suppress(LinkError):
                    self._run(self._client.disconnect(), self._timeout)
                self._loop.call_soon_threadsafe(self._client.disconnect_socket)
            self._loop.call_soon_threadsafe(self._loop.stop)
        self._loop = self._client = None

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        if not channels:
            return []
        nodes = [self._client.get_node(self._ids[each]) for each in channels]
        # asyncua's own read_values would hand over a value whatever its status.
        found = self._run(self._client.read_attributes(nodes), self._timeout)
        if len(found) != len(channels):
            raise LinkError(f"the OPC UA server sent {len(found)} values in place of {len(channels)}")
        return [
            f"its status is {each.StatusCode.name}"
            if each.StatusCode is not None and not each.StatusCode.is_good()
            else number(each.Value and each.Value.Value)
            for each in found
        ]

    def write(self, raw: Mapping[Channel, Any]) -> None:
        ua, nodes = self._ua, [self._client.get_node(self._ids[each]) for each in raw]
        # Many PLCs refuse a value that comes with a time stamp or a status.
        values = [
            ua.DataValue(ua.Variant(self.kind(each).type(value).item(), self._types[each]), None)
            for each, value in raw.items()
        ]
        statuses = self._run(self._client.write_values(nodes, values, False), self._timeout)
        refused = {
            channel: f"the server refused to write '{channel.name}': {status.name}"
            for channel, status in zip(raw, statuses, strict=True)
            if not status.is_good()
        }
        if refused:
            raise WriteRefused(refused)


def _refuse_shared(channel: Channel, node: Any, others: Mapping[Channel, Any]) -> None:
    for other, taken in others.items():
        same_namespace = getattr(taken, "NamespaceUri", None) == getattr(node, "NamespaceUri", None)
        if taken == node and same_namespace and (channel.written or other.written):
            raise SettingError(f"The node of '{channel.name}' is also that of '{other.name}'. Correct one.")


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    """Run a loop until it is stopped, and then end what is left on it."""
    loop.run_forever()
    if tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        loop.run_until_complete(asyncio.wait(tasks, timeout=CONNECT_SECONDS))
    loop.close()
