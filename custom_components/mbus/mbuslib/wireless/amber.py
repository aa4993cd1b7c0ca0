"""The driver for Würth's (Amber's) AMB8465 and Metis-II."""

from functools import reduce
from operator import xor
from typing import override

from ..protocol.link_layer import LINK_HEADER_SIZE
from .driver import (
    C_FIELDS,
    Handshake,
    LengthPrefixedDriver,
    Message,
    PacketHeader,
    RadioMode,
    Request,
    Response,
    build_frame,
    convert_chipcon_rssi,
)

_START = 0xFF
_SET_MODE, _GET_SETTING, _GET_SERIAL_NUMBER = 0x04, 0x0A, 0x0B
_RESPONSE_BIT = 0x80
# The start byte, the command and the payload size of each response.
_RESPONSE_HEADERS = (b"\xff\x84\x01", b"\xff\x8a\x03", b"\xff\x8b\x04")
_TELEGRAM_HEADER = b"\xff\x03"
_FRAMED_HEADERS = (_TELEGRAM_HEADER, *_RESPONSE_HEADERS)
_SETTING_COMMAND_OUTPUT, _SETTING_RSSI = 0x05, 0x45


def _build_request(command: int, payload: bytes, response_payload: bytes) -> Request:
    packet = bytes([_START, command, len(payload)]) + payload
    return Request(
        packet + bytes([reduce(xor, packet)]),
        bytes([command | _RESPONSE_BIT]) + response_payload,
    )


class AmberDriver(LengthPrefixedDriver):
    """Packets of FF, command, length, payload and XOR, or frames without framing.

    Two stored settings select the form of a telegram. Changing them would write the
    flash memory, so they are read, and no telegram is passed on before that.
    """

    MODEL = "Würth/Amber"
    PROBE = _build_request(_GET_SERIAL_NUMBER, b"", b"")

    def __init__(self) -> None:
        super().__init__()
        self._settings: dict[int, bool] = {}

    @override
    def configure(self, mode: RadioMode, identity: bytes) -> Handshake:
        for setting in (_SETTING_COMMAND_OUTPUT, _SETTING_RSSI):
            position = bytes([setting, 1])
            value = yield _build_request(_GET_SETTING, position, position)
            self._settings[setting] = any(value)
        link_mode = b"\x09" if mode == RadioMode.CT else b"\x03"
        yield _build_request(_SET_MODE, link_mode, b"\x00")

    @override
    def parse_header(self, header: bytes) -> PacketHeader | None:
        if header.startswith(_FRAMED_HEADERS):
            return PacketHeader(header[2] + 4, header.startswith(_TELEGRAM_HEADER))
        if (
            self._settings.get(_SETTING_COMMAND_OUTPUT) is False
            and header[0] >= LINK_HEADER_SIZE
            and header[1] in C_FIELDS
        ):
            return PacketHeader(header[0] + 1, needs_lookahead=True)
        return None

    @override
    def is_checksum_valid(self, packet: bytes) -> bool:
        return not packet.startswith(_FRAMED_HEADERS) or reduce(xor, packet) == 0

    @override
    def parse_packet(self, packet: bytes) -> Message | None:
        if packet.startswith(_RESPONSE_HEADERS):
            return Response(packet[1:2] + packet[3:-1])
        data = packet.removeprefix(_TELEGRAM_HEADER)
        if _SETTING_RSSI not in self._settings or len(data) < LINK_HEADER_SIZE:
            return None
        if not (self._settings[_SETTING_RSSI] and (length := data[0])):
            return build_frame(data)
        # The length counts the appended signal level.
        rssi = convert_chipcon_rssi(data[length]) if length < len(data) else None
        return build_frame(bytes([length - 1]) + data[1:], rssi)
