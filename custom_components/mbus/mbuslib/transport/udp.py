"""The transport for gateways that carry the bus's bytes in UDP datagrams."""

import asyncio
import socket
from typing import Any, cast, override
from urllib.parse import urlsplit

from ..bus_errors import PortError, PortErrorCode


def is_udp(url: str) -> bool:
    """Return whether `url` has the scheme `udp://`."""
    return url.lower().startswith("udp://")


class UdpTransport(asyncio.Transport, asyncio.DatagramProtocol):
    """Presents a gateway's datagrams as a byte stream, like a serialx transport.

    Reading cannot be paused. A gateway may send each byte in a datagram of its own,
    and the system cannot buffer a long frame's 261 datagrams.
    """

    _socket: asyncio.DatagramTransport

    def __init__(self, receiver: asyncio.Protocol) -> None:
        super().__init__()
        self._receiver = receiver
        self._closed = asyncio.Event()

    @override
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.DatagramTransport, transport)

    @override
    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        # An empty datagram would be mistaken for an idle line.
        if data:
            self._receiver.data_received(data)

    @override
    def error_received(self, exc: Exception) -> None:
        is_refused = isinstance(exc, ConnectionRefusedError)
        error_code = PortErrorCode.REFUSED if is_refused else PortErrorCode.UNREACHABLE
        self._receiver.connection_lost(PortError(error_code))

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        self._receiver.connection_lost(exc)
        self._closed.set()

    @override
    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._socket.sendto(data)

    @override
    def abort(self) -> None:
        self._socket.abort()

    async def wait_closed(self) -> None:
        """Wait until the socket is closed."""
        await self._closed.wait()


async def open_udp(url: str, receiver: asyncio.Protocol) -> UdpTransport:
    """Return a transport to the gateway at `url` that feeds `receiver`.

    Nothing is sent, so this succeeds even if the gateway is off.
    """
    loop, parts = asyncio.get_running_loop(), urlsplit(url)
    if not (parts.hostname and parts.port):
        raise ValueError("the URL needs a host and a port")
    address_infos = await loop.getaddrinfo(
        parts.hostname, parts.port, type=socket.SOCK_DGRAM
    )
    # No handshake shows which of a name's addresses works. Most gateways have IPv4.
    family = min(
        (info[0] for info in address_infos), key=lambda info: info != socket.AF_INET
    )
    # With a remote address, the system drops the datagrams of all other senders.
    _, transport = await loop.create_datagram_endpoint(
        lambda: UdpTransport(receiver),
        remote_addr=(parts.hostname, parts.port),
        family=family,
    )
    return transport
