"""One connection to a receiver: detection, configuration and reading."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..bus_errors import NoReceiverError
from ..protocol.link_layer import ReceivedFrame
from ..transport.link import Link
from .amber import AmberDriver
from .cul import CulDriver
from .driver import Driver, Message, RadioMode, Request, Response
from .imst import Im871aDriver, Iu891aDriver
from .text_lines import TextDriver

# The second round is for a slow network, and for a nanoCUL, which restarts when its
# port is opened.
_PROBE_TIMEOUTS = (0.4, 1.0)
_RESPONSE_TIMEOUT = 2.0
_REQUEST_ATTEMPTS = 3
# A pause of this length ends a packet. TCP retransmits a segment after 0.2 s.
_IDLE_TIMEOUT = 0.5
TEXT_BAUD_RATE = 115200

# No probe may be a command to another model:
# - An Amber stick transmits unframed input once it has as many bytes as the first one
#   says. So it is probed first at each rate, and the other probes are shorter than
#   their first byte: 5 < 0x0D, 4 < 0xA5 and 36 < 0xC0.
# - A CUL executes any line that starts with a letter. No other probe has a line end,
#   and the faster rates, whose bytes it would misread, come after its own.
# - IMST's sticks need A5 or a valid CRC, which no other probe has.
_CANDIDATES: tuple[tuple[type[Driver], int], ...] = (
    (AmberDriver, 9600),
    (AmberDriver, 19200),
    (AmberDriver, 38400),
    (CulDriver, 38400),
    (AmberDriver, 57600),
    (Im871aDriver, 57600),
    (AmberDriver, 115200),
    (Iu891aDriver, 115200),
)


@dataclass(frozen=True, slots=True)
class ReceiverInfo:
    """A detected receiver. Behind raw TCP, `baudrate` is the model's default."""

    model: str
    baudrate: int


class ReceiverConnection:
    """Drives the receiver at the open `link`, and passes its frames to `on_frame`."""

    def __init__(
        self, link: Link, mode: RadioMode, on_frame: Callable[[ReceivedFrame], None]
    ) -> None:
        self._link, self._mode, self._on_frame = link, mode, on_frame
        self._loop = asyncio.get_running_loop()
        self._text_driver = TextDriver()
        self._driver: Driver = self._text_driver
        self._has_unflushed_bytes = False
        self.info: ReceiverInfo | None = None
        self.last_frame_at = self._loop.time()

    async def detect(self, previous: ReceiverInfo | None = None) -> None:
        """Probe for each model, `previous` first. Set `info` if one is recognized."""
        candidates = list(_CANDIDATES)
        if not self._link.can_switch_baudrate:
            first_rates = dict(reversed(candidates))
            candidates = [(driver, first_rates[driver]) for driver in dict(candidates)]
        candidates.sort(
            key=lambda item: ReceiverInfo(item[0].MODEL, item[1]) != previous
        )
        for timeout in _PROBE_TIMEOUTS:
            for driver_type, baudrate in candidates:
                await self._select_driver(driver_type(), baudrate)
                identity = await self._request(driver_type.PROBE, timeout)
                if identity is not None:
                    self.info = ReceiverInfo(driver_type.MODEL, baudrate)
                    await self._configure(identity)
                if self.info:
                    return
        # A text port takes no probe, so it is assumed to be what it was.
        is_text = previous is not None and previous.model == TextDriver.MODEL
        baudrate = previous.baudrate if previous and is_text else TEXT_BAUD_RATE
        await self._select_driver(self._text_driver, baudrate)
        self.info = previous if is_text else None

    async def wait_for_text(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for a line with a telegram to set `info`."""
        deadline = self._loop.time() + timeout
        while not self.info and self._loop.time() < deadline:
            await self._receive(deadline)

    async def read_until_quiet(self, timeout: float) -> None:
        """Pass on frames, and return once none has arrived for `timeout` seconds."""
        start = self._loop.time()
        while (
            deadline := max(start, self.last_frame_at) + timeout
        ) > self._loop.time():
            await self._receive(deadline)

    async def repeat_handshake(self) -> None:
        """Restore the settings that a restart loses, or raise `NoReceiverError`."""
        if self._driver is not self._text_driver:
            await self._configure(await self._require_response(self._driver.PROBE))

    async def _select_driver(self, driver: Driver, baudrate: int) -> None:
        self._driver = driver
        if self._link.can_switch_baudrate and baudrate != self._link.baudrate:
            await self._link.configure(baudrate, parity=False)
            await self._link.open()

    async def _configure(self, identity: bytes) -> None:
        handshake = self._driver.configure(self._mode, identity)
        with suppress(StopIteration):
            request = next(handshake)
            while True:
                request = handshake.send(await self._require_response(request))

    async def _require_response(self, request: Request) -> bytes:
        for _ in range(_REQUEST_ATTEMPTS):
            response = await self._request(request, _RESPONSE_TIMEOUT)
            if response is not None:
                return response
        raise NoReceiverError(f"{self._driver.MODEL} does not respond")

    async def _request(self, request: Request, timeout: float) -> bytes | None:
        """Send `request`; return its response without the prefix, or else None."""
        self._link.write(request.data)
        deadline = self._loop.time() + timeout
        while self._driver is not self._text_driver and self._loop.time() < deadline:
            for response in await self._receive(deadline):
                if response.data.startswith(request.response_prefix):
                    return response.data.removeprefix(request.response_prefix)
        return None

    async def _receive(self, deadline: float) -> list[Response]:
        """Read once before `deadline`; pass on the frames, and return the responses."""
        idle_at = self._link.last_byte_at + _IDLE_TIMEOUT
        is_flush_due = self._has_unflushed_bytes and idle_at <= deadline
        data = await self._link.read(idle_at if is_flush_due else deadline)
        if not (data or is_flush_due):
            return []
        self._has_unflushed_bytes = bool(data)
        responses = []
        for message in self._parse(data):
            if isinstance(message, Response):
                responses.append(message)
            else:
                self.last_frame_at = self._loop.time()
                self._on_frame(message)
        return responses

    def _parse(self, data: bytes) -> list[Message]:
        """Return the messages that `data` completes. No data means an idle line."""

        def run_driver(driver: Driver) -> list[Message]:
            return driver.feed(data) if data else driver.flush()

        if self.info:
            return run_driver(self._driver)
        frames = run_driver(self._text_driver)
        # The end of a CUL's line is hex too, and can pass for a truncated frame.
        if any(isinstance(f, ReceivedFrame) and not f.is_truncated for f in frames):
            self._driver = self._text_driver
            self.info = ReceiverInfo(TextDriver.MODEL, self._link.baudrate)
            return frames
        return [] if self._driver is self._text_driver else run_driver(self._driver)
