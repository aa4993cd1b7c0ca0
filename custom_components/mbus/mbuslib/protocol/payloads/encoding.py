"""The frame offsets and the record encoding that the payload converters share."""

from ..security import DecryptionFailure

CI_OFFSET = 10
MEDIUM_WATER = 0x07

type ConversionResult = bytes | DecryptionFailure | None
"""Standard records, the reason why there are none, or None for a standard payload."""


def read_number(data: bytes, offset: int, size: int) -> int:
    """Return the unsigned little-endian number of `size` bytes at `offset`."""
    return int.from_bytes(data[offset : offset + size], "little")


def encode_record(header: str, number: int) -> bytes:
    """Return a record with the hex `header`, whose DIF is that of a binary number."""
    raw = bytes.fromhex(header)
    return raw + number.to_bytes(raw[0] & 0x0F, "little")
