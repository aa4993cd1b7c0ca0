"""A gateway that takes its rate from the master, by RFC 2217."""

import re

from .connection import Host
from .tcp import TcpConnection, TcpPort

IAC = b"\xff"
WILL, WONT, DO, DONT = 251, 252, 253, 254
BINARY, SUPPRESS_GO_AHEAD, COM_PORT = 0, 3, 44
SET_BAUDRATE, SET_PARITY = 1, 3
QUERY, EVEN_PARITY = b"\x00", b"\x03"
UNANSWERED = (6, 7, 8, 9)
SERVER_OFFSET = 100
MAX_COMMAND_SIZE = 1024

TOKEN = re.compile(
    rb"(?P<data>(?:[^\xff]|\xff\xff)+)"
    rb"|\xff(?P<option>[\xfb-\xfe].)"
    rb"|\xff\xfa(?P<setting>(?:[^\xff]|\xff\xff)*)\xff\xf0"
    rb"|\xff[^\xfa-\xff]",
    re.DOTALL,
)


class Rfc2217Connection(TcpConnection):
    """Telnet with the COM port option. Every setting is accepted."""

    SCHEME = "rfc2217"

    def __init__(self, host: Host, port: TcpPort) -> None:
        super().__init__(host, port)
        self._baudrate = host.baudrate
        self._buffer = b""
        self._answered: set[bytes] = set()

    @property
    def baudrate(self) -> int:
        """The baud rate set by the master."""
        return self._baudrate

    def data_received(self, data: bytes) -> None:
        """Handle the Telnet commands in `data`, and forward the rest to the bus."""
        if self.unresponsive:
            return
        self._buffer += data
        while token := TOKEN.match(self._buffer):
            self._buffer = self._buffer[token.end() :]
            if token["data"]:
                super().data_received(token["data"].replace(IAC * 2, IAC))
            elif token["option"]:
                self._negotiate(token["option"])
            elif token["setting"]:
                self._configure(token["setting"].replace(IAC * 2, IAC))
        if len(self._buffer) > MAX_COMMAND_SIZE:
            self.drop()

    def write(self, data: bytes) -> None:
        """Send `data` to the master, with IAC escaped."""
        super().write(data.replace(IAC, IAC * 2))

    def _negotiate(self, request: bytes) -> None:
        verb, option = request
        # Answering a repeated request could cause an endless negotiation loop.
        if verb in (WILL, DO) and request not in self._answered:
            self._answered.add(request)
            accept, reject = (DO, DONT) if verb == WILL else (WILL, WONT)
            is_supported = option in (BINARY, SUPPRESS_GO_AHEAD, COM_PORT)
            super().write(IAC + bytes([accept if is_supported else reject, option]))

    def _configure(self, setting: bytes) -> None:
        if len(setting) < 2 or setting[0] != COM_PORT:
            return
        command, value = setting[1], setting[2:]
        if command in UNANSWERED or command >= SERVER_OFFSET:
            return
        self.configuration_count += command in (SET_BAUDRATE, SET_PARITY)
        if command == SET_PARITY and value != QUERY:
            self.has_parity = value == EVEN_PARITY
        if command == SET_BAUDRATE:
            self._baudrate = int.from_bytes(value[:4]) or self._baudrate
            value = self._baudrate.to_bytes(4)
        reply = bytes([COM_PORT, command + SERVER_OFFSET]) + value
        super().write(b"\xff\xfa" + reply.replace(IAC, IAC * 2) + b"\xff\xf0")
