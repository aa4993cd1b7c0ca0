"""The wireless link layer (EN 13757-4): frame formats A and B, and their CRCs."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from ..errors import FrameError

LINK_HEADER_SIZE = 10
"""L, C, manufacturer, ID, version and medium."""

_CRC_SIZE = 2
_CRC_POLYNOMIAL = 0x3D65
_FORMAT_A_BLOCK_SIZE = 16
_FORMAT_B_BLOCK_SIZE = 126

type FrameFormat = Literal["A", "B"]


@dataclass(frozen=True, slots=True)
class ReceivedFrame:
    """A wireless frame as a receiver delivers it."""

    data: bytes
    """From the L field on, without CRCs. L does not count them."""
    rssi: int | None = None
    """The signal strength in dBm."""
    is_truncated: bool = False
    """Whether the end is missing. L then declares more bytes than `data` has."""


def _build_crc_table() -> tuple[int, ...]:
    table = []
    for byte in range(256):
        crc = byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (_CRC_POLYNOMIAL if crc & 0x8000 else 0)) & 0xFFFF
        table.append(crc)
    return tuple(table)


_CRC_TABLE = _build_crc_table()


def compute_crc(data: bytes) -> int:
    """Return the CRC-16/EN-13757 of `data`."""
    crc = 0
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ _CRC_TABLE[crc >> 8 ^ byte]
    return crc ^ 0xFFFF


def parse_link_frame(
    raw: bytes, *, rssi: int | None = None, frame_format: FrameFormat | None = None
) -> ReceivedFrame:
    """Return the frame in `raw` with its CRCs verified and stripped.

    A `frame_format` of None detects format A, format B, or a frame without CRCs.
    Raise `FrameError` for a wrong CRC, excess bytes or an incomplete link header.
    """
    if len(raw) <= LINK_HEADER_SIZE or raw[0] < LINK_HEADER_SIZE:
        raise FrameError("radio frame ends in its link header", len(raw))
    data = _strip_crcs(raw, frame_format) if frame_format else _detect_and_strip(raw)
    return ReceivedFrame(data, rssi, len(data) <= data[0])


def parse_forwarded_frame(raw: bytes) -> bytes:
    """Return `raw` without CRCs. The gateway has verified those of format A."""
    block_sizes = _get_block_sizes(int.from_bytes(raw[:1]) + 1, "A")
    *starts, size = accumulate((size + _CRC_SIZE for size in block_sizes), initial=0)
    if len(raw) != size:
        return parse_link_frame(raw).data
    blocks = zip(starts, block_sizes, strict=True)
    return b"".join(raw[start : start + size] for start, size in blocks)


def _detect_and_strip(raw: bytes) -> bytes:
    size = raw[0] + 1
    # A frame without CRCs can have a valid first CRC by chance, but not two.
    if len(raw) != size:
        if len(raw) > size or _has_valid_crc(raw, 0, LINK_HEADER_SIZE):
            return _strip_crcs(raw, "A")
        return raw
    with suppress(FrameError):
        return _strip_crcs(raw, "B")
    if size >= LINK_HEADER_SIZE + _FORMAT_A_BLOCK_SIZE + 2 * _CRC_SIZE:
        with suppress(FrameError):
            return _strip_crcs(raw, "A")
    return raw


def _get_block_sizes(frame_size: int, frame_format: FrameFormat) -> list[int]:
    """Return each block's size without its CRC. `frame_size` is L + 1."""
    if frame_format == "A":
        starts = range(LINK_HEADER_SIZE, frame_size, _FORMAT_A_BLOCK_SIZE)
        return [
            LINK_HEADER_SIZE,
            *(min(_FORMAT_A_BLOCK_SIZE, frame_size - start) for start in starts),
        ]
    starts = range(0, frame_size, _FORMAT_B_BLOCK_SIZE + _CRC_SIZE)
    return [
        min(_FORMAT_B_BLOCK_SIZE, frame_size - start - _CRC_SIZE) for start in starts
    ]


def _has_valid_crc(raw: bytes, start: int, end: int) -> bool:
    return raw[end : end + _CRC_SIZE] == compute_crc(raw[start:end]).to_bytes(_CRC_SIZE)


def _strip_crcs(raw: bytes, frame_format: FrameFormat) -> bytes:
    block_sizes = _get_block_sizes(raw[0] + 1, frame_format)
    size = sum(block_sizes)
    if size <= LINK_HEADER_SIZE or block_sizes[-1] < 0:
        raise FrameError(f"length {raw[0]} is invalid in format {frame_format}", 0)
    data, start = b"", 0
    for block_size in block_sizes:
        end = start + block_size
        if end + _CRC_SIZE > len(raw):
            # Without its CRC, the last block is unverified and must stay incomplete.
            data = (data + raw[start:end])[: size - 1]
            break
        if not _has_valid_crc(raw, start, end):
            raise FrameError("CRC is wrong", end)
        data += raw[start:end]
        start = end + _CRC_SIZE
    else:
        if start < len(raw):
            raise FrameError("bytes follow the frame", start)
    return bytes([size - 1]) + data[1:]
