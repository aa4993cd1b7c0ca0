"""Data records, their headers, and compact profiles (a series in one record)."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import Enum, StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from . import datatypes
from .datatypes import (
    BCD_CODINGS,
    FIELD_SIZES,
    INTEGER_CODINGS,
    REAL_CODING,
    VARIABLE_CODING,
    FieldParser,
    get_markers,
)
from .quantity import Quantity
from .vif import MODIFIERS, TIME_UNITS, ModifierEffect, Validity, ValueInfo, read_vib

_SERIAL_QUANTITIES = (Quantity.FABRICATION_NUMBER, Quantity.ENHANCED_IDENTIFICATION)

type RecordValue = Decimal | date | datetime | str | None

_BIT_FIELD_QUANTITIES = frozenset(
    (
        Quantity.ERROR_FLAGS,
        Quantity.ERROR_MASK,
        Quantity.DIGITAL_INPUT,
        Quantity.DIGITAL_OUTPUT,
        Quantity.FABRICATION_NUMBER,
        Quantity.ENHANCED_IDENTIFICATION,
        Quantity.BUS_ADDRESS,
        Quantity.ACCESS_NUMBER,
        Quantity.DEVICE_TYPE,
        Quantity.MANUFACTURER,
        Quantity.HARDWARE_VERSION,
        Quantity.FIRMWARE_VERSION,
        Quantity.SOFTWARE_VERSION,
        Quantity.BAUD_RATE,
        Quantity.RESET_COUNTER,
        Quantity.CUMULATION_COUNTER,
        Quantity.STOP_COUNTER,
    )
)

_INVERSE_COMPACT_MODIFIER = MODIFIERS[0x13]
_COMPACT_MODIFIERS = (_INVERSE_COMPACT_MODIFIER, MODIFIERS[0x1E], MODIFIERS[0x1F])
_SPACING_UNITS = ("s", "min", "h", "d")
_MAX_SPACING_VALUE = 250


class DifFunction(StrEnum):
    """The DIF's function field, in the order of its codes."""

    INSTANTANEOUS = "instantaneous"
    MAXIMUM = "maximum"
    MINIMUM = "minimum"
    DURING_ERROR = "during_error"


# Compared by identity, which makes a telegram's headers a cheap cache key.
@dataclass(frozen=True, slots=True, eq=False)
class RecordHeader:
    """The DIB and the VIB."""

    raw: bytes
    coding: int
    """The DIF's data field."""
    info: ValueInfo
    read: FieldParser
    function: DifFunction = DifFunction.INSTANTANEOUS
    storage: int = 0
    tariff: int = 0
    subunit: int = 0

    @property
    def is_compact_profile(self) -> bool:
        """Return whether the record holds a compact profile."""
        modifiers = self.info.modifiers
        return (
            self.coding == VARIABLE_CODING
            and bool(modifiers)
            and modifiers[-1] in _COMPACT_MODIFIERS
        )

    @property
    def qualifiers(self) -> list[str]:
        """Return the direction, phase, modifiers and function as translation keys."""
        qualifiers = (
            self.info.direction,
            self.info.phase,
            *(token for modifier in self.info.modifiers for token in modifier.tokens),
            None if self.function is DifFunction.INSTANTANEOUS else self.function,
        )
        return [qualifier for qualifier in qualifiers if qualifier]


class Record(NamedTuple):
    """One value of a telegram."""

    header: RecordHeader
    data: bytes
    offset: int
    """Where `data` starts in the frame's data."""

    @property
    def value(self) -> RecordValue:
        """Return the value in the header's unit, without a manufacturer's profile."""
        info = self.header.info
        if info.validity is not Validity.VALID:
            return None
        raw = self.header.read(self.data)
        return (
            raw * normalize_decimal(info.factor)
            if isinstance(raw, int | Decimal)
            else raw
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the record in JSON types, without the fields that are not set."""
        header, info = self.header, self.header.info
        codes = info.manufacturer_codes
        optional = {
            "direction": info.direction,
            "phase": info.phase,
            "modifiers": [
                token for modifier in info.modifiers for token in modifier.tokens
            ],
            "text": info.text,
            "manufacturer_codes": codes and codes.hex().upper(),
        }
        return {
            "header": header.raw.hex().upper(),
            "data": self.data.hex().upper(),
            "quantity": info.quantity.value,
            "value": to_json_value(self.value),
            "unit": info.unit,
            "function": header.function.value,
            "storage": header.storage,
            "tariff": header.tariff,
            "subunit": header.subunit,
            "validity": info.validity.value,
            **{name: value for name, value in optional.items() if value},
        }

    @property
    def display_value(self) -> RecordValue:
        """Return `value`, but a BCD serial number as text with its leading zeros."""
        header, value = self.header, self.value
        is_serial = (
            header.info.quantity in _SERIAL_QUANTITIES and header.coding in BCD_CODINGS
        )
        if is_serial and isinstance(value, Decimal):
            return self.data[::-1].hex().upper()
        return value


def normalize_decimal(number: Decimal) -> Decimal:
    """Return `number` without trailing zeros or an exponent."""
    return Decimal(f"{number.normalize():f}")


@lru_cache(maxsize=4096)
def read_header(raw: bytes, dib: bytes, vib: bytes, text: bytes) -> RecordHeader:
    """Return the header for `raw`, whose parts are `dib`, `vib` and `text`."""
    storage, tariff, subunit = dib[0] >> 6 & 1, 0, 0
    for index, dife in enumerate(dib[1:]):
        storage |= (dife & 0x0F) << 1 + 4 * index
        tariff |= (dife >> 4 & 3) << 2 * index
        subunit |= (dife >> 6 & 1) << index
    coding = dib[0] & 0x0F
    info = read_vib(vib, datatypes.read_text(text))
    function = list(DifFunction)[dib[0] >> 4 & 3]
    parser = _select_field_parser(coding, info)
    return RecordHeader(raw, coding, info, parser, function, storage, tariff, subunit)


def _select_field_parser(coding: int, info: ValueInfo) -> FieldParser:
    if FIELD_SIZES[coding] == 0 or any(
        modifier.effect is ModifierEffect.OPAQUE for modifier in info.modifiers
    ):
        return datatypes.read_no_value
    if info.is_time:
        if coding in INTEGER_CODINGS:
            return datatypes.read_time
        return datatypes.read_bcd_time if coding == 0xE else datatypes.read_no_value
    if coding == VARIABLE_CODING:
        return datatypes.read_variable
    if coding == REAL_CODING:
        return datatypes.read_real
    if coding in BCD_CODINGS:
        return datatypes.read_bcd
    if info.quantity in _BIT_FIELD_QUANTITIES:
        return datatypes.read_bits
    # Read as signed, 16 bits of operating hours would turn negative in four years.
    if info.unsigned or info.unit in TIME_UNITS:
        return datatypes.read_unsigned
    return datatypes.read_integer


def to_json_value(value: RecordValue) -> float | str | None:
    """Return `value` as a JSON number, string or null."""
    if isinstance(value, Decimal):
        return (
            int(value) if value == int(value) and abs(value) < 2**63 else float(value)
        )
    return value.isoformat() if isinstance(value, date) else value


class Spacing(NamedTuple):
    """The time between two values."""

    amount: Decimal
    unit: str


# By the spacing value and its unit.
_CALENDAR_SPACINGS = {
    (253, "d"): Spacing(Decimal("0.5"), "mo"),
    (254, "d"): Spacing(Decimal(1), "mo"),
    (254, "h"): Spacing(Decimal(3), "mo"),
    (254, "min"): Spacing(Decimal(6), "mo"),
}


class _IncrementMode(Enum):
    ABSOLUTE = 0
    INCREMENT = 1
    DECREMENT = 2
    DIFFERENCE = 3


@dataclass(frozen=True, slots=True)
class CompactProfile:
    """A series of values at one, two and more times `spacing` from the base time."""

    spacing: Spacing | None
    is_backward: bool
    values: tuple[Decimal | None, ...]
    """In the header's unit. None marks an unused element."""


def read_compact_profile(record: Record, base: Decimal | None) -> CompactProfile | None:
    """Return the profile in `record` with the `base` value, or None if malformed."""
    info, data = record.header.info, record.data
    if len(data) < 3 or info.validity is not Validity.VALID:
        return None
    _, control, spacing_value, *_ = data
    coding, increment, body = control & 0x0F, _IncrementMode(control >> 6), data[3:]
    if (
        coding >= len(FIELD_SIZES)
        or not (size := FIELD_SIZES[coding])
        or len(body) % size
    ):
        return None
    unit = _SPACING_UNITS[control >> 4 & 3]
    spacing = _CALENDAR_SPACINGS.get((spacing_value, unit))
    if 0 < spacing_value <= _MAX_SPACING_VALUE:
        spacing = Spacing(Decimal(spacing_value), unit)
    is_backward = info.modifiers[-1] == _INVERSE_COMPACT_MODIFIER
    sign = -1 if is_backward != (increment is _IncrementMode.DECREMENT) else 1
    values, running_value = [], base
    for start in range(0, len(body), size):
        raw = _read_compact_element(body[start : start + size], coding, increment)
        is_marker = raw in get_markers(coding, is_counter=False)
        value = (
            None if raw is None or is_marker else raw * normalize_decimal(info.factor)
        )
        if increment is not _IncrementMode.ABSOLUTE:
            running_value = (
                None
                if running_value is None or value is None
                else running_value + sign * value
            )
            value = running_value
        values.append(value)
    return CompactProfile(spacing, is_backward, tuple(values))


def _read_compact_element(
    data: bytes, coding: int, increment: _IncrementMode
) -> int | Decimal | None:
    if not data.strip(b"\xff"):
        return None
    if coding in BCD_CODINGS:
        return datatypes.read_bcd(data)
    if coding == REAL_CODING:
        return datatypes.read_real(data)
    if increment in (_IncrementMode.INCREMENT, _IncrementMode.DECREMENT):
        return datatypes.read_unsigned(data)
    return datatypes.read_integer(data)
