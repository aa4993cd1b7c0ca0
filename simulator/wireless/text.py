"""The text formats of software receivers and ESP boards."""

from collections.abc import Callable
import json
import time

from ..ports.connection import Connection
from .link_layer import Transmission, add_crcs
from .receiver import Receiver


def _format_rtl_wmbus(transmission: Transmission) -> str:
    frame, timestamp = transmission.frame, time.strftime("%Y-%m-%d %H:%M:%S.000")
    link_id = frame[4:8][::-1].hex()
    return f"{transmission.mode}1;1;1;{timestamp};97;148;{link_id};0x{frame.hex()}"


def _format_esphome(transmission: Transmission) -> str:
    timestamp = time.strftime("%Y-%m-%d %H:%M:%S.00Z", time.gmtime())
    fields = f"{transmission.mode}1;1;1;{timestamp};{transmission.rssi}"
    return f"{fields};;;0x{transmission.frame.hex()}"


def _format_rtl_433(transmission: Transmission) -> str:
    frame = transmission.frame
    # In format B, the L field still counts the CRCs that have been removed.
    data = add_crcs(frame, transmission.frame_format)[:1] + frame[1:]
    fields = {"model": "Wireless-MBus", "mode": transmission.mode}
    return json.dumps({**fields, "data": data.hex(), "mic": "CRC"})


LINE_FORMATS: dict[str, Callable[[Transmission], str]] = {
    "hex": lambda transmission: transmission.frame.hex(),
    "hex_with_crcs": lambda transmission: add_crcs(
        transmission.frame, transmission.frame_format
    ).hex(),
    "rtl_wmbus": _format_rtl_wmbus,
    "esphome": _format_esphome,
    "rtl_433": _format_rtl_433,
}


def format_line(transmission: Transmission, line_format: str = "hex") -> str:
    """Return `transmission` in `line_format`, a key of LINE_FORMATS."""
    return LINE_FORMATS[line_format](transmission)


class TextReceiver(Receiver):
    """A port that sends a line for each frame of any mode, and has no commands."""

    BAUDRATE = 115200
    LINE_END = b"\n"

    def __init__(self, line_format: str = "hex") -> None:
        super().__init__()
        self.line_format = line_format
        self.modes = "CTS"

    def receive(self, connection: Connection, data: bytes) -> None:
        """Ignore `data`."""

    def _encode_message(self, transmission: Transmission) -> bytes:
        return format_line(transmission, self.line_format).encode()
