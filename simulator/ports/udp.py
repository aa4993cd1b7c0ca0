"""A transparent UDP gateway, on loopback only."""

import asyncio
from typing import Any, cast

from .connection import Connection, Host
from .tcp import LOOPBACK


class UdpPeer(Connection):
    """The master that sent the latest datagram."""

    counts_as_client = False

    def __init__(self, port: UdpPort, address: Any) -> None:
        super().__init__()
        self._port = port
        self.address = address

    def write(self, data: bytes) -> None:
        """Send `data` to the master in one datagram."""
        self._port.send(data, self.address)

    def drop(self) -> None:
        """Detach the master until it sends again."""
        self._port.detach_peer()


class UdpPort(asyncio.DatagramProtocol):
    """A socket that answers the latest sender, and keeps its number."""

    def __init__(self, host: Host, number: int) -> None:
        self._host = host
        self._number = number
        self._transport: asyncio.DatagramTransport | None = None
        self._peer: UdpPeer | None = None

    async def open(self) -> str:
        """Listen, and return the URL."""
        if self._transport is None:
            transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: self, local_addr=(LOOPBACK, self._number)
            )
            self._number = transport.get_extra_info("sockname")[1]
        return f"udp://{LOOPBACK}:{self._number}"

    async def close(self) -> None:
        """Close the socket, so that the system answers "port unreachable"."""
        self.detach_peer()
        if transport := self._transport:
            self._transport = None
            transport.abort()
            # The socket is closed in the loop's next iteration.
            await asyncio.sleep(0)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Store `transport`."""
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        """Forward `data` to the bus, and make `addr` the current peer."""
        if self._host.loses_datagrams:
            return
        if self._peer is None or self._peer.address != addr:
            self.detach_peer()
            self._peer = UdpPeer(self, addr)
            self._host.attach(self._peer)
        self._host.receive(self._peer, data)

    def send(self, data: bytes, address: Any) -> None:
        """Send `data` to `address` in one datagram."""
        if self._transport and not self._host.loses_datagrams:
            self._transport.sendto(data, address)

    def detach_peer(self) -> None:
        """Detach the current peer, if there is one."""
        if self._peer:
            self._host.detach(self._peer)
            self._peer = None
