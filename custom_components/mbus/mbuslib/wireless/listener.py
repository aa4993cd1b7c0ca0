"""Detection of a receiver, and reception that outlasts its failures."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar
import logging

from ..bus_errors import BusError, NoReceiverError
from ..protocol.link_layer import ReceivedFrame
from ..transport.link import Link
from .connection import TEXT_BAUD_RATE, ReceiverConnection, ReceiverInfo
from .driver import RadioMode

# How long a port that responds to no probe may take to send a line of text.
_TEXT_TIMEOUT = 20.0
# Without a frame, the handshake is repeated each minute. After 10 minutes, the port
# is reopened.
_HANDSHAKE_INTERVAL = 60.0
_QUIET_TIMEOUT = 600.0
_MIN_REOPEN_DELAY, _MAX_REOPEN_DELAY = 1.0, 30.0
# The most that asyncio reads at once, which a burst of text lines can fill.
_BUFFER_LIMIT = 256 * 1024

# These log the received bytes at debug level, which may be the neighbours' telegrams.
_TRAFFIC_LOGGERS = (
    "serialx.descriptor_transport",
    "serialx.platforms.serial_rfc2217",
    "aioesphomeapi.connection",
)
# A transport's callbacks inherit the context in which it was opened, so the debug log
# of all other ports stays complete.
_is_radio_port = ContextVar("is_radio_port", default=False)


def _is_loggable(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG or not _is_radio_port.get()


@asynccontextmanager
async def _open_link(url: str, previous: ReceiverInfo | None) -> AsyncIterator[Link]:
    for name in _TRAFFIC_LOGGERS:
        logging.getLogger(name).addFilter(_is_loggable)
    baudrate = previous.baudrate if previous else TEXT_BAUD_RATE
    link = Link(url, baudrate, parity=False, buffer_limit=_BUFFER_LIMIT)
    with _is_radio_port.set(True):
        try:
            await link.open()
            yield link
        finally:
            await link.close()


async def detect_receiver(url: str, mode: RadioMode) -> ReceiverInfo:
    """Return the receiver at `url`, or raise `PortError` or `NoReceiverError`.

    The probes take up to 12 s. A port that only sends text gets 20 s more for a line.
    """
    async with _open_link(url, None) as link:
        connection = ReceiverConnection(link, mode, lambda _: None)
        await connection.detect()
        await connection.wait_for_text(_TEXT_TIMEOUT)
    if connection.info is None:
        raise NoReceiverError
    return connection.info


class RadioListener:
    """Passes each frame of the receiver at `url` to `on_frame`.

    `on_status` gets None each time the receiver is ready, and each failure's error.
    """

    def __init__(
        self,
        url: str,
        mode: RadioMode,
        on_frame: Callable[[ReceivedFrame], None],
        on_status: Callable[[BusError | None], None],
    ) -> None:
        self.url = url
        self.info: ReceiverInfo | None = None
        """The receiver that was last detected."""
        self._mode, self._on_frame, self._on_status = mode, on_frame, on_status
        self._reopen_delay = _MIN_REOPEN_DELAY

    async def run(self) -> None:
        """Receive until cancelled. Reopen a port that is lost, hangs or is quiet."""
        while True:
            try:
                async with _open_link(self.url, self.info) as link:
                    await self._listen(link)
            except BusError as error:
                self._on_status(error)
                self._reopen_delay = min(2 * self._reopen_delay, _MAX_REOPEN_DELAY)
            await asyncio.sleep(self._reopen_delay)

    async def _listen(self, link: Link) -> None:
        """Receive until `link` is quiet for `_QUIET_TIMEOUT`, or raise `BusError`."""
        connection = ReceiverConnection(link, self._mode, self._on_frame)
        await connection.detect(self.info)
        await connection.wait_for_text(_TEXT_TIMEOUT)
        self._reopen_delay = _MIN_REOPEN_DELAY
        if connection.info is None:
            self._on_status(NoReceiverError())
            # The port stays open meanwhile, so that a rare line of text is not missed.
            await connection.wait_for_text(_HANDSHAKE_INTERVAL)
            if connection.info is None:
                return
        self.info = connection.info
        self._on_status(None)
        loop = asyncio.get_running_loop()
        while True:
            await connection.read_until_quiet(_HANDSHAKE_INTERVAL)
            if loop.time() - connection.last_frame_at >= _QUIET_TIMEOUT:
                return
            await connection.repeat_handshake()
