"""The driver for the CUL and the nanoCUL."""

import re
from typing import override

from ..errors import DecodeError
from ..protocol.link_layer import FrameFormat, parse_link_frame
from .driver import (
    DelimitedDriver,
    Handshake,
    Message,
    RadioMode,
    Request,
    Response,
    convert_chipcon_rssi,
)

_TELEGRAM = re.compile(rb"b(Y?)((?:[0-9A-F]{2})+)[0-9A-F]?")
_IDENTITY = b"CUL"


class CulDriver(DelimitedDriver):
    """Lines of text. A telegram is b or bY, then in hex the frame, LQI and RSSI."""

    MODEL = "CUL"
    # The empty line ends any other model's probe. Clones also lose their first byte.
    PROBE = Request(b"\r\nV\r\n", _IDENTITY)

    @override
    def configure(self, mode: RadioMode, identity: bytes) -> Handshake:
        # X21 turns the signal level on, and has no response.
        if mode == RadioMode.CT:
            yield Request(b"X21\r\nbrc\r\n", b"CMODE")
        else:
            yield Request(b"X21\r\nbrs\r\n", b"SMODE")

    @override
    def parse_packet(self, packet: bytes) -> Message | None:
        if not (match := _TELEGRAM.fullmatch(packet)):
            return Response(_IDENTITY if _IDENTITY in packet else packet)
        raw = bytes.fromhex(match[2].decode())
        frame_format: FrameFormat = "B" if match[1] else "A"
        size = raw[0] + 1
        if frame_format == "A":
            # A CRC follows the first 10 bytes, every further 16, and the rest.
            size += 2 * (1 + (size - 10 + 15) // 16)
        rssi = convert_chipcon_rssi(raw[-1]) if len(raw) == size + 2 else None
        try:
            return parse_link_frame(raw[:size], rssi=rssi, frame_format=frame_format)
        except DecodeError:
            return None
