"""Bursts, which are several frames in response to one request, and receive limits.

With its "rolling frame" enabled, a Landis+Gyr T230 sends 28 frames: 3.8 kB in 20 s.
"""

from itertools import pairwise

from ..bus_errors import NoisyLineError
from ..errors import DecodeError
from ..protocol.frames import Frame, FrameReader, LongFrame
from ..protocol.telegram import Telegram, decode_telegram
from .timing import get_transmission_time

# The longest frame has 261 bytes: this fits an echo, a late and a timely response.
_MAX_RESPONSE_BYTES = 1024
# 56 s at 2400 baud.
_MAX_BURST_BYTES = 12 * _MAX_RESPONSE_BYTES
# The idle seconds that end a burst. The T230's gaps average 0.1 s.
MAX_BURST_GAP = 0.5
_MORE_RECORDS_DIF = 0x1F


def try_decode_telegram(frame: LongFrame | None) -> Telegram | None:
    """Return the telegram in `frame`, or None if there is no decodable one."""
    try:
        return decode_telegram(frame) if frame else None
    except DecodeError:
        return None


def announces_more(frame: Frame | None) -> bool:
    """Return whether `frame` is an RSP_UD whose records end with 1F."""
    return (
        isinstance(frame, LongFrame)
        and frame.is_response
        # This spares most frames the decoding.
        and _MORE_RECORDS_DIF in frame.data
        and (telegram := try_decode_telegram(frame)) is not None
        and telegram.more_follows
    )


def is_continuation(previous: Frame, frame: Frame) -> bool:
    """Return whether `previous` announces more, and `frame` is its sender's next.

    A frame with the same layout is a repetition, such as the response to a retry.
    """
    if not (isinstance(previous, LongFrame) and isinstance(frame, LongFrame)):
        return False
    first, second = try_decode_telegram(previous), try_decode_telegram(frame)
    return (
        first is not None
        and second is not None
        and first.more_follows
        and frame.is_response
        and (previous.address, first.secondary) == (frame.address, second.secondary)
        and first.layout != second.layout
    )


def contains_burst(received: bytes | bytearray) -> bool:
    """Return whether a frame in `received` continues the one before it."""
    frames = FrameReader().feed(bytes(received))
    return any(is_continuation(*pair) for pair in pairwise(frames))


class ReceiveLimit:
    """Bounds the size and the duration of a reception that starts at `start`."""

    def __init__(self, start: float, baudrate: int) -> None:
        self._start, self._baudrate = start, baudrate
        self._max_bytes = _MAX_RESPONSE_BYTES

    def check(self, received: bytes | bytearray, now: float) -> None:
        """Raise `NoisyLineError` if `received` is too long, or `now` is too late."""
        while len(received) > self._max_bytes or now > self._start + (
            get_transmission_time(self._max_bytes, self._baudrate)
        ):
            if self._max_bytes == _MAX_BURST_BYTES or not contains_burst(received):
                raise NoisyLineError("the line does not become idle")
            self._max_bytes = _MAX_BURST_BYTES
