"""An ESPHome device with a serial proxy, on loopback, in front of a simulated bus."""

import asyncio
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
import sys
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

from aioesphomeapi import api_pb2 as api
from aioesphomeapi.core import MESSAGE_TYPE_TO_PROTO
from homeassistant import components

from simulator.ports.connection import Connection

MESSAGE_TYPE_IDS = {
    message: number for number, message in MESSAGE_TYPE_TO_PROTO.items()
}
BUFFER_SIZE = 128
MAX_STALL_SECONDS = 1.0


def import_serial_proxy():
    """Import `serial_proxy` without its package, which needs Bluetooth and speech."""
    name = "homeassistant.components.esphome"
    package = ModuleType(name)
    package.__path__ = [str(Path(components.__file__).with_name("esphome"))]
    module_stubs = {
        name: package,
        f"{name}.const": SimpleNamespace(DOMAIN="esphome"),
        f"{name}.entry_data": SimpleNamespace(ESPHomeConfigEntry=object),
    }
    import_module("serialx.platforms.serial_esphome")
    with patch.dict(sys.modules, module_stubs):
        return import_module(f"{name}.serial_proxy")


def encode_varint(number):
    high_bits, low_bits = divmod(number, 128)
    return (
        bytes([low_bits | 128]) + encode_varint(high_bits)
        if high_bits
        else bytes([low_bits])
    )


async def read_varint(reader):
    (byte,) = await reader.readexactly(1)
    return byte if byte < 128 else byte - 128 + 128 * await read_varint(reader)


@dataclass
class UartBurst:
    """Bytes that the UART transmitted without a gap."""

    start: float
    end: float
    data: bytes


class FakeESPHomeDevice(Connection):
    """Implements the plaintext native API, with one serial port named "mbus"."""

    def __init__(self, bus):
        super().__init__()
        self.bus, self.settings = bus, None
        self.bursts, self.dropped = [], 0
        self._stalled_until = self._sent_at = float("-inf")

    @property
    def baudrate(self):
        return self.settings.baudrate

    async def serve(self, reader, writer):
        self._writer = writer
        try:
            while await reader.read(1):
                size, number = await read_varint(reader), await read_varint(reader)
                body = await reader.readexactly(size)
                self._handle_message(MESSAGE_TYPE_TO_PROTO[number].FromString(body))
        except asyncio.IncompleteReadError, ConnectionError:
            pass
        self.drop()

    def _handle_message(self, message):
        match message:
            case api.HelloRequest():
                self._send(api.HelloResponse(api_version_major=1, api_version_minor=16))
            case api.DeviceInfoRequest():
                ports = [api.SerialProxyInfo(name="mbus")]
                self._send(api.DeviceInfoResponse(name="cellar", serial_proxies=ports))
            case api.PingRequest():
                self._send(api.PingResponse())
            case api.DisconnectRequest():
                self._send(api.DisconnectResponse())
            case api.SerialProxyRequest(type=api.SERIAL_PROXY_REQUEST_TYPE_SUBSCRIBE):
                is_free = self.bus.attach(self)
                status = 0 if is_free else api.SERIAL_PROXY_STATUS_PORT_IN_USE
                self._send(api.SerialProxyRequestResponse(status=status))
            case api.SerialProxyRequest(type=api.SERIAL_PROXY_REQUEST_TYPE_UNSUBSCRIBE):
                self.bus.detach(self)
            case api.SerialProxyConfigureRequest():
                # New settings restart the UART, with whatever is still in its buffer.
                self.dropped += self._get_buffered_byte_count() if self.settings else 0
                self.settings, request_type = (
                    message,
                    api.SERIAL_PROXY_REQUEST_TYPE_CONFIGURE,
                )
                self._send(api.SerialProxyRequestResponse(type=request_type))
            case api.SerialProxyWriteRequest():
                self._transmit(message.data)

    @property
    def _now(self):
        """The time when the next message is processed, after any stalled write."""
        return max(asyncio.get_running_loop().time(), self._stalled_until)

    @property
    def _byte_time(self):
        has_parity = self.settings.parity != api.SERIAL_PROXY_PARITY_NONE
        return (10 + has_parity) / self.baudrate

    def _get_buffered_byte_count(self):
        return round(max(0, self._sent_at - self._now) / self._byte_time)

    def _transmit(self, data):
        """Send `data`; truncate it if it would stall over `MAX_STALL_SECONDS`."""
        now, free = self._now, BUFFER_SIZE - self._get_buffered_byte_count()
        stall = (len(data) - free) * self._byte_time
        if stall > MAX_STALL_SECONDS:
            self.dropped += len(data) - free
            data, stall = data[:free], 0
        if now > self._sent_at:
            self.bursts.append(UartBurst(now, now, b""))
        burst = self.bursts[-1]
        burst.data += data
        burst.end += len(data) * self._byte_time
        self._sent_at, self._stalled_until = burst.end, now + max(0, stall)
        self.bus.receive(self, data)

    def _send(self, message):
        body = message.SerializeToString()
        self._writer.write(
            b"\0"
            + encode_varint(len(body))
            + encode_varint(MESSAGE_TYPE_IDS[type(message)])
            + body
        )

    def write(self, data):
        self._send(api.SerialProxyDataReceived(data=data))

    def drop(self):
        self.bus.detach(self)
        self._writer.close()
