"""A radio frame as it is transmitted, and its CRCs."""

from dataclasses import dataclass
from typing import Literal

type LinkMode = Literal["T", "C", "S"]
type FrameFormat = Literal["A", "B"]


@dataclass(frozen=True, slots=True)
class Transmission:
    """One frame as it arrives at a receiver's antenna."""

    frame: bytes
    """From the L field on, without CRCs."""
    rssi: int = -70
    mode: LinkMode = "T"
    frame_format: FrameFormat = "A"
    is_cut: bool = False
    """Whether the receiver loses the second half of its output for this frame."""


def compute_crc(data: bytes) -> int:
    """Return the CRC of `data`: polynomial 3D65, initial value 0, inverted."""
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = crc << 1 ^ (0x13D65 if crc & 0x8000 else 0)
    return crc ^ 0xFFFF


def add_crcs(frame: bytes, frame_format: FrameFormat) -> bytes:
    """Return `frame` with the CRCs of `frame_format`. In format B, L counts them."""
    if frame_format == "A":
        blocks = [frame[:10], *(frame[n : n + 16] for n in range(10, len(frame), 16))]
    else:
        frame = bytes([frame[0] + (2 if len(frame) <= 126 else 4)]) + frame[1:]
        blocks = [frame[:126], frame[126:]]
    return b"".join(block + compute_crc(block).to_bytes(2) for block in blocks if block)
