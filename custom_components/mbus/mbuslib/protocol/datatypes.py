"""The data types of EN 13757-3, and the markers for "not available".

Each parser returns None for data that is not a valid value.

The standard marks an invalid integer with the minimum, which `read_integer` rejects.
Socomec sends the maximum, 7FFFFFFF. Other meters send its negation, fill a BCD field
with nines, or convert a 32-bit marker to another coding.
"""

from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
import math
import struct

type RawValue = int | Decimal | date | datetime | str | None
type FieldParser = Callable[[bytes], RawValue]

# The DIF's data field.
REAL_CODING = 0x5
VARIABLE_CODING = 0xD
INTEGER_CODINGS = frozenset((0x1, 0x2, 0x3, 0x4, 0x6, 0x7))
BCD_CODINGS = frozenset((0x9, 0xA, 0xB, 0xC, 0xE))
FIELD_SIZES = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, None, 6)

# The first byte of variable-length data.
LVAR_BCD = 0xC0
LVAR_NEGATIVE_BCD = 0xD0
LVAR_BINARY = 0xE0
_LVAR_LONG = {0xF0: 16, 0xF1: 20, 0xF2: 24, 0xF3: 28, 0xF4: 32, 0xF5: 48, 0xF6: 64}

type Markers = frozenset[int | Decimal]

_MAX_INT32 = 2**31 - 1
_MARKERS_32 = (_MAX_INT32, _MAX_INT32 + 1, _MAX_INT32 + 2, 2**32 - 1)
# 2**31 as `read_real` returns it.
_REAL_MARKER = Decimal("2.1474836e9")
# The Minomess declares BCD, and sends the bytes of the minimum integer.
_MIN_INT32_AS_BCD = 80_000_000


def read_no_value(data: bytes) -> None:
    """Return None, for a record whose `data` is empty or is not a value."""


def read_bcd(data: bytes) -> int | None:
    """Return `data` as type A (BCD).

    A leading F is a minus sign. Other letters mark an error, and give None.
    """
    digits = data[::-1].hex()
    if digits.isdigit():
        return int(digits)
    if digits.startswith("f") and digits[1:].isdigit():
        return -int(digits[1:])
    return None


def read_integer(data: bytes) -> int | None:
    """Return `data` as type B (signed), or None for the minimum, an error marker."""
    value = int.from_bytes(data, "little", signed=True)
    return None if value < 0 and value == -1 << 8 * len(data) - 1 else value


def read_unsigned(data: bytes) -> int | None:
    """Return `data` as type C (unsigned), or None for an error marker.

    The markers are the maximum and, from three bytes on, that of type B.
    """
    value = int.from_bytes(data, "little")
    modulus = 1 << 8 * len(data)
    return (
        None
        if value == modulus - 1 or (len(data) > 2 and value == modulus // 2)
        else value
    )


def read_bits(data: bytes) -> int:
    """Return `data` as type D (a bit field)."""
    return int.from_bytes(data, "little")


def read_real(data: bytes) -> Decimal | None:
    """Return `data` as type H: the shortest decimal that gives these four bytes."""
    (value,) = struct.unpack("<f", data)
    if not math.isfinite(value) or abs(value) > 1e38:
        return None
    for digits in (6, 7, 8):
        text = f"{value:.{digits}g}"
        if struct.pack("<f", float(text)) == data:
            return Decimal(text) + 0  # Turns -0 into 0.
    return Decimal(f"{value:.9g}")


def read_text(data: bytes) -> str:
    """Return the text in `data`, which is sent last character first.

    Unprintable characters count as spaces.
    """
    text = data[::-1].decode("latin-1")
    return " ".join(
        "".join(char if char.isprintable() else " " for char in text).split()
    )


def get_variable_size(lvar: int) -> int | None:
    """Return the number of bytes that follow `lvar`, or None if it is reserved."""
    if lvar < LVAR_BCD:
        return lvar
    return lvar & 0x0F if lvar < 0xF0 else _LVAR_LONG.get(lvar)


def read_variable(data: bytes) -> int | str | None:
    """Return the value of `data`, which starts with its LVAR byte.

    Binary data that is too long for a number is returned as hex.
    """
    lvar, body = data[0], data[1:]
    if lvar < LVAR_BCD:
        return read_text(body) or None
    if not body:
        return None
    if lvar >= LVAR_BINARY:
        return read_integer(body) if len(body) <= 8 else body[::-1].hex().upper()
    value = read_bcd(body)
    if value is None or value < 0:
        return None
    return -value if lvar >= LVAR_NEGATIVE_BCD else value


def read_time(data: bytes) -> date | datetime | str | None:
    """Return `data` as type G, J, F or I, depending on its size.

    A time of day is returned as text.
    """
    try:
        if len(data) == 2:
            return _read_date(data)
        if len(data) == 3:
            return time(data[2] & 0x1F, data[1] & 0x3F, data[0] & 0x3F).isoformat()
        # Type I is type F with seconds before it and the week after it.
        second, type_f = (data[0] & 0x3F, data[1:5]) if len(data) == 6 else (0, data)
        if len(type_f) != 4 or type_f[0] & 0x80:
            return None
        day = _read_date(
            type_f[2:], has_century=len(data) == 4 and bool(type_f[1] & 0x60)
        )
        return datetime.combine(day, time(type_f[1] & 0x1F, type_f[0] & 0x3F, second))
    except ValueError:
        return None


def read_bcd_time(data: bytes) -> datetime | None:
    """Return the time in `data`: ABB's twelve BCD digits, from second to year."""
    try:
        return datetime.fromisoformat(f"20{data[:2:-1].hex()}T{data[2::-1].hex()}")
    except ValueError:
        return None


def _read_date(data: bytes, *, has_century: bool = False) -> date:
    year = data[0] >> 5 | data[1] >> 4 << 3
    if year > 99:
        raise ValueError("year is greater than 99")
    century = 2000 if has_century or year <= 80 else 1900
    return date(century + year, data[1] & 0x0F, data[0] & 0x1F)


@cache
def get_markers(coding: int, *, is_counter: bool) -> Markers:
    """Return the raw values that are markers in a field with this DIF `coding`.

    Short fields have none: 127 in one byte, or 99.99 °C in four digits, can be true.
    All bits set is -1, which is a marker only if `is_counter`: -1 W can be true.
    """
    size = FIELD_SIZES[coding] or 0
    markers: set[int | Decimal] = set()
    if coding == VARIABLE_CODING:
        markers.update(
            *(
                get_markers(integer_coding, is_counter=is_counter)
                for integer_coding in INTEGER_CODINGS
            )
        )
    elif coding == REAL_CODING:
        markers = {_REAL_MARKER, -_REAL_MARKER}
    elif coding in INTEGER_CODINGS and size >= 2:
        maximum = 256**size // 2 - 1
        markers = {maximum, -maximum, *([-1] if is_counter else [])}
        markers.update(_MARKERS_32 if size > 4 else ())
    elif coding in BCD_CODINGS and size >= 3:
        # Eight digits keep only 47,483,647 of 2,147,483,647.
        markers = {100**size - 1}
        markers.update(
            (marker % 100**size for marker in _MARKERS_32) if size >= 4 else ()
        )
        markers.update([_MIN_INT32_AS_BCD] if size == 4 and is_counter else ())
    return frozenset(markers)
