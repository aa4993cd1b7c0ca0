"""The ports and connections of a simulated device."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Self

from .connection import Connection, Port
from .rfc2217 import Rfc2217Connection
from .tcp import TcpConnection, TcpPort
from .udp import UdpPort


class Server(ABC):
    """A device that is served on ports, and that can hang or be unplugged."""

    baudrate: int

    def __init__(self, *, single_client: bool = True) -> None:
        self.single_client = single_client
        self.connections = 0
        self.loses_datagrams = False
        self._ports: list[Port] = []
        self._clients: list[Connection] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def clients(self) -> int:
        """The number of connected masters."""
        return sum(client.counts_as_client for client in self._clients)

    async def serve_tcp(self, port: int = 0) -> str:
        """Serve raw TCP on `port` at the device's baud rate; return the URL."""
        return await self._serve(TcpPort(self, port, TcpConnection))

    async def serve_rfc2217(self, port: int = 0) -> str:
        """Serve RFC 2217 on `port` at the master's baud rate; return the URL."""
        return await self._serve(TcpPort(self, port, Rfc2217Connection))

    async def serve_udp(self, port: int = 0) -> str:
        """Serve raw UDP on `port`; return the URL."""
        return await self._serve(UdpPort(self, port))

    async def serve_pty(self, link: Path | None = None) -> str:
        """Serve a pseudo-terminal; return its path, or the symlink `link`."""
        # Only this port needs Linux.
        from .terminal import TerminalPort

        return await self._serve(TerminalPort(self, link))

    def drop_connections(self) -> None:
        """Disconnect every master."""
        for client in list(self._clients):
            client.drop()

    def hang(self) -> None:
        """Make the open connections unresponsive. New connections work."""
        for client in self._clients:
            client.unresponsive = True

    async def unplug(self) -> None:
        """Disconnect every master and close the ports."""
        for port in self._ports:
            await port.close()

    async def plug(self) -> None:
        """Reopen the ports at their previous URLs and paths."""
        for port in self._ports:
            await port.open()

    async def close(self) -> None:
        """Close the ports permanently."""
        await self.unplug()
        self._ports.clear()

    def attach(self, connection: Connection) -> bool:
        """Register `connection`; return False if `single_client` rejects it."""
        is_occupied = any(
            client.counts_as_client and not client.unresponsive
            for client in self._clients
        )
        if self.single_client and connection.counts_as_client and is_occupied:
            return False
        self._clients.append(connection)
        self.connections += 1
        self._on_clients_changed(connection)
        return True

    def detach(self, connection: Connection) -> None:
        """Unregister `connection`."""
        if connection in self._clients:
            self._clients.remove(connection)
            self._on_clients_changed(connection)

    @abstractmethod
    def receive(self, connection: Connection, data: bytes) -> None:
        """Handle `data` from `connection`."""

    def _on_clients_changed(self, connection: Connection) -> None:  # noqa: B027
        """Handle `connection` having been attached or detached."""

    async def _serve(self, port: Port) -> str:
        url = await port.open()
        self._ports.append(port)
        return url
