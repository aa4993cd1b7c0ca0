"""Apator's radio modules: the tags of the 162, and the pulse count of the 08."""

from ..address import SecondaryAddress
from ..layout import FILLER, find_layout
from ..security import LONG_HEADER_SIZE, DecryptionFailure
from .encoding import (
    CI_OFFSET,
    MEDIUM_WATER,
    ConversionResult,
    encode_record,
    read_number,
)

_CI_PULSE_COUNT = 0xA0
_PULSES_PER_CUBIC_METER = {0x03: 3000, 0x04: 3, 0x0F: 3000}
# The versions and media that these water meters report.
_PULSE_MODULES = (b"\x03\x03", b"\x04\x11", b"\x0f\x0f")

_TAG_MODULES = (b"\x05\x06", b"\x05\x07")
_TAG_PAYLOAD_PREFIXES = (b"\x0f", b"\x80")
# After the prefix, the time and the status.
_FIRST_TAG_OFFSET = 8
_TOTAL_TAG = 0x10
_TAG_SIZES = {
    **dict.fromkeys((0x11, 0x41, 0x43), 2),
    **dict.fromkeys((0x01, 0x44), 3),
    **dict.fromkeys((0x00, _TOTAL_TAG, 0x42, 0xA0, 0xA1, 0xA4, 0xF0), 4),
    **dict.fromkeys((0x40, 0x8B, 0x8C), 6),
    0x8E: 7,
    0x8A: 9,
    **dict.fromkeys((*range(0x80, 0x85), 0x86, 0x87), 10),
    **dict.fromkeys((0x85, 0x88, 0x8F), 11),
    # Month-end totals. The clock's format is unknown, so they have no date.
    **{0x70 + count: 1 + 4 * (count + 1) for count in range(16)},
}


def read_address(address: bytes, frame: bytes) -> bytes:
    """Return `address`, with the medium water if `frame` has a pulse count."""
    is_pulse_count = (
        frame[CI_OFFSET] == _CI_PULSE_COUNT and address[6:] in _PULSE_MODULES
    )
    return address[:7] + bytes([MEDIUM_WATER]) if is_pulse_count else address


def convert_pulse_count(
    address: SecondaryAddress, frame: bytes, key: bytes
) -> ConversionResult:
    """Return the volume record for `frame`, or None if it has no pulse count."""
    pulses_per_cubic_meter = _PULSES_PER_CUBIC_METER.get(address.version)
    if not (
        pulses_per_cubic_meter
        and address.medium == MEDIUM_WATER
        and frame[CI_OFFSET] == _CI_PULSE_COUNT
        and len(frame) > CI_OFFSET + 4
    ):
        return None
    count = read_number(frame, CI_OFFSET + 1, 4)
    millilitres = round(count * 10**6 / pulses_per_cubic_meter)
    return b"\x07\x10" + millilitres.to_bytes(8, "little")


def convert_tags(data: bytes, key: bytes) -> ConversionResult:
    """Return the volume record for the 162's tags after the long header of `data`."""
    if data[6:8] not in _TAG_MODULES:
        return None
    payload = data[LONG_HEADER_SIZE:].removeprefix(bytes([FILLER, FILLER]))
    if not payload.startswith(_TAG_PAYLOAD_PREFIXES):
        has_error = find_layout(data, LONG_HEADER_SIZE).error is not None
        return DecryptionFailure.UNSUPPORTED if has_error else None
    offset = _FIRST_TAG_OFFSET
    while offset < len(payload) and (size := _TAG_SIZES.get(payload[offset])):
        if payload[offset] == _TOTAL_TAG and offset + size < len(payload):
            return encode_record("04 13", read_number(payload, offset + 1, size))
        offset += 1 + size
    return DecryptionFailure.UNSUPPORTED
