"""Encodes data fields, and modifies the records of a complete frame."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from .frames import CI_FIELD, HEADER, RECORDS, build_long_frame, is_long, patch_frame

LAST, MORE, FILLER = 0x0F, 0x1F, 0x2F
EXTENSION = 0x80
PLAIN_TEXT = 0x7C
VARIABLE_LENGTH = 0x0D
# By the DIF's data field.
SIZES = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6, 0)
INTEGERS = (1, 2, 3, 4, 6, 7)
BCDS = (9, 10, 11, 12, 14)
HEADER_SIZES = {0x72: 12, 0x78: 0, 0x7A: 4}


def encode_bcd(value: Decimal | int, size: int) -> bytes:
    """Return `value` as `size` BCD bytes, truncated and with rollover."""
    return bytes.fromhex(f"{int(value) % 100**size:0{2 * size}}")[::-1]


def encode_integer(value: Decimal | int, size: int) -> bytes:
    """Return `value` as a signed integer of `size` bytes, rounded and clamped."""
    limit = (1 << (8 * size - 1)) - 1
    return max(-limit, min(limit, round(value))).to_bytes(size, "little", signed=True)


def encode_date(value: date) -> bytes:
    """Return `value` encoded as type G."""
    year = value.year % 100
    return bytes([(year & 7) << 5 | value.day, year >> 3 << 4 | value.month])


def decode_date(data: bytes) -> date:
    """Return the date that `data` encodes as type G."""
    return date(2000 + (data[0] >> 5 | data[1] >> 4 << 3), data[1] & 15, data[0] & 31)


def encode_datetime(value: datetime) -> bytes:
    """Return `value` encoded as type F."""
    return bytes([value.minute, 0x20 | value.hour]) + encode_date(value)


def encode_dib(coding: int, storage: int) -> bytes:
    """Return the DIF and DIFEs for data field `coding` and number `storage`."""
    block = [coding | (storage & 1) << 6]
    storage >>= 1
    while storage:
        block[-1] |= EXTENSION
        block.append(storage & 0x0F)
        storage >>= 4
    return bytes(block)


class _Record(NamedTuple):
    dif: int
    vif: int
    start: int
    end: int


def _skip_extensions(frame: bytes, position: int) -> int:
    while frame[position] & EXTENSION:
        position += 1
    return position + 1


def _iter_records(frame: bytes) -> Iterator[_Record]:
    """Yield the records of `frame`, up to the first that cannot be parsed."""
    if not is_long(frame) or frame[CI_FIELD] not in HEADER_SIZES:
        return
    position, end = HEADER + HEADER_SIZES[frame[CI_FIELD]], len(frame) - 2
    while position < end:
        dif = frame[position]
        if dif == FILLER:
            position += 1
            continue
        if dif in (LAST, MORE):
            yield _Record(dif, PLAIN_TEXT, position, position)
            return
        position = _skip_extensions(frame, position)
        if position >= end or (vif := frame[position] & 0x7F) == PLAIN_TEXT:
            return
        position = _skip_extensions(frame, position)
        size = SIZES[dif & 0x0F]
        if dif & 0x0F == VARIABLE_LENGTH and position < end:
            size = frame[position]
            position += 1
        if position + size > end:
            return
        yield _Record(dif, vif, position, position + size)
        position += size


def split_records(frame: bytes) -> list[tuple[bytes, bytes]]:
    """Return the header and the data of each record of the long-header `frame`."""
    records, position = [], RECORDS
    for dif, _, start, end in _iter_records(frame):
        if dif not in (LAST, MORE):
            records.append((frame[position:start], frame[start:end]))
        position = end
    return records


def clear_values(frame: bytes) -> bytes:
    """Return `frame` with every value set to 0."""
    for record in _iter_records(frame):
        frame = patch_frame(frame, record.start, bytes(record.end - record.start))
    return frame


def increase_totals(frame: bytes, amount: Decimal) -> bytes:
    """Return `frame` with `amount` kWh or m³ added to each energy and volume."""
    for dif, vif, start, end in _iter_records(frame):
        if vif >> 3 not in (0, 2):
            continue
        # Both ranges count in 10^(n-6) of the unit.
        increase = int(amount.scaleb(6 - (vif & 7)))
        data, size = frame[start:end], end - start
        if dif & 0x0F in INTEGERS:
            value = int.from_bytes(data, "little", signed=True)
            frame = patch_frame(frame, start, encode_integer(value + increase, size))
        elif dif & 0x0F in BCDS and (digits := data[::-1].hex()).isdecimal():
            frame = patch_frame(frame, start, encode_bcd(int(digits) + increase, size))
    return frame


def set_more_records_flag(frame: bytes) -> bytes:
    """Return `frame` with DIF 1F, unless it is already at the maximum length."""
    for record in _iter_records(frame):
        if record.dif in (LAST, MORE):
            return patch_frame(frame, record.start, bytes([MORE]))
    if is_long(frame) and frame[1] < 0xFF:
        return build_long_frame(frame[4:-2] + bytes([MORE]))
    return frame


def convert_to_mode_2(frame: bytes) -> bytes:
    """Return the long-header `frame` as CI 76, most significant bytes first."""
    fields = [
        (HEADER, HEADER + 4),
        (HEADER + 4, HEADER + 6),
        (HEADER + 10, HEADER + 12),
    ]
    for start, end in fields + [
        (record.start, record.end) for record in _iter_records(frame)
    ]:
        frame = patch_frame(frame, start, frame[start:end][::-1])
    return patch_frame(frame, CI_FIELD, b"\x76")
