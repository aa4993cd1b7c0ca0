"""The drivers for IMST's iU891A-XL and iM871A-USB."""

from binascii import crc_hqx
import re
from typing import override

from ..bus_errors import NoReceiverError
from .driver import (
    DelimitedDriver,
    Handshake,
    LengthPrefixedDriver,
    Message,
    PacketHeader,
    RadioMode,
    Request,
    Response,
    build_frame,
)

_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

_SLIP_END = b"\xc0"
_SLIP_ESCAPES = ((b"\xdb", b"\xdb\xdd"), (_SLIP_END, b"\xdb\xdc"))
_STATUS_OK = b"\x00"
_CONFIGURATION_SIZE = 11
_OPTION_FILTER, _OPTION_REPORT = 0x01, 0x02

_START = 0xA5
_FLAG_TIME, _FLAG_RSSI, _FLAG_CRC = 0x20, 0x40, 0x80
_ENDPOINT_MASK = 0x1F
_MANAGEMENT_ENDPOINT = b"\x01"
# Endpoint and message.
_TELEGRAM = b"\x02\x03"
_DEVICE_INFO, _CONFIGURED = b"\x01\x10", b"\x01\x04"
_MIN_CT_FIRMWARE = 0x14


def _append_crc(data: bytes) -> bytes:
    """Return `data` with its CRC-16/X-25, the bit-reversed form of `crc_hqx`."""
    crc = crc_hqx(data.translate(_REVERSED_BITS), 0xFFFF) ^ 0xFFFF
    return data + crc.to_bytes(2).translate(_REVERSED_BITS)


def _build_slip_request(endpoint: int, message: int, payload: bytes = b"") -> Request:
    packet = _append_crc(bytes([endpoint, message]) + payload)
    for byte, escaped in _SLIP_ESCAPES:
        packet = packet.replace(byte, escaped)
    return Request(
        # The first 30 bytes wake the stick.
        _SLIP_END * 31 + packet + _SLIP_END,
        bytes([endpoint, message + 1]) + _STATUS_OK,
    )


class Iu891aDriver(DelimitedDriver):
    """SLIP packets of endpoint, message, payload and CRC."""

    MODEL = "IMST iU891A"
    PROBE = _build_slip_request(0x01, 0x03)
    DELIMITER = re.compile(_SLIP_END)

    @override
    def configure(self, mode: RadioMode, identity: bytes) -> Handshake:
        active = yield _build_slip_request(0x09, 0x01)
        if len(active) < _CONFIGURATION_SIZE:
            raise NoReceiverError(f"the configuration has {len(active)} bytes")
        link_mode = 0x03 if mode == RadioMode.CT else 0x01
        options = active[1] & ~_OPTION_FILTER | _OPTION_REPORT
        if (required := bytes([link_mode, options]) + active[2:]) != active:
            yield _build_slip_request(0x09, 0x03, required)

    @override
    def parse_packet(self, packet: bytes) -> Message | None:
        for byte, escaped in reversed(_SLIP_ESCAPES):
            packet = packet.replace(escaped, byte)
        is_valid = _append_crc(packet[:-2]) == packet
        if not packet.startswith(b"\x09\x20"):
            return Response(packet[:-2]) if is_valid else None
        # The time and three status bytes precede the signal level.
        rssi = int.from_bytes(packet[9:10], signed=True)
        frame = build_frame(packet[10:-2], rssi)
        return frame if frame and (is_valid or frame.is_truncated) else None


class Im871aDriver(LengthPrefixedDriver):
    """Packets of A5, flags and endpoint, message, length, payload and trailer."""

    MODEL = "IMST iM871A"
    PROBE = Request(bytes.fromhex("A5 01 0F 00"), _DEVICE_INFO)

    @override
    def configure(self, mode: RadioMode, identity: bytes) -> Handshake:
        # Older firmware cannot listen to C1 and T1 together, and gets T1.
        has_ct_mode = int.from_bytes(identity[2:3]) >= _MIN_CT_FIRMWARE
        link_mode = 0x00 if mode == RadioMode.S else 0x0A if has_ct_mode else 0x03
        # The first payload byte, 00, keeps the settings out of the flash memory.
        request = f"A5 01 03 06 00 02 {link_mode:02X} 30 01 00"
        yield Request(bytes.fromhex(request), _CONFIGURED)

    @override
    def parse_header(self, header: bytes) -> PacketHeader | None:
        start, flags, message, length = header
        kind = bytes([flags & _ENDPOINT_MASK, message])
        if start != _START or not kind.startswith((_TELEGRAM, _MANAGEMENT_ENDPOINT)):
            return None
        sizes = ((_FLAG_TIME, 4), (_FLAG_RSSI, 1), (_FLAG_CRC, 2))
        trailer_size = sum(size for flag, size in sizes if flags & flag)
        return PacketHeader(4 + length + trailer_size, not flags & _FLAG_CRC)

    @override
    def is_checksum_valid(self, packet: bytes) -> bool:
        return not packet[1] & _FLAG_CRC or _append_crc(packet[1:-2]) == packet[1:]

    @override
    def parse_packet(self, packet: bytes) -> Message | None:
        flags, end = packet[1], 4 + packet[3]
        if (kind := bytes([flags & _ENDPOINT_MASK, packet[2]])) != _TELEGRAM:
            return Response(kind + packet[4:end])
        level = packet[end + (4 if flags & _FLAG_TIME else 0) :]
        has_rssi = level and flags & _FLAG_RSSI
        rssi = round(level[0] * 8 / 15 - 126.7) if has_rssi else None
        return build_frame(packet[3:end], rssi)
