"""One-off faults of a meter."""

from enum import Enum, auto
from random import Random

from .frames import (
    CI_ERROR,
    CI_FIELD,
    HEADER,
    build_response,
    has_long_header,
    patch_frame,
)
from .records import clear_values, encode_bcd

RESERVED_CI = 0x5F
TOO_BUSY = 0x08


class Fault(Enum):
    """A fault that affects one data response or one write command."""

    NONE = auto()
    SILENCE = auto()
    DAMAGED = auto()
    LOST_BYTES = auto()
    LATE = auto()
    FOREIGN = auto()
    ZERO = auto()
    SPIKE = auto()
    UNKNOWN_CI = auto()
    APPLICATION_BUSY = auto()

    LOST_ACK = auto()
    LOST_COMMAND = auto()
    SILENT_AFTER_WRITE = auto()


WRITE_FAULTS = frozenset({Fault.LOST_ACK, Fault.LOST_COMMAND, Fault.SILENT_AFTER_WRITE})
# A foreign reply has other values too, so that a test detects its acceptance.
SPIKING_FAULTS = frozenset({Fault.SPIKE, Fault.FOREIGN})


def build_busy_response(address: int) -> bytes:
    """Return the application error "too busy" from `address`."""
    return build_response(address, CI_ERROR, bytes([TOO_BUSY]))


def apply_fault(frame: bytes, fault: Fault, address: int, random: Random) -> bytes:
    """Return `frame`, sent from `address`, as altered by `fault`."""
    if fault is Fault.APPLICATION_BUSY:
        return build_busy_response(address)
    if len(frame) <= HEADER + 1:
        return frame
    match fault:
        case Fault.DAMAGED:
            damaged = bytearray(frame)
            damaged[random.randrange(4, len(frame) - 1)] ^= 1 << random.randrange(8)
            return bytes(damaged)
        case Fault.LOST_BYTES:
            start = random.randrange(4, len(frame) - 4)
            return frame[:start] + frame[start + random.randint(1, 3) :]
        case Fault.FOREIGN if has_long_header(frame):
            other_id = encode_bcd(random.randrange(1, 10**8), 4)
            while other_id == frame[HEADER : HEADER + 4]:
                other_id = encode_bcd(random.randrange(1, 10**8), 4)
            return patch_frame(frame, HEADER, other_id)
        case Fault.ZERO:
            return clear_values(frame)
        case Fault.UNKNOWN_CI:
            return patch_frame(frame, CI_FIELD, bytes([RESERVED_CI]))
    return frame
