"""The base classes of the receivers: ports, baud rate, receive modes and faults."""

from abc import abstractmethod
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, ClassVar

from .. import clock
from ..ports.connection import Connection
from ..ports.server import Server
from .link_layer import Transmission

if TYPE_CHECKING:
    from ..ports.terminal import TerminalPort


class Receiver(Server):
    """Reports the transmissions in its `modes` to the connected master."""

    BAUDRATE: ClassVar[int]
    LINE_END: ClassVar[bytes] = b""

    def __init__(self) -> None:
        super().__init__()
        self.baudrate = self.BAUDRATE
        self.modes = ""
        """The link modes that it receives, of "C", "T" and "S"."""
        self._random = Random(0)
        self._terminals: list[TerminalPort] = []

    async def serve_pty(self, link: Path | None = None) -> str:
        """Serve a pseudo-terminal, also to a master that sends nothing."""
        # Only this port needs Linux.
        from ..ports.terminal import TerminalPort

        self._terminals.append(terminal := TerminalPort(self, link))
        return await self._serve(terminal)

    def deliver(self, transmission: Transmission) -> None:
        """Report `transmission` if its mode is one of `modes`."""
        if transmission.mode in self.modes:
            self.write(self.encode_transmission(transmission))

    def encode_transmission(self, transmission: Transmission) -> bytes:
        """Return the bytes that report `transmission`."""
        message = self._encode_message(transmission)
        size = len(message) // 2 if transmission.is_cut else len(message)
        return message[:size] + self.LINE_END

    def write(self, data: bytes) -> None:
        """Send `data`. A master at another baud rate receives random bytes."""
        for terminal in self._terminals:
            terminal.attach_if_open()
        for client in self._clients:
            if not client.unresponsive:
                is_readable = self._has_same_baudrate(client)
                client.write(data if is_readable else self._random.randbytes(len(data)))

    @abstractmethod
    def _encode_message(self, transmission: Transmission) -> bytes:
        """Return the complete message for `transmission`, without `LINE_END`."""

    def _has_same_baudrate(self, connection: Connection) -> bool:
        return connection.baudrate in (None, self.baudrate)


class Stick(Receiver):
    """A receiver with commands. It reports nothing until its mode has been set."""

    COMMAND_TIMEOUT: ClassVar[float] = 0.1
    """An incomplete command is discarded after this many seconds without input."""

    def __init__(self) -> None:
        super().__init__()
        self.commands: list[bytes] = []
        self.unsafe_commands: list[bytes] = []
        """The commands that transmit, write flash, or are not known to do neither."""
        self.interrupting_frame: bytes | None = None
        """A frame that is reported between each command and its response."""
        self._input = b""
        self._last_input_time = 0.0

    def reset(self) -> None:
        """Lose the settings in RAM. It still responds, but reports no frames."""
        self.modes = ""

    async def unplug(self) -> None:
        """Close the ports, and lose the settings in RAM."""
        await super().unplug()
        self.reset()

    def receive(self, connection: Connection, data: bytes) -> None:
        """Buffer `data`, and execute each complete command."""
        if connection.unresponsive or not self._has_same_baudrate(connection):
            return
        if clock.get_time() - self._last_input_time > self.COMMAND_TIMEOUT:
            self._input = b""
        self._input += data
        self._last_input_time = clock.get_time()
        while self._input and (split := self._split_command(self._input)):
            command, self._input = split
            if command:
                self._handle_command(command)

    def _handle_command(self, command: bytes) -> None:
        self.commands.append(command)
        if self.interrupting_frame:
            self.write(self.encode_transmission(Transmission(self.interrupting_frame)))
        response = self._execute_command(command)
        if response is None:
            self.unsafe_commands.append(command)
        else:
            self.write(response)

    @abstractmethod
    def _split_command(self, data: bytes) -> tuple[bytes, bytes] | None:
        """Return the first command (empty if invalid) and the rest of `data`.

        Return None if the command is incomplete.
        """

    @abstractmethod
    def _execute_command(self, command: bytes) -> bytes | None:
        """Return the response to `command`, or None if it is unsafe."""
