"""The frame formats of the link layer."""

from collections.abc import Iterator
from dataclasses import dataclass

ACK = b"\xe5"
SHORT, LONG, STOP = 0x10, 0x68, 0x16

SND_NKE = 0x40
SND_UD = (0x53, 0x73)
REQ_UD2 = (0x4B, 0x5B, 0x6B, 0x7B)
RSP_UD = 0x08
FROM_MASTER, FCB, FCV = 0x40, 0x20, 0x10

LAST_ADDRESS = 250
SELECTED, BROADCAST_WITH_REPLY, BROADCAST = 253, 254, 255

CI_RESET, CI_DATA, CI_SELECT = 0x50, 0x51, 0x52
CI_ERROR, CI_LONG_HEADER, CI_AUTHENTICATED = 0x70, 0x72, 0x90
CI_RATES = {0xB8 + step: 300 << step for step in range(8)}

# Positions in a long frame.
A_FIELD, CI_FIELD, HEADER, RECORDS = 5, 6, 7, 19


@dataclass(frozen=True, slots=True)
class Request:
    """A valid frame from the master. A short frame has no CI."""

    control: int
    address: int
    ci: int | None = None
    data: bytes = b""

    @classmethod
    def parse(cls, frame: bytes) -> Request:
        """Return the fields of `frame`, which must be valid."""
        if frame[0] == SHORT:
            return cls(frame[1], frame[2])
        return cls(frame[4], frame[A_FIELD], frame[CI_FIELD], frame[HEADER:-2])


def build_long_frame(body: bytes) -> bytes:
    """Return a long frame with `body`, the bytes from the C field to the last data."""
    size = len(body)
    return bytes([LONG, size, size, LONG, *body, sum(body) & 0xFF, STOP])


def build_response(address: int, ci: int, data: bytes) -> bytes:
    """Return an RSP_UD frame from `address` with `ci` and `data`."""
    return build_long_frame(bytes([RSP_UD, address, ci]) + data)


def patch_frame(frame: bytes, position: int, data: bytes) -> bytes:
    """Return `frame` with `data` written at `position` and a new checksum."""
    return build_long_frame(frame[4:position] + data + frame[position + len(data) : -2])


def is_long(frame: bytes) -> bool:
    """Return whether `frame` is a long frame, ignoring its checksum."""
    return (
        len(frame) >= 9
        and frame[0] == frame[3] == LONG
        and frame[1] == frame[2] == len(frame) - 6
        and frame[-1] == STOP
    )


def has_long_header(frame: bytes) -> bool:
    """Return whether `frame` contains a secondary address."""
    return (
        is_long(frame)
        and frame[CI_FIELD] == CI_LONG_HEADER
        and len(frame) >= RECORDS + 2
    )


def strip_authentication_layer(frame: bytes) -> bytes:
    """Return `frame` without its authentication layer, if it has one."""
    if is_long(frame) and frame[CI_FIELD] == CI_AUTHENTICATED:
        inner = frame[HEADER + 1 + frame[HEADER] : -2]
        return build_long_frame(frame[4:CI_FIELD] + inner) if inner else frame
    return frame


def is_valid(frame: bytes) -> bool:
    """Return whether `frame` is exactly one valid short or long frame."""
    if len(frame) == 5 and frame[0] == SHORT:
        return frame[3:] == bytes([sum(frame[1:3]) & 0xFF, STOP])
    return is_long(frame) and frame[-2] == sum(frame[4:-2]) & 0xFF


class Splitter:
    """Splits the master's byte stream into frames and stray bytes."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Buffer `data`; yield each complete frame, and each stray byte singly."""
        self.pending += data
        while self.pending and len(self.pending) >= (size := self._get_expected_size()):
            if not is_valid(self.pending[:size]):
                size = 1
            frame, self.pending = self.pending[:size], self.pending[size:]
            yield frame

    def _get_expected_size(self) -> int:
        head = self.pending[:4]
        if head[0] == SHORT:
            return 5
        if head[0] != LONG:
            return 1
        if len(head) < 4:
            return 4
        return head[1] + 6 if head[1] == head[2] and head[3] == LONG else 1
