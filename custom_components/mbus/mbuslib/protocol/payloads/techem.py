"""Techem's payloads (CI A0-A2), which are not encrypted.

Offsets count from the byte after the CI.
"""

from typing import NamedTuple

from ..address import SecondaryAddress
from .encoding import (
    CI_OFFSET,
    MEDIUM_WATER,
    ConversionResult,
    encode_record,
    read_number,
)

_CI_FIELDS = range(0xA0, 0xA3)
_HEAT, _WARM_WATER, _ALLOCATOR, _COLD_WATER = 0x04, 0x06, 0x08, 0x16
_STANDARD_MEDIA = {
    0x43: _HEAT,
    0x62: _WARM_WATER,
    0x72: _COLD_WATER,
    0x80: _ALLOCATOR,
    0xC3: _HEAT,
    0xF0: 0x1A,
}
_WATER_MEDIA = (_WARM_WATER, MEDIUM_WATER, _COLD_WATER)
_DUE_DATE_OFFSET, _DUE_VALUE_OFFSET = 1, 3


class _Layout(NamedTuple):
    vif: str
    size: int
    """The size of the present value, and of the due date's."""
    is_sum: bool = False
    """Whether the total is the due date's value plus the present one."""
    offset: int = 7
    has_due_date: bool = True
    temperature_offset: int | None = None
    """That of the room's temperature, which the radiator's follows."""


# By standard medium and version.
_LAYOUTS = {
    **{
        (medium, version): layout
        for medium in _WATER_MEDIA
        for version, layout in {
            0x50: _Layout("15", 3, offset=4, has_due_date=False),
            0x52: _Layout("15", 2),
            **dict.fromkeys((0x70, 0x74, 0x95), _Layout("15", 2, is_sum=True)),
        }.items()
    },
    (_ALLOCATOR, 0x69): _Layout("6E", 2, temperature_offset=9),
    (_ALLOCATOR, 0x94): _Layout("6E", 2, temperature_offset=10),
    (_HEAT, 0x22): _Layout("06", 3, is_sum=True),
    (_HEAT, 0x27): _Layout("0E", 3, is_sum=True),
    (_HEAT, 0x39): _Layout("06", 3, is_sum=True),
    (_HEAT, 0x45): _Layout("06", 3, is_sum=True),
}


def read_address(address: bytes, frame: bytes) -> bytes:
    """Return `address` with the standard code for its medium."""
    return address[:7] + bytes([_STANDARD_MEDIA.get(address[7], address[7])])


def _find_layout(address: SecondaryAddress) -> _Layout | None:
    medium = _STANDARD_MEDIA.get(address.medium, address.medium)
    return _LAYOUTS.get((medium, address.version))


def has_period_sum(address: SecondaryAddress) -> bool:
    """Return whether the total of `address` is a sum of two billing periods' values.

    One is the value for the last due date, and the other restarts at each due date.
    """
    layout = _find_layout(address) if address.manufacturer_code == "TCH" else None
    return layout is not None and layout.is_sum


def convert_frame(
    address: SecondaryAddress, frame: bytes, key: bytes
) -> ConversionResult:
    """Return the records for `frame`, or None if its layout is unknown or cut short."""
    layout, payload = _find_layout(address), frame[CI_OFFSET + 1 :]
    if layout is None or frame[CI_OFFSET] not in _CI_FIELDS:
        return None
    temperature_offset = layout.temperature_offset
    end = temperature_offset + 4 if temperature_offset else layout.offset + layout.size
    if len(payload) < end:
        return None
    value = read_number(payload, layout.offset, layout.size)
    due_value = read_number(payload, _DUE_VALUE_OFFSET, layout.size)
    total = due_value + value if layout.is_sum else value
    records = encode_record(f"04 {layout.vif}", total)
    if layout.has_due_date:
        records += encode_record(f"44 {layout.vif}", due_value)
        records += _encode_due_date(read_number(payload, _DUE_DATE_OFFSET, 2))
    if temperature_offset:
        records += encode_record("02 65", read_number(payload, temperature_offset, 2))
        records += encode_record("02 59", read_number(payload, end - 2, 2))
    return records


def _encode_due_date(field: int) -> bytes:
    """Return the type G record for `field`: year (7 bits), month (4) and day (5)."""
    year, month, day = field >> 9, field >> 5 & 0x0F, field & 0x1F
    return encode_record("42 6C", year >> 3 << 12 | month << 8 | (year & 7) << 5 | day)
