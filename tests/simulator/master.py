"""A minimal master that exchanges literal bytes with the simulator."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from random import Random

import serialx

from simulator import Meter
from simulator.frames import Request


def build_frame(text: str) -> bytes:
    """Return a frame around `text`, the hex bytes from the C field on."""
    body = bytes.fromhex(text)
    start = [0x10] if len(body) == 2 else [0x68, len(body), len(body), 0x68]
    return bytes([*start, *body, sum(body) % 256, 0x16])


def send_request(meter: Meter, text: str, baudrate: int = 2400, seed: int = 0) -> bytes:
    """Return the response of `meter` to the hex request `text`, without a bus."""
    answer = meter.handle(Request.parse(build_frame(text)), baudrate, Random(seed))
    return answer.data if answer else b""


def read_first_telegram(meter: Meter) -> bytes:
    """Return the first telegram of a new readout of `meter`."""
    send_request(meter, "40 FE")
    return send_request(meter, "7B FE")


class RawMaster(asyncio.Protocol):
    """Records received data with its delay since the last request."""

    def __init__(self) -> None:
        self.arrivals: list[tuple[float, bytes]] = []
        self.is_disconnected = False
        self.sent_at = 0.0

    def connection_made(self, transport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self.arrivals.append((asyncio.get_running_loop().time() - self.sent_at, data))

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_disconnected = True

    async def send_request(self, request: str | bytes, timeout: float = 2) -> bytes:
        """Send `request`; return all bytes received within `timeout` seconds."""
        self.arrivals.clear()
        self.sent_at = asyncio.get_running_loop().time()
        self.transport.write(
            build_frame(request) if isinstance(request, str) else request
        )
        await asyncio.sleep(timeout)
        return b"".join(data for _, data in self.arrivals)


@asynccontextmanager
async def connect_master(url: str, baudrate: int = 2400) -> AsyncIterator[RawMaster]:
    transport, master = await serialx.create_serial_connection(
        asyncio.get_running_loop(),
        RawMaster,
        url,
        baudrate=baudrate,
        parity=serialx.Parity.EVEN,
    )
    await asyncio.sleep(0.01)
    try:
        yield master
    finally:
        # close() would wait for ever on an RFC 2217 gateway that hangs.
        transport.abort()
        with suppress(OSError):
            await transport.wait_closed()
        await asyncio.sleep(0.01)


class UdpMaster(asyncio.DatagramProtocol):
    """Queues each received datagram."""

    def __init__(self) -> None:
        self.datagrams: asyncio.Queue[bytes] = asyncio.Queue()

    def connection_made(self, transport) -> None:
        self.transport = transport

    def datagram_received(self, data: bytes, addr) -> None:
        self.datagrams.put_nowait(data)


@asynccontextmanager
async def connect_udp(url: str) -> AsyncIterator[UdpMaster]:
    host, port = url.removeprefix("udp://").split(":")
    transport, master = await asyncio.get_running_loop().create_datagram_endpoint(
        UdpMaster, remote_addr=(host, int(port))
    )
    try:
        yield master
    finally:
        transport.abort()
        await asyncio.sleep(0)
