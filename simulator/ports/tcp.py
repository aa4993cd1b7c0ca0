"""A transparent TCP gateway, on loopback only."""

import asyncio
from typing import ClassVar, cast

from .connection import Connection, Host

LOOPBACK = "127.0.0.1"
# Like a gateway's buffer, this overflows if the master does not read.
BUFFER_SIZE = 65536


class TcpConnection(Connection, asyncio.Protocol):
    """Raw bytes in both directions. asyncio sets TCP_NODELAY."""

    SCHEME: ClassVar[str] = "socket"

    def __init__(self, host: Host, port: TcpPort) -> None:
        super().__init__()
        self._host = host
        self._port = port

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Attach to the bus, or abort `transport` if the bus rejects it."""
        self._transport = cast(asyncio.Transport, transport)
        if not (self._port.serving and self._host.attach(self)):
            self._transport.abort()

    def data_received(self, data: bytes) -> None:
        """Forward `data` to the bus."""
        self._host.receive(self, data)

    def eof_received(self) -> None:
        """Detach immediately, because the master may already be reconnecting."""
        self._host.detach(self)

    def connection_lost(self, exc: Exception | None) -> None:
        """Detach from the bus."""
        self._host.detach(self)

    def write(self, data: bytes) -> None:
        """Send `data` to the master, or discard it if the socket is closed or full."""
        transport = self._transport
        if (
            not transport.is_closing()
            and transport.get_write_buffer_size() < BUFFER_SIZE
        ):
            transport.write(data)

    def drop(self) -> None:
        """Disconnect the master."""
        self._host.detach(self)
        self._transport.abort()


class TcpPort:
    """A listening socket that keeps its number when it is opened again."""

    def __init__(
        self, host: Host, number: int, connection_class: type[TcpConnection]
    ) -> None:
        self._host = host
        self._number = number
        self._connection_class = connection_class
        self._server: asyncio.Server | None = None
        self.serving = False

    async def open(self) -> str:
        """Listen, and return the URL."""
        if self._server is None:
            self.serving = True
            self._server = await asyncio.get_running_loop().create_server(
                lambda: self._connection_class(self._host, self), LOOPBACK, self._number
            )
            self._number = self._server.sockets[0].getsockname()[1]
        return f"{self._connection_class.SCHEME}://{LOOPBACK}:{self._number}"

    async def close(self) -> None:
        """Refuse connections."""
        self.serving = False
        if server := self._server:
            self._server = None
            # Lets a newly accepted connection reach connection_made, which aborts it.
            await asyncio.sleep(0)
            server.close()
            server.abort_clients()
            await server.wait_closed()
