"""A simulated bus with its gateway ports."""

import asyncio
from collections.abc import Iterable

from .line import Line
from .meters.link import Meter
from .ports.connection import Connection
from .ports.server import Server
from .wire import BITS_PER_BYTE, Burst

NOISE_INTERVAL = 0.02


class Bus(Line, Server):
    """A line behind a gateway, which forwards all received bytes to every master."""

    def __init__(
        self,
        meters: Iterable[Meter] = (),
        *,
        baudrate: int = 2400,
        paced: bool = False,
        seed: int = 0,
        record: bool = True,
        chunk: int = 1,
        single_client: bool = True,
        idle_timeout: float | None = None,
    ) -> None:
        Line.__init__(
            self,
            meters,
            baudrate=baudrate,
            paced=paced,
            seed=seed,
            record=record,
            chunk=chunk,
        )
        Server.__init__(self, single_client=single_client)
        self._idle_timeout = idle_timeout
        self._noise_timer: asyncio.TimerHandle | None = None
        self._push_timer: asyncio.TimerHandle | None = None

    @property
    def idle_timeout(self) -> float | None:
        """The seconds after which an idle master is disconnected, or None."""
        return self._idle_timeout

    @idle_timeout.setter
    def idle_timeout(self, seconds: float | None) -> None:
        self._idle_timeout = seconds
        for client in self._clients:
            self._restart_idle_timer(client)

    @property
    def babbling(self) -> bool:
        """Whether continuous random bytes replace all responses."""
        return self._babbling

    @babbling.setter
    def babbling(self, babbling: bool) -> None:
        self._babbling = babbling
        self._schedule_noise()

    def push(self, data: bytes, interval: float) -> None:
        """Send `data` unsolicited every `interval` seconds, as a HAN port does."""

        def send() -> None:
            now = asyncio.get_running_loop().time()
            self._send([Burst(now, data, self.baudrate)], now)
            self.push(data, interval)

        self._push_timer = asyncio.get_running_loop().call_later(interval, send)

    def hang(self) -> None:
        """Make the open connections unresponsive, and stop their idle timers."""
        super().hang()
        for client in self._clients:
            self._restart_idle_timer(client)

    async def unplug(self) -> None:
        """Close the ports, and discard the pending responses."""
        await super().unplug()
        self._outbox.clear()

    async def close(self) -> None:
        """Close the ports permanently and cancel all timers."""
        if self._push_timer:
            self._push_timer.cancel()
        await super().close()

    def receive(self, connection: Connection, data: bytes) -> None:
        """Transmit `data` from `connection` on the line."""
        if not connection.unresponsive:
            self._restart_idle_timer(connection)
            rate = connection.baudrate or self.baudrate
            self._transmit(connection, data, rate)

    def _on_clients_changed(self, connection: Connection) -> None:
        self._restart_idle_timer(connection)
        self._schedule_noise()

    def _write(self, data: bytes) -> None:
        if self.doubles_ff:
            data = data.replace(b"\xff", b"\xff\xff")
        for client in self._clients:
            if not client.unresponsive:
                client.write(data)

    def _restart_idle_timer(self, client: Connection) -> None:
        if client.idle_timer:
            client.idle_timer.cancel()
        if self._idle_timeout and client in self._clients and not client.unresponsive:
            loop = asyncio.get_running_loop()
            client.idle_timer = loop.call_later(self._idle_timeout, client.drop)

    def _schedule_noise(self) -> None:
        if self._noise_timer:
            self._noise_timer.cancel()
        if self._babbling and self._clients:
            byte_time = BITS_PER_BYTE / self.baudrate
            count = max(1, int(NOISE_INTERVAL / byte_time))
            loop = asyncio.get_running_loop()
            self._noise_timer = loop.call_later(
                count * byte_time, self._write_noise, count
            )

    def _write_noise(self, count: int) -> None:
        self._write(self._random.randbytes(count))
        self._schedule_noise()
