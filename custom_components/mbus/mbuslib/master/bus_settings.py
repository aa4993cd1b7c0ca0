"""The settings of a bus, and the checks of a port that need no running master."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from ..bus_errors import PortError
from ..lock import BusLock
from ..transport.link import Link
from ..transport.port_url import PortUrl
from .master import Master
from .transaction import WakeUpMode

_HTTP_TIMEOUT = 2
# No M-Bus frame starts with any of these bytes, so meters ignore them.
_HTTP_REQUEST = b"GET / HTTP/1.0\r\n\r\n"
_HTTP_RESPONSE_PREFIX = b"HTTP/"


@dataclass(frozen=True, slots=True)
class BusSettings:
    """The arguments of a `Master`.

    `wait` is its `fixed_timeout`: the configured response timeout in seconds.
    """

    device: str
    baudrate: int
    wait: float | None = None
    retries: int = Master.DEFAULT_RETRIES
    wake_up: WakeUpMode = WakeUpMode.NONE

    def create_master(self, lock: BusLock | None = None) -> Master:
        """Return a master that uses `lock`, and opens the port on first use."""
        return Master(
            self.device,
            self.baudrate,
            fixed_timeout=self.wait,
            retries=self.retries,
            wake_up=self.wake_up,
            lock=lock,
        )

    async def is_http_server(self) -> bool:
        """Return whether a web server responds at the TCP port in `device`."""
        if (url := PortUrl(self.device).to_tcp_url(rfc2217=False)) is None:
            return False
        await asyncio.sleep(Master.RECONNECT_DELAY)
        link, received = Link(url, self.baudrate), b""
        try:
            with suppress(PortError, TimeoutError):
                await asyncio.wait_for(link.open(), _HTTP_TIMEOUT)
                link.write(_HTTP_REQUEST)
                deadline = asyncio.get_running_loop().time() + _HTTP_TIMEOUT
                while len(received) < len(_HTTP_RESPONSE_PREFIX) and (
                    chunk := await link.read(deadline)
                ):
                    received += chunk
        finally:
            await link.close()
        return received.startswith(_HTTP_RESPONSE_PREFIX)
