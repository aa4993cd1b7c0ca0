"""Telegrams as text: hex with or without CRCs, rtl_wmbus lines and rtl_433's JSON."""

import json
import re
from typing import override

from ..errors import DecodeError, HexError
from ..protocol.link_layer import ReceivedFrame, parse_link_frame
from ..protocol.text_input import parse_hex
from .driver import C_FIELDS, MAX_LINE_LENGTH, DelimitedDriver, Message, Request

# A line that was cut short may end in half a byte.
_PLAIN_HEX = re.compile(r"(?:0x)?((?:[0-9A-Fa-f]{2})+)([0-9A-Fa-f]?)")
_RTL_WMBUS_FIELD_COUNT = 8
_MIN_RSSI = -200
_FORMAT_B_BLOCK_SIZE = 128


def parse_text_line(line: str) -> ReceivedFrame | None:
    """Return the frame in `line`, or None if it has none or a corrupt one."""
    if len(line) > MAX_LINE_LENGTH:
        return None
    line = line.strip("\ufeff\0 \t\r\n")
    try:
        if line.startswith("{") and ":" in line:
            return _parse_rtl_433(line)
        if line.count(";") == _RTL_WMBUS_FIELD_COUNT - 1:
            return _parse_rtl_wmbus(line)
        return _parse_hex_frame(line)
    except DecodeError, HexError, ValueError, RecursionError:
        return None


def _parse_hex_frame(text: str, rssi: int | None = None) -> ReceivedFrame | None:
    # `parse_hex` is far slower, which each neighbour's telegram would cost.
    match = _PLAIN_HEX.fullmatch(text)
    raw = bytes.fromhex(match[1]) if match else parse_hex(text.partition("#")[0])
    frame = parse_link_frame(raw, rssi=rssi)
    if frame.is_truncated:
        # Nearly any hex passes for a truncated frame, such as the end of a line.
        return frame if frame.data[1] in C_FIELDS else None
    return None if match and match[2] else frame


def _parse_rssi(value: object) -> int | None:
    """Return `value` if it is in dBm. rtl_wmbus' own levels are positive."""
    try:
        level = float(str(value))
    except ValueError:
        return None
    return round(level) if _MIN_RSSI < level < 0 else None


def _parse_rtl_wmbus(line: str) -> ReceivedFrame | None:
    _, crc_flag, coding_flag, _, level, _, _, data = map(str.strip, line.split(";"))
    if (crc_flag, coding_flag) != ("1", "1"):
        return None
    return _parse_hex_frame(data, _parse_rssi(level))


def _parse_rtl_433(line: str) -> ReceivedFrame | None:
    # Its "rssi" is relative to the tuner's full scale, not in dBm.
    event = json.loads(line)
    if event.get("model", "Wireless-MBus") != "Wireless-MBus":
        return None
    data = bytes.fromhex(str(event.get("data")))
    # In format B, which only mode C has, L still counts the removed CRCs.
    if data and event.get("mode", "C") == "C":
        crc_size = 2 if data[0] < _FORMAT_B_BLOCK_SIZE else 4
        if len(data) == data[0] + 1 - crc_size:
            data = bytes([len(data) - 1]) + data[1:]
    return parse_link_frame(data)


class TextDriver(DelimitedDriver):
    """A port that sends a telegram on each line, and takes no commands."""

    MODEL = "Text"
    PROBE = Request(b"", b"")

    @override
    def parse_packet(self, packet: bytes) -> Message | None:
        return parse_text_line(packet.decode(errors="replace"))
