"""The connection to an adapter or gateway, through serialx or `UdpTransport`."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
import errno
from pathlib import Path
import socket
import sys
from typing import Any, override
from urllib.parse import urlsplit

import serialx

from ..bus_errors import PortError, PortErrorCode
from ..protocol.frames import BITS_PER_BYTE
from .udp import UdpTransport, is_udp, open_udp

_ESPHOME_BUFFER_SIZE = 128
# At 38400 baud the buffer lasts 33 ms, which is too short to bridge a delay on Wi-Fi.
_MIN_LEAD_SECONDS = 0.4
_CHUNK_INTERVAL_SECONDS = 0.1

# A gateway that has lost its power is detected within a minute.
_KEEPALIVE_OPTIONS = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
# serialx has no public accessor for a connection's socket.
_PRIVATE_TRANSPORT = "_tcp_transport"

OPEN_TIMEOUT = 10.0
# For a baud rate change or a close. A gateway confirms either by a round trip.
CONTROL_TIMEOUT = 3.0
# Several of the longest frames. Further noise on an idle line is dropped.
BUFFER_LIMIT = 4096
_RAW_TCP_SCHEMES = ("socket://", "tcp://")

_ERROR_CODES_BY_ERRNO = {
    errno.ENOENT: PortErrorCode.NOT_FOUND,
    errno.ENODEV: PortErrorCode.NOT_FOUND,
    errno.ENXIO: PortErrorCode.NOT_FOUND,
    errno.EACCES: PortErrorCode.NO_PERMISSION,
    errno.EPERM: PortErrorCode.NO_PERMISSION,
    errno.EBUSY: PortErrorCode.IN_USE,
    errno.ECONNREFUSED: PortErrorCode.REFUSED,
    errno.ECONNRESET: PortErrorCode.REFUSED,
    errno.EHOSTUNREACH: PortErrorCode.UNREACHABLE,
    errno.ENETUNREACH: PortErrorCode.UNREACHABLE,
    errno.EISDIR: PortErrorCode.INVALID,
    errno.ENOTTY: PortErrorCode.INVALID,
}


class PacedWriter:
    """Splits long writes to an ESPHome device into chunks, without loss or gaps.

    ESPHome's serial proxy has a buffer of 128 bytes, and waits up to a second for free
    space. Of a write that would have to wait longer, it keeps only what fits the
    buffer: 128 of a wake-up's 528 bytes at 2400 baud.
    """

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._loop = asyncio.get_running_loop()
        self._pending = b""
        self._wire_busy_until = float("-inf")
        self._timer: asyncio.TimerHandle | None = None

    def write(self, data: bytes, byte_time: float) -> None:
        """Send as much of `data` as fits the buffer, and schedule the remainder.

        `byte_time` is the transmission time of one byte in seconds.
        """
        unsent, now = self._pending + data, self._loop.time()
        self.discard_pending()
        start = max(now, self._wire_busy_until)
        lead = max(_ESPHOME_BUFFER_SIZE * byte_time, _MIN_LEAD_SECONDS)
        capacity = max(0, round((now + lead - start) / byte_time))
        chunk, self._pending = unsent[:capacity], unsent[capacity:]
        self._wire_busy_until = start + len(chunk) * byte_time
        if self._pending:
            self._timer = self._loop.call_later(
                _CHUNK_INTERVAL_SECONDS, self.write, b"", byte_time
            )
        if chunk:
            self._write(chunk)

    def discard_pending(self) -> None:
        """Discard the unsent bytes and cancel the timer."""
        self._pending = b""
        if self._timer is not None:
            self._timer.cancel()


def enable_keepalive(transport: Any) -> list[str]:
    """Enable TCP keepalive on `transport`; return the names that serialx lacks."""
    if not hasattr(transport, _PRIVATE_TRANSPORT):
        return [f"{type(transport).__name__}.{_PRIVATE_TRANSPORT}"]
    # The connection may be gone already, and not every system has each option.
    with suppress(AttributeError, OSError):
        connection = getattr(transport, _PRIVATE_TRANSPORT).get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE_OPTIONS.items():
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return []


def enable_parity_check(transport: Any) -> bool:
    """Enable parity checking on the local `transport`; return whether it worked.

    This call blocks. A byte with a parity error then reads as 00 and fails the
    checksum. Dropping it instead would turn two colliding ACKs into silence.
    """
    if sys.platform == "win32":
        return False
    import termios

    with suppress(AttributeError, OSError, termios.error):
        descriptor = transport.serial.fileno()
        attributes = termios.tcgetattr(descriptor)
        attributes[0] = (
            attributes[0] & ~(termios.IGNPAR | termios.PARMRK) | termios.INPCK
        )
        termios.tcsetattr(descriptor, termios.TCSANOW, attributes)
        return True
    return False


def can_switch_baudrate(url: str) -> bool:
    """Return whether the baud rate at `url` can be set. Raw TCP and UDP cannot."""
    return not (url.lower().startswith(_RAW_TCP_SCHEMES) or is_udp(url))


def _is_esphome(url: str) -> bool:
    return url.lower().startswith("esphome")


def _is_pseudo_terminal(url: str) -> bool:
    with suppress(ValueError, OSError):
        return "://" not in url and Path(url).resolve().is_relative_to("/dev/pts")
    return False


def _has_known_scheme(url: str) -> bool:
    try:
        serialx.get_serial_classes(url)
    except serialx.SerialException:
        return False
    return True


def _classify_port_error(error: Exception, url: str) -> PortErrorCode:
    # Not loaded yet, unknown, offline, or without that port: each has its own type.
    if _is_esphome(url) and errno.EBUSY not in error.args[:1]:
        return PortErrorCode.ESPHOME
    if isinstance(error, socket.gaierror):
        return PortErrorCode.UNKNOWN_HOST
    if isinstance(error, TimeoutError) or (is_udp(url) and isinstance(error, OSError)):
        return PortErrorCode.UNREACHABLE
    if isinstance(error, ValueError) or not _has_known_scheme(url):
        return PortErrorCode.INVALID
    # termios.error is no OSError, but starts with the same number.
    if error.args and (error_code := _ERROR_CODES_BY_ERRNO.get(error.args[0])):
        return error_code
    # A host with several addresses fails with one error that has no number.
    if isinstance(error, OSError) and urlsplit(url).netloc:
        return PortErrorCode.REFUSED
    return PortErrorCode.OTHER


class _ReceiverProtocol(asyncio.Protocol):
    """Buffers the received bytes of one connection."""

    def __init__(self, buffer_limit: int) -> None:
        self.loop = asyncio.get_running_loop()
        self.buffer_limit = buffer_limit
        self.buffer = bytearray()
        self.last_byte_at = float("-inf")
        self.disconnect_reason: PortErrorCode | None = None
        self.waiter: asyncio.Future[None] | None = None

    @override
    def data_received(self, data: bytes) -> None:
        self.buffer += data[: self.buffer_limit - len(self.buffer)]
        self.last_byte_at = self.loop.time()
        self.notify_waiter()

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        error_code = exc.cause if isinstance(exc, PortError) else PortErrorCode.LOST
        self.disconnect_reason = self.disconnect_reason or PortErrorCode(error_code)
        self.notify_waiter()

    async def wait_for_data(self, deadline: float) -> None:
        if not (self.buffer or self.disconnect_reason) and deadline > self.loop.time():
            self.waiter = self.loop.create_future()
            timer = self.loop.call_at(deadline, self.notify_waiter)
            try:
                await self.waiter
            finally:
                timer.cancel()

    def notify_waiter(self) -> None:
        if self.waiter is not None and not self.waiter.done():
            self.waiter.set_result(None)


class Link:
    """A port at 8E1, or 8N1 without `parity`, that can be reopened."""

    def __init__(
        self,
        url: str,
        baudrate: int,
        *,
        parity: bool = True,
        buffer_limit: int = BUFFER_LIMIT,
    ) -> None:
        self.url = url
        self.baudrate = baudrate
        self.can_switch_baudrate = can_switch_baudrate(url)
        self.connection_count = 0
        self._transport: serialx.BaseSerialTransport | UdpTransport | None = None
        self._receiver = _ReceiverProtocol(buffer_limit)
        self.is_closed = False
        self.checks_parity = False
        """Whether a byte with a wrong parity bit arrives as 00."""
        self.missing_serialx_names: list[str] | None = None
        """The names that serialx lacks for keepalive. None until TCP connects."""
        self._parity = serialx.Parity.EVEN if parity else serialx.Parity.NONE
        self._bits_per_byte = BITS_PER_BYTE
        self._paced_writer = PacedWriter(self._write_now)

    @property
    def is_open(self) -> bool:
        """Return whether the port is open and no disconnect has been reported."""
        return self._transport is not None and not self._receiver.disconnect_reason

    @property
    def last_byte_at(self) -> float:
        """Return the event loop time at which the latest byte arrived."""
        return self._receiver.last_byte_at

    async def open(self) -> None:
        """Open the port unless it is open. Raise `PortError` on failure."""
        if self.is_open:
            return
        await self.disconnect()
        if not self.is_closed:
            await self._connect()
        # Checked again, since the link may have been closed while it connected.
        if self.is_closed:
            await self.disconnect()
            raise PortError(PortErrorCode.CLOSED)

    async def _connect(self) -> None:
        receiver = _ReceiverProtocol(self._receiver.buffer_limit)
        try:
            async with asyncio.timeout(OPEN_TIMEOUT):
                if is_udp(self.url):
                    self._transport = await open_udp(self.url, receiver)
                else:
                    await self._open_with_serialx(receiver)
        except Exception as error:  # Each serialx backend has errors of its own.
            await self.disconnect()
            raise PortError(
                _classify_port_error(error, self.url), str(error)
            ) from error
        self._receiver, self._bits_per_byte = receiver, BITS_PER_BYTE
        self.connection_count += 1

    async def _open_with_serialx(self, receiver: _ReceiverProtocol) -> None:
        # A pseudo-terminal has no parity bit, and may refuse to be asked for one.
        if await receiver.loop.run_in_executor(None, _is_pseudo_terminal, self.url):
            self._parity = serialx.Parity.NONE
        self._transport, _ = await serialx.create_serial_connection(
            receiver.loop,
            lambda: receiver,
            self.url,
            baudrate=self.baudrate,
            parity=self._parity,
            # Some converters draw their power from these lines.
            dtr_on_close=serialx.PinState.UNDEFINED,
            rts_on_close=serialx.PinState.UNDEFINED,
        )
        if self.url.lower().startswith((*_RAW_TCP_SCHEMES, "rfc2217://")):
            self.missing_serialx_names = enable_keepalive(self._transport)
        await self._enable_parity_check()

    async def _enable_parity_check(self) -> None:
        if "://" not in self.url:
            self.checks_parity = await asyncio.get_running_loop().run_in_executor(
                None, enable_parity_check, self._transport
            )

    async def disconnect(self) -> None:
        """Close the connection. The next `open` reconnects."""
        if (transport := self._transport) is None:
            return
        self._paced_writer.discard_pending()
        self._receiver.connection_lost(None)
        transport.abort()
        # Shielded, because cancelling would cancel the future that serialx shares.
        with suppress(TimeoutError):
            await asyncio.wait_for(
                asyncio.shield(transport.wait_closed()), CONTROL_TIMEOUT
            )
        if self._transport is transport:
            self._transport = None

    async def close(self) -> None:
        """Close the port permanently."""
        self.is_closed = True
        await self.disconnect()

    async def configure(self, baudrate: int, *, parity: bool = True) -> None:
        """Set `baudrate`, and enable or disable the `parity` bit."""
        self.baudrate = baudrate
        self._bits_per_byte = BITS_PER_BYTE if parity else BITS_PER_BYTE - 1
        self._paced_writer.discard_pending()
        transport = self._transport
        if not (self.is_open and isinstance(transport, serialx.BaseSerialTransport)):
            return
        try:
            async with asyncio.timeout(CONTROL_TIMEOUT):
                await transport.reconfigure_port(
                    baudrate=baudrate,
                    parity=self._parity if parity else serialx.Parity.NONE,
                )
                await self._enable_parity_check()
        except Exception:  # Opening again applies the rate, or raises the cause.
            await self.disconnect()
        except asyncio.CancelledError:
            self._receiver.connection_lost(None)
            raise

    def write(self, data: bytes) -> None:
        """Send `data`. A failure is raised by the next `read`."""
        if _is_esphome(self.url):
            self._paced_writer.write(data, self._bits_per_byte / self.baudrate)
        else:
            self._write_now(data)

    def _write_now(self, data: bytes) -> None:
        if self._transport is not None and self.is_open:
            with suppress(OSError, serialx.SerialException):
                self._transport.write(data)
                return
        self._receiver.connection_lost(None)

    async def read(self, deadline: float) -> bytes:
        """Return the received bytes, or b"" if none arrive before `deadline`."""
        receiver = self._receiver
        await receiver.wait_for_data(deadline)
        if receiver.disconnect_reason and not receiver.buffer:
            raise PortError(
                PortErrorCode.CLOSED if self.is_closed else receiver.disconnect_reason
            )
        data = bytes(receiver.buffer)
        receiver.buffer.clear()
        return data

    async def pause_reading(self, deadline: float) -> None:
        """Let the operating system buffer the received bytes until `deadline`.

        Waking up for each byte would take most of the CPU time.
        """
        if (transport := self._transport) is None or not self.is_open:
            return
        with suppress(NotImplementedError):
            transport.pause_reading()
            try:
                await self._receiver.wait_for_data(deadline)
            finally:
                if self.is_open and not transport.is_closing():
                    transport.resume_reading()
