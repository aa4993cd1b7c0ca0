"""The interfaces between the bus and its ports."""

from abc import ABC, abstractmethod
import asyncio
from typing import Protocol

from ..frames import Splitter


class Connection(ABC):
    """The connection to one master."""

    counts_as_client = True
    """Whether it counts as a client. A UDP gateway cannot detect a disconnect."""

    def __init__(self) -> None:
        self.unresponsive = False
        self.splitter = Splitter()
        self.has_parity = True
        """Whether the master sends 8E1. It is assumed where the port cannot tell."""
        self.configuration_count = 0
        """How often the master has set the line settings."""
        self.idle_timer: asyncio.TimerHandle | None = None

    @property
    def baudrate(self) -> int | None:
        """The baud rate set by the master, or None if the transport has none."""
        return None

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send `data` to the master."""

    @abstractmethod
    def drop(self) -> None:
        """Disconnect the master."""


class Port(Protocol):
    """An endpoint that masters connect to."""

    async def open(self) -> str:
        """Start serving, at the previous address if any; return the URL or path."""

    async def close(self) -> None:
        """Stop serving."""


class Host(Protocol):
    """The interface of the bus that ports use."""

    baudrate: int
    loses_datagrams: bool

    def attach(self, connection: Connection) -> bool:
        """Register `connection`; return whether it is accepted."""

    def detach(self, connection: Connection) -> None:
        """Unregister `connection`."""

    def receive(self, connection: Connection, data: bytes) -> None:
        """Transmit `data` from `connection` on the line."""
